"""Algorithm 1 of Holman and Richardson. docs/paper.md lists each departure from it.

It minimises  misfit(a, f) + α·M(a) + λ·TV(a) + η·TV(f),  with TV = Σ√(|∇|² + c), by

    a ← argmin over a of the objective + ‖a − last a‖²/2ξ,  and then the same for f,

each by ADMM on y = Dx (`optim/admm.py`). With the aids, f ≥ 0, and f's update also subtracts r·Σf,
where r is the slope of η·TV along the last f: so TV acts on f's shape, and not on its size.

The sinogram is (views, bins), and images are (size, size), in the problem's own units.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from spectjoint.arrays import ImagePair, norm
from spectjoint.methods.result import Collapse, HistoryRow, Result, Stop, StopRule, Watch, unwatched
from spectjoint.methods.settings import USUAL_TOLERANCE
from spectjoint.methods.slice.admm.alternation import Alternation, Settings, Smoothing
from spectjoint.methods.slice.admm.yardstick import Yardstick
from spectjoint.methods.slice.problem import Problem, Units
from spectjoint.methods.slice.strength import Strength, in_units
from spectjoint.methods.weights import Weights
from spectjoint.optim.multibang import multibang_fraction
from spectjoint.physics.noise import root_mean_square
from spectjoint.physics.resample import interpolate_to

_PAPER_WIDTH, _PAPER_DATA = 4.0, 6.0
_SHARP_SOURCE = Strength(multibang=50_000, attenuation=240, source=220)
_SMOOTH_SOURCE = Strength(multibang=50_000, attenuation=160, source=615)
_KNOWN_SOURCE = replace(_SHARP_SOURCE, multibang=150_000, attenuation=160)
_SMOOTHING = 1e-4
_SMOOTH_SOURCE_SMOOTHING = 5e-3  # keeps slopes from turning to steps
_PLANNED_ITERATIONS, _MOST_ITERATIONS = 300, 400
# Coarsest first: pixels per side, share of the planned iterations, and α's share at start and end.
# The remaining iterations are on the full grid, at the full weights.
_STAGES = ((50, 0.3, 0, 0), (50, 0.35, 0.01, 0.1), (100, 0.27, 0.1, 0.5))
_FIRST_LAMBDA, _RAMPED_BY = 0.45, 0.25  # λ's first share, and the share of α at which it is whole
_SETTLED, _SETTLING = 0.01, 10  # the share of its norm by which an image may move in so many turns
_DIVERGED_AT = 1e4  # times the objective of an empty image


def solve(problem: Problem, settings: Settings, watch: Watch = unwatched) -> Result:
    """Alternate between the attenuation and the source, from coarse grids to the full one."""
    schedule = _schedule(problem.grid.size, settings)
    run, ramp = _Run(problem, settings, schedule[0][0]), schedule.index(schedule[-1])
    recent: deque[ImagePair] = deque(maxlen=_SETTLING + 1)
    for done, (size, share) in enumerate(schedule):
        run.prepare(size, may_restart=0 < done == ramp)
        row = run.iterate(share)
        if not row["objective"] <= run.ceiling:
            return run.result(Stop.DIVERGED)
        watch(min((done + 1) / (settings.iterations or _PLANNED_ITERATIONS + 20), 1), run.result)
        if done >= ramp:
            recent.append(run.alternation.images)
            stop, rule = _stop(settings, run.history, recent)
            if stop:
                return replace(run.result(stop), stop_rule=rule)
    return run.result(Stop.ITERATION_CAP)


def _stop(
    settings: Settings, history: list[HistoryRow], recent: deque[ImagePair]
) -> tuple[Stop | None, StopRule | None]:
    if history[-1]["change"] < (settings.tolerance or USUAL_TOLERANCE):
        return Stop.TOLERANCE, "change"
    # A constant first guess is all admissible, so the fraction must have stopped falling.
    fractions = [row["multibang_fraction"] for row in history[-2:]]
    if len(fractions) > 1 and fractions[1] >= max(fractions[0], settings.stop_at_fraction or 2):
        return Stop.MULTIBANG_FRACTION, None
    if settings.aids and settings.tolerance is None and len(recent) == recent.maxlen:
        pairs = zip(recent[0], recent[-1], strict=True)
        if all(norm(new - old) <= _SETTLED * norm(new) for old, new in pairs):
            return Stop.TOLERANCE, "settled"
    return None, None


def _schedule(size: int, settings: Settings) -> list[tuple[int, float]]:
    """Return the grid size and the share of α in each iteration."""
    schedule = []
    for pixels, portion, first, last in _STAGES if settings.aids else ():
        count = int(portion * (settings.iterations or _PLANNED_ITERATIONS))
        shares = np.geomspace(first, last, count) if first else np.zeros(count)
        schedule += [(min(pixels, size), share) for share in shares.tolist()]
    rest = (settings.iterations or _MOST_ITERATIONS) - len(schedule)
    return schedule + [(size, 1.0)] * rest


def _paper_units(problem: Problem) -> Units:
    """Return powers of 4 that bring a problem near the paper's scale, or 1 if it is there."""
    ratios = problem.grid.width / _PAPER_WIDTH, root_mean_square(problem.sinogram) / _PAPER_DATA
    return Units(*(4.0 ** round(math.log(ratio, 4)) for ratio in ratios))


class _Run:
    """The alternation in the paper's units, with its weights and its history in the user's."""

    def __init__(self, problem: Problem, settings: Settings, size: int) -> None:
        self._units = units = _paper_units(problem) if settings.aids else Units(1, 1)
        self._scaled = scaled = units.apply(problem)
        self._misfit_unit = units.misfit(problem)
        self._step_unit = units.attenuation**2 / self._misfit_unit  # leaves α·t as it is
        joint = problem.attenuation_is_free and problem.known_source is None
        self._yardstick = Yardstick(scaled, settings.iterations) if joint else None
        smooth = bool(settings.aids and self._yardstick and self._yardstick.smooth_source)
        strength = _SMOOTH_SOURCE if smooth else _SHARP_SOURCE
        strength = strength if problem.known_source is None else _KNOWN_SOURCE
        self._auto = strength.weights(problem)
        self._given = settings.weights.or_else(self._auto)
        self._weights = in_units(self._given, units, problem)
        self._smoothing = Smoothing(
            settings.smoothing or _SMOOTHING,
            settings.smoothing or (_SMOOTH_SOURCE_SMOOTHING if smooth else _SMOOTHING),
        )
        first = settings.initial_attenuation
        self._own_start, self._restarted = first is not None, False
        start = np.full(problem.grid.shape, problem.admissible[0] if first is None else first)
        settings = replace(settings, t=settings.t and settings.t / self._step_unit)
        self.alternation = Alternation(
            scaled, settings, self._smoothing, size, start / units.attenuation
        )
        empty = self.alternation.level.misfit(*np.zeros_like(self.alternation.images))[0]
        usual = empty + sum(self.alternation.terms(self._weights))
        self.ceiling = _DIVERGED_AT * usual * self._misfit_unit
        self.history: list[HistoryRow] = []

    def prepare(self, size: int, may_restart: bool) -> None:
        alternation = self.alternation
        if self._yardstick and may_restart and not self._own_start and self._collapsed():
            self._restarted = True
            alternation.restart(self._yardstick.images, size)
        elif size != alternation.level.grid.size:
            alternation.restart(alternation.images, size)

    def iterate(self, alpha_share: float) -> HistoryRow:
        alternation, level = self.alternation, self.alternation.level
        full = self._weights.on_level(level.coarseness)
        lambda_share = _FIRST_LAMBDA + (1 - _FIRST_LAMBDA) * min(1, alpha_share / _RAMPED_BY)
        with np.errstate(all="ignore"):  # the caller reports divergence
            change = alternation.advance(
                Weights(alpha_share * full.alpha, lambda_share * full.lambda_, full.eta)
            )
            terms = alternation.terms(full).times(self._misfit_unit)
        a, f = alternation.attenuation, alternation.source
        fraction = multibang_fraction(a.x, self._scaled.admissible)
        row = terms.as_row(len(self.history) + 1, level.grid.size, fraction)
        row["alpha"], row["beta"] = alpha_share * self._given.alpha, a.beta
        row["step"], row["admm_iterations"] = a.step * self._step_unit, a.iterations
        row["primal_residual"], row["dual_residual"] = a.primal, a.dual
        row["source_primal_residual"], row["source_dual_residual"] = f.primal, f.dual
        row["change"] = change
        self.history.append(row)
        return row

    def result(self, stop: Stop = Stop.INTERRUPTED) -> Result:
        images = interpolate_to(self.alternation.images, self._scaled.grid.size)
        chosen = self._given.as_fields()
        chosen["smoothing"] = self._smoothing.attenuation
        chosen["source_smoothing"] = self._smoothing.source
        collapse: Collapse | None = "restarted" if self._restarted else None
        if stop not in (Stop.INTERRUPTED, Stop.DIVERGED) and self._collapsed():
            collapse = "collapsed"
        restored = self._units.restore(np.nan_to_num(images, posinf=0, neginf=0))
        automatic = self._auto.as_fields()
        return Result(*restored, stop, self.history, chosen, collapse=collapse, automatic=automatic)

    def _collapsed(self) -> bool:
        yardstick = self._yardstick
        return yardstick is not None and yardstick.finds_collapsed(self.alternation.attenuation.x)
