"""How unsure a joint result is, from draws of the objective that found it.

Each draw moves the mean of the deformation's prior by a sample of that prior, adds noise to the
counts, and minimises again. In a linear model that gives samples of the posterior
(randomise-then-optimise). Whatever the counts do not fix follows the prior, so the draws differ
more with one window than with two.
`benchmarks/intervals.py` measures how often the intervals hold.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spectjoint.arrays import Volume
from spectjoint.methods.scan.descent import Round, improved
from spectjoint.methods.scan.scan import Scan
from spectjoint.methods.scan.state import Iterate, State
from spectjoint.optim.multibang import nearest_labels

f32 = np.float32


def checkpoints(scan: Scan, state: State) -> Iterator[State]:
    """Yield the state after each draw that it still lacks."""
    while len(state.draws) < scan.tuning.uncertainty.draws:
        yield (state := replace(state, draws=(*state.draws, _draw(scan, state, len(state.draws)))))


def _draw(scan: Scan, state: State, seed: int) -> Volume:
    """Return a density that is as likely as the state's own."""
    assert state.iterate
    effort = replace(scan.tuning.schedule.main, steps=scan.tuning.uncertainty.steps)
    start = scan.moved(state.iterate, effort.across, state.choice)
    prior = scan.prior(state.choice, effort.across) if state.choice else None
    mean = np.random.default_rng(seed).standard_normal(len(start.coefficients), f32)
    step = Round(effort, seed, prior=prior, prior_mean=mean, resamples=True)
    return improved(scan, start, step).iterate.density


def variants(scan: Scan, found: Iterate, draws: tuple[Volume, ...]) -> list[Volume]:
    """Return changes of the source's logarithm, whose squares add up to its variance.

    Each comes with both signs. The last is an error of the scale, which no draw shows: that of the
    septa's penetration, and of all else that the model lacks.
    """
    level, rules = scan.level(found.across), scan.tuning.uncertainty
    compensation, share = level.compensation(found.density), f32(rules.widening / len(draws) ** 0.5)
    changes = [share * compensation.forward(draw - found.density) for draw in draws]
    changes.append(np.full(level.shape, rules.scale_error, f32))
    return [level.on_full_grid(sign * change) for sign in (1, -1) for change in changes]


def relabelled(scan: Scan, found: Iterate, draws: tuple[Volume, ...]) -> Volume:
    """Return the share of the draws that give each voxel another label."""
    level, values = scan.level(found.across), scan.problem.densities
    own, *others = (nearest_labels(level.on_full_grid(v), values) for v in (found.density, *draws))
    return np.mean([labels != own for labels in others], axis=0, dtype=f32)


def swing(scan: Scan, found: Iterate, draws: tuple[Volume, ...]) -> float:
    """Return the draws' mean correction error, against the map that was found, widened."""
    compensation = scan.level(found.across).compensation(found.density)
    errors = np.mean([abs(compensation.forward(draw - found.density)) for draw in draws], axis=0)
    mean = np.average(errors, weights=found.source + 1e-20)
    return float(scan.tuning.uncertainty.widening * mean)
