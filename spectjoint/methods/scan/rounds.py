"""What every method does with a round: record it, look for a movement, and judge convergence."""

from dataclasses import replace
from typing import cast

import numpy as np

from spectjoint.arrays import Array
from spectjoint.methods.result import HistoryRow
from spectjoint.methods.scan import motion
from spectjoint.methods.scan.descent import Outcome
from spectjoint.methods.scan.misfit import Misfit
from spectjoint.methods.scan.model.body import Unscattered
from spectjoint.methods.scan.scan import Scan
from spectjoint.methods.scan.state import State
from spectjoint.optim.multibang import multibang_fraction

_PROBED = np.s_[::6]  # the views that a history's `misfit_per_ray` is taken on


def recorded(scan: Scan, state: State, outcome: Outcome) -> State:
    """Return the state after a round, with its row in the history."""
    iterate, level = outcome.iterate, scan.level(outcome.iterate.across)
    fraction = multibang_fraction(iterate.density, scan.problem.densities)
    row = history_row(len(state.history) + 1, level.grid.size, outcome.nats, fraction)
    row["steps"], row["change"] = outcome.steps, max(outcome.changes)
    row["misfit_per_ray"] = misfit_per_ray(scan, level.unbinned(outcome.expected[0]))
    return replace(state, iterate=iterate, history=[*state.history, row])


def history_row(iteration: int, size: int, nats: dict[str, float], fraction: float) -> HistoryRow:
    """Return a row of the report's history, from the objective's terms."""
    terms = {name: 2 * float(value) for name, value in nats.items()}  # as a deviance
    first = {"iteration": iteration, "size": size, "objective": sum(terms.values())}
    absent = dict.fromkeys(("misfit", "multibang", "attenuation_tv", "source_tv"), 0.0)
    return cast(HistoryRow, first | absent | terms | {"multibang_fraction": fraction})


def misfit_per_ray(scan: Scan, expected: Array) -> float:
    """Return the first photopeak's deviance per ray, always on the file's own pixels."""
    live = scan.problem.live
    by_ray = Misfit(scan.problem.peak.counts[_PROBED]).by_ray(expected[_PROBED])
    return 2 * float(by_ray.mean(dtype=float, where=True if live is None else live[_PROBED]))


def has_converged(scan: Scan, outcome: Outcome) -> bool:
    """Tell whether a round changed the objective, the transmission and the activity but little.

    Its fresh Monte Carlo run moves each a little even at the minimum, so that is allowed for.
    """
    limits = scan.settings.tolerance * np.array(scan.tuning.schedule.noise)
    return bool(np.less((outcome.gain, *outcome.changes), limits).all())


def may_go_on(scan: Scan, state: State) -> bool:
    """Tell whether the cap on the rounds allows another, and the final fit has not begun."""
    return state.source is None and len(state.history) < scan.settings.most_rounds


def with_movements(scan: Scan, state: State, outcome: Outcome) -> State:
    """Look for a movement under a round's map, or refine the one that is known."""
    iterate, (peak, *_) = outcome.iterate, outcome.expected
    level = scan.measured.level(iterate.across)
    if state.movements is None and not motion.has_moved(level, peak):
        return state
    model = scan.maker(iterate.across).at(iterate.estimate, iterate.scatter).without(Unscattered)
    scatter, *_ = model.expected(iterate.estimate, scan.views).counts
    attenuation = iterate.density * np.float32(scan.problem.soft_tissue)
    movements = motion.find_movements(level, attenuation, scatter, state.movements)
    return replace(state, movements=movements)
