"""Recovers a whole scan's map and source, one step at a time.

With ρ the density relative to soft tissue, f the source and c the camera's terms, it minimises

    D(photopeak) + D(lower window) + α·M(ρ) + λ·TV(ρ) + η·TV(√f / ū) + κ·Σ (√f / ū)·(1 − ρ/ρ₀)₊²

over 0 ≤ ρ ≤ the highest admissible value, f ≥ 0 and bounded c. D is the Poisson deviance of the
counts that `model.py` expects, ū² is f's mean over the body, and M the multi-bang penalty.
The last term keeps activity out of the air: ρ₀ is 1 near the skin, and 0.2 deeper down. Each
round runs the Monte Carlo scatter anew, reweights M and TV at the last map (`penalties.py`), and
takes L-BFGS steps in all the unknowns (`fit.py`), on voxels of about 1 cm. The map is then weighed
against a solid body on views that neither has seen. Last, f alone is fitted at full resolution.

Counts are (views, rows, bins). Volumes are (rows, size, size), in 1/cm and in counts per cm.
"""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array
from spectjoint.methods.result import HistoryRow, Result, Stop
from spectjoint.methods.scan import schedule
from spectjoint.methods.scan.cropping import Crop
from spectjoint.methods.scan.level import Survey
from spectjoint.methods.scan.model import TERMS, stuck_terms
from spectjoint.methods.scan.penalties import RIM, SourcePenalty, Strengths
from spectjoint.methods.scan.problem import ScanProblem, ScanResult, ScanSettings
from spectjoint.methods.scan.rounds import Rounds
from spectjoint.methods.scan.schedule import Resolution, Round
from spectjoint.methods.scan.source import SourceFit
from spectjoint.methods.scan.state import Estimate, State
from spectjoint.methods.weights import GivenWeights, Weights
from spectjoint.optim.multibang import multibang_fraction, multibang_prox, nearest_labels

f32 = np.float32
# In nats, for a trunk 30 cm across: see `Strengths`. One window tells less, and gets less α.
_ALPHA, _LAMBDA, _ETA, _ONE_WINDOW = 35.0, 0.6, 0.6, 0.3
_LAST_SOURCE_TV = 6.0  # times η, at full resolution, where undoing the blur raises the noise
_SOURCE_STEPS = 50
_SHARPENING = 0.3
_FAR = 10.0  # cm; added to depths, since resampling pads with zeros
_MOVED = 0.25  # a voxel whose density changes by more has not settled
_FEWEST_VIEWS = 12  # for any to be held out


class Solver:
    def __init__(self, problem: ScanProblem, settings: ScanSettings) -> None:
        self._crop = Crop(problem)
        problem, self._unit = self._crop.problem.in_photons()
        self._problem, self._settings, self._survey = problem, settings, Survey(problem)
        self._weights, self._strengths = _weights(problem, self._survey, settings.weights)
        self._rounds = Rounds(problem, self._survey, self._strengths, settings.anatomy)
        self._joint = problem.known_attenuation is None and not settings.em
        if self._joint:
            enough = problem.camera.shape[0] >= _FEWEST_VIEWS
            self._steps = schedule.joint(settings.anatomy and enough, settings.iterations)
        elif problem.known_attenuation is None and problem.support is None and settings.anatomy:
            self._steps = schedule.uniform()
        else:
            self._steps = schedule.known() if problem.peak.limits or not settings.em else ["source"]
        if self._joint and settings.uncertainty:
            self._steps += ["resample"] * schedule.RESAMPLED_RUNS

    def share_done(self, state: State) -> float:
        return state.done / len(self._steps)

    def advance(self, state: State) -> State:
        """Take the next step. The result depends on the state alone, so a run can be resumed."""
        step = self._steps[state.done]
        if isinstance(step, Round):
            state = self._round(state, step)
        elif step == "compare":
            assert state.estimate
            verdict = self._rounds.compare(state.estimate, state.solid, self._resolution(state))
            winner = state.solid if state.solid and verdict.chosen == "solid" else state.estimate
            state = replace(state, estimate=winner, solid=None, comparison=verdict)
        else:
            state = self._source(state) if step == "source" else self._resample(state)
        state = replace(state, done=state.done + 1)
        while state.settled and any(
            getattr(s, "optional", False) for s in self._steps[state.done :][:1]
        ):
            state = replace(state, done=state.done + 1)
        return state

    def result(self, state: State) -> ScanResult:
        """Of a finished run, or else its coarse map and source as they stand."""
        problem, arrays, terms = self._problem, state.arrays, dict[str, float]()
        stop = Stop.TOLERANCE if state.settled or not self._joint else Stop.ITERATION_CAP
        chosen = self._weights.as_fields() | {"source_prior": "relative-tv"}
        if self._settings.em:
            subsets, passes = self._settings.em.counts(problem.camera.shape[0])
            stop, chosen = Stop.PASSES_DONE, {"subsets": subsets, "iterations": passes}
        if state.estimate and problem.peak.limits:
            terms = dict(zip(TERMS, state.estimate.terms.tolist(), strict=True))
            unused = ("down_scatter",) * (not problem.upper) + ("lower", "gain", "leak", "end") * (
                not problem.lower
            )
            terms = {name: v for name, v in terms.items() if not any(u in name for u in unused)}
        source = arrays["source"] if "source" in arrays else self._coarse_source(state)
        spread = arrays.get("relabelled")
        expected = [arrays[name] for name in ("peak", "lower") if name in arrays]
        return ScanResult(
            Result(
                self._crop.whole_volume(self._attenuation(state)),
                self._crop.whole_volume(source * f32(self._unit)),
                stop if state.done == len(self._steps) else Stop.INTERRUPTED,
                state.history,
                chosen,
                state.comparison,
            ),
            [self._crop.whole_views(counts * f32(self._unit)) for counts in expected],
            terms,
            stuck_terms(problem, terms),
            None
            if spread is None
            else self._crop.whole_volume(spread / f32(schedule.RESAMPLED_RUNS)),
        )

    def _resolution(self, state: State) -> Resolution:
        """That of the state's estimate."""
        return [s.resolution for s in self._steps[: state.done] if isinstance(s, Round)][-1]

    def _round(self, state: State, step: Round) -> State:
        rounds, resolution = self._rounds, step.resolution
        last = state.estimate or rounds.start(resolution)
        if state.estimate and self._resolution(state) != resolution:
            last = rounds.moved(last, self._resolution(state), resolution)
        if step.body == "rival":
            if not rounds.lungs(last, resolution)[0].any():
                return state
            return replace(state, solid=rounds.run(step, state.solid or last, state.done)[0])
        seed, closing = state.done, step.body == "chosen"
        if closing:  # with the same random numbers each time, the map can settle
            solid = state.comparison is not None and state.comparison.chosen == "solid"
            step, seed = replace(step, body="solid" if solid else "free"), 0
        estimate, terms = rounds.run(step, last, seed)
        if closing:  # half steps, since the scatter lags behind the map and would make it swing
            estimate = Estimate(*((a + b) / 2 for a, b in zip(last, estimate, strict=True)))
        level, values = rounds.level(resolution), self._problem.densities
        moved = (abs(estimate.density - last.density) > _MOVED).mean()
        moved *= (level.grid.width / self._problem.grid.width) ** 2
        settled = bool(closing and moved < self._settings.tolerance)
        row = _row(state, level.grid.size, terms, multibang_fraction(estimate.density, values))
        row["steps"] = resolution.steps
        history = [] if self._settings.em else [*state.history, row]
        return replace(state, estimate=estimate, settled=settled, history=history)

    def _attenuation(self, state: State) -> Array:
        problem = self._problem
        if problem.known_attenuation is not None:
            return problem.known_attenuation.astype(f32)
        if self._settings.em and problem.support is not None:
            return problem.support * f32(problem.soft_tissue)
        if state.estimate is None:
            return np.zeros(problem.shape, f32)
        level, coarse = self._rounds.level(self._resolution(state)), state.estimate.density
        if self._settings.anatomy:
            pockets = self._rounds.lungs(state.estimate, self._resolution(state))[1]
            coarse = np.where(ndimage.binary_dilation(pockets), np.maximum(coarse, 1), coarse)
        density = level.give(coarse)
        if self._settings.em:
            density = density > 0.5
        elif self._strengths.multibang:
            depth = level.give(self._rounds.depth(state.estimate, level) + _FAR) - _FAR
            density = _sharpened(
                density, depth if self._settings.anatomy else None, problem.densities
            )
        allowed = problem.camera.room(problem.grid)
        if problem.support is not None:
            allowed = allowed & problem.support
        return np.where(allowed, density * f32(problem.soft_tissue), f32(0))

    def _coarse_source(self, state: State) -> Array:
        if state.estimate is None:
            return np.zeros(self._problem.shape, f32)
        return self._rounds.level(self._resolution(state)).give(state.estimate.source)

    def _source(self, state: State) -> State:
        problem, attenuation, arrays = self._problem, self._attenuation(state), {}
        scatter = np.zeros(problem.camera.shape, f32)
        if state.estimate and problem.peak.limits:
            model = self._rounds.model(state.estimate, self._resolution(state))
            scatter += model.level.unbinned(
                model.scatter(state.estimate.density, state.estimate.terms)
            )
            if problem.lower:
                expected = model.expected(*state.estimate, np.arange(len(scatter)))
                arrays["lower"] = model.level.unbinned(expected.counts[1])
        if problem.background is not None:
            scatter += problem.background
        room = self._survey.room(problem.grid)
        fitting = SourceFit(
            problem.grid,
            problem.camera,
            room,
            attenuation,
            problem.peak.counts,
            scatter,
            problem.live,
        )
        fraction = multibang_fraction(attenuation, problem.admissible)
        state = replace(state, history=list(state.history))

        def record(**terms: float) -> None:
            state.history.append(_row(state, problem.grid.size, terms, fraction))

        if options := self._settings.em:
            counts = options.counts(problem.camera.shape[0])
            source = fitting.ordered_subsets(*counts, lambda misfit: record(misfit=misfit))
            arrays["peak"] = fitting.expected(source)  # the filter's blur is no misfit
            sigma = min(options.post_filter, problem.grid.size)
            along = sigma * problem.grid.pixel / problem.camera.row_height
            source = ndimage.gaussian_filter(source, (along, sigma, sigma))
        else:
            strength, volume = self._strengths.source * _LAST_SOURCE_TV, self._survey.volume
            penalty = SourcePenalty(fitting.grid, problem.camera, strength, volume)
            source, misfit, variation = fitting.penalised(
                self._coarse_source(state), penalty, _SOURCE_STEPS
            )
            arrays["peak"] = fitting.expected(source)
            record(misfit=misfit, multibang=0, attenuation_tv=0, source_tv=variation)
        return replace(state, arrays=arrays | {"source": source})

    def _resample(self, state: State) -> State:
        """One quick run with the rays reweighted at random; count where its labels differ."""
        steps, rounds, problem = schedule.resampled(), self._rounds, self._problem
        number, estimate = len(self._steps) - state.done, rounds.start(steps[0].resolution)
        for before, step in zip([steps[0], *steps], steps, strict=False):
            estimate = rounds.moved(estimate, before.resolution, step.resolution)
            estimate = rounds.run(step, estimate, number, emphasis=number)[0]
        other = rounds.level(steps[-1].resolution).give(estimate.density)
        labels = nearest_labels(self._attenuation(state), problem.admissible)
        differs = (nearest_labels(other, problem.densities) != labels).astype(f32)
        total = differs + state.arrays.get("relabelled", 0)
        return replace(state, arrays=state.arrays | {"relabelled": total})


def _row(state: State, size: int, nats: dict[str, float], fraction: float) -> HistoryRow:
    terms = {name: 2 * float(value) for name, value in nats.items()}  # as a deviance
    first = {"iteration": len(state.history) + 1, "size": size, "objective": sum(terms.values())}
    return cast(HistoryRow, first | terms | {"multibang_fraction": fraction})


def _sharpened(density: Array, depth: Array | None, values: Array) -> Array:
    """M's proximal map, which narrows the edges that interpolation has widened."""
    sharp = multibang_prox(density, values, _SHARPENING)
    if depth is None:
        return sharp
    skin = multibang_prox(density, values[(values == 0) | (values >= 1)], _SHARPENING)
    return np.where(depth > RIM / 2, sharp, np.where(depth > -RIM / 2, skin, density))


def _weights(
    problem: ScanProblem, survey: Survey, given: GivenWeights
) -> tuple[Weights, Strengths]:
    """The paper's weights, on sums over the result's voxels beside the deviance; and per cm."""
    pixel, height, tissue = problem.grid.pixel, problem.camera.row_height, problem.soft_tissue
    per_view = problem.peak.counts.sum(dtype=float) / problem.camera.shape[0]
    source = max(per_view * problem.camera.acquisition.bin_width * height / survey.volume, 1e-30)
    units = np.array([2 * pixel / tissue**2, 2 / tissue, 1 / source]) * pixel * height
    auto = np.array(
        [_ALPHA * (1 if problem.lower else _ONE_WINDOW), _LAMBDA, _ETA]
    ) * survey.smallness ** np.array([3, 2, 2])
    weights = given.or_else(Weights(*(auto * units).tolist()))
    return weights, Strengths(*(np.array(list(vars(weights).values())) / units).tolist())
