"""The stages of a scan's reconstruction, for a body that lies still.

`schedule.py` lists the steps, and the methods below take them in that order:

1. Rounds on coarse voxels. Each runs the Monte Carlo scatter anew, reweights M and TV at the last
   map (`penalties.py`), and takes L-BFGS steps in all the unknowns (`fit.py`).
2. Rounds on a solid body of the same outline: only one, if that leaves it far behind.
3. The comparison of the two, on views that neither has seen. A known part of a body then gets
   the lungs and the tissues that `anatomy/` expects.
4. Closing rounds on the winner, until it settles.
5. f alone, at full resolution, and then each gate's (`final_fit.py`).
6. For the uncertainty: changes to the map (`variants.py`), and quick runs on reweighted rays.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from spectjoint.arrays import Projections, Volume
from spectjoint.methods.result import Chosen, HistoryRow, Result, Stop
from spectjoint.methods.scan import schedule
from spectjoint.methods.scan.anatomy.prior import TISSUE, USUAL_TISSUE
from spectjoint.methods.scan.final_fit import FinalFit
from spectjoint.methods.scan.level import Level, Survey
from spectjoint.methods.scan.model import Model
from spectjoint.methods.scan.model.body import Unscattered
from spectjoint.methods.scan.problem import ScanProblem, ScanResult, ScanSettings
from spectjoint.methods.scan.rounds import Outcome, Rounds
from spectjoint.methods.scan.schedule import (
    Action,
    ClosingRound,
    Map,
    Resolution,
    Round,
    SolidRound,
)
from spectjoint.methods.scan.sharpening import sharpened, without_pockets
from spectjoint.methods.scan.source import Channel, Line
from spectjoint.methods.scan.state import Estimate, State
from spectjoint.methods.scan.variants import variants
from spectjoint.methods.scan.weights import choose_weights
from spectjoint.optim.multibang import multibang_fraction, nearest_labels
from spectjoint.physics.tissue import without_heft

f32 = np.float32
_MOVED = 0.25  # a voxel whose density changes by more has not settled
# A lead that more rounds on the solid body do not undo: in standard errors, and of the misfit.
_FAR_AHEAD, _FAR_BETTER = 10.0, 0.08
_HINTED = 2.0  # standard errors: enough for lungs that must also lie where a chest's do


class Stages:
    def __init__(self, problem: ScanProblem, settings: ScanSettings) -> None:
        self._problem, self._settings, self._survey = problem, settings, Survey(problem)
        self._weights, self._strengths = choose_weights(problem, self._survey, settings.weights)
        self._rounds = Rounds(problem, self._survey, self._strengths, settings.has_skin)
        self._steps = schedule.steps_for(problem, settings)
        self._final_fit = FinalFit(problem, self._survey, self._strengths.source, settings.em)
        self._of_gates: tuple[Volume, dict[str, Channel]] | None = None

    def share_done(self, state: State) -> float:
        return state.done / len(self._steps)

    def advance(self, state: State) -> State:
        match step := self._steps[state.done]:
            case SolidRound():
                state = self._solid_round(state, step)
            case ClosingRound():
                state = self._closing_round(state, step)
            case Round():
                state = self._round(state, step)
            case Action.GLANCE:
                state = self._glance(state)
            case Action.COMPARE:
                state = self._compare(state)
            case Action.FIT_SOURCE:
                state = self._fit_source(state)
            case Action.FIT_GATE:
                state = self._fit_gate(state)
            case Action.VARY:
                assert state.estimate
                found = variants(self._rounds, self._resolution(state), state.estimate, state.prior)
                state = replace(state, variants=found)
            case Action.RESAMPLE:
                state = self._resample(state)
        done = state.done + 1
        while done < len(self._steps) and _is_left_out(self._steps[done], state):
            done += 1
        return replace(state, done=done)

    def _round(self, state: State, step: Round) -> State:
        outcome = self._rounds.run(step, self._start_of(step, state), seed=state.done)
        return self._after_round(state, step, outcome)

    def _solid_round(self, state: State, step: SolidRound) -> State:
        joint = self._start_of(step, state)
        if not self._rounds.lungs(joint, step.resolution).lungs.any():
            return state
        solid = self._rounds.run(step, state.solid or joint, seed=state.done).estimate
        return replace(state, solid=solid)

    def _glance(self, state: State) -> State:
        if state.estimate is None or state.solid is None:
            return state
        verdict = self._rounds.compare(state.estimate, state.solid, self._resolution(state))
        is_better = verdict.solid_misfit > (1 + _FAR_BETTER) * verdict.joint_misfit
        if verdict.standard_errors > _FAR_AHEAD and is_better:
            return replace(state, comparison=verdict)
        return state

    def _compare(self, state: State) -> State:
        assert state.estimate
        joint, resolution, prior = state.estimate, self._resolution(state), None
        verdict = state.comparison or self._rounds.compare(joint, state.solid, resolution)
        if self._settings.assumes_anatomy:
            hinted = self._problem.has_scatter_window and verdict.standard_errors > _HINTED
            clear_lungs = verdict.chosen == "joint" or hinted
            prior = self._rounds.prior(joint, resolution, self._settings.part, clear_lungs)
        winner = state.solid if state.solid and verdict.chosen == "solid" else joint
        if prior and prior.lungs is not None:
            winner = self._rounds.with_lungs(joint, resolution, prior)
        if prior and prior.heft is not None:
            winner = winner._replace(terms=winner.terms | {TISSUE: f32(USUAL_TISSUE)})
        return replace(state, estimate=winner, solid=None, comparison=verdict, prior=prior)

    def _closing_round(self, state: State, step: ClosingRound) -> State:
        if state.prior and state.prior.lungs is not None:
            step = replace(step, map=Map.FREE if self._problem.has_scatter_window else Map.SKIN)
        elif state.comparison and state.comparison.chosen == "solid":
            step = replace(step, map=Map.SOLID)
        last = self._start_of(step, state)
        # With the same random numbers each time, the map can settle. It takes half steps, since
        # the scatter lags behind it and would make it swing.
        outcome = self._rounds.run(step, last, seed=0, prior=state.prior)
        if not isinstance(step, schedule.LooseRound):
            outcome = outcome._replace(estimate=last.halfway_to(outcome.estimate))
        moved = (abs(outcome.estimate.density - last.density) > _MOVED).mean()
        share_of_grid = (
            self._rounds.level(step.resolution).grid.width / self._problem.grid.width
        ) ** 2
        settled = bool(moved * share_of_grid < self._settings.tolerance)
        return replace(self._after_round(state, step, outcome), settled=settled)

    def _fit_source(self, state: State) -> State:
        problem, attenuation = self._problem, self._attenuation(state)
        channels, expected = self._channels(state)
        fitted = self._final_fit.whole(attenuation, channels, self._coarse_source(state))
        expected |= fitted.expected
        plain = without_heft(attenuation, problem.admissible) if state.prior else attenuation
        history, fraction = list(state.history), multibang_fraction(plain, problem.admissible)
        for nats in fitted.nats:
            history.append(_row(len(history) + 1, problem.grid.size, nats, fraction))
        if not self._settings.em:
            probed = expected["peak"][self._rounds.probed_views]
            history[-1]["misfit_per_ray"] = self._rounds.misfit_per_ray(probed)
        return replace(state, source=fitted.source, expected=expected, history=history)

    def _fit_gate(self, state: State) -> State:
        assert state.source is not None
        if self._of_gates is None:  # the map is final by now, and so is its scatter
            self._of_gates = self._attenuation(state), self._channels(state)[0]
        source = self._final_fit.gate(len(state.gates), *self._of_gates, state.source)
        return replace(state, gates=(*state.gates, source))

    def _resample(self, state: State) -> State:
        """One quick run with the rays reweighted at random; count where its labels differ."""
        rounds, problem, seed = self._rounds, self._problem, len(self._steps) - state.done
        resolution = schedule.DRAFT
        estimate = rounds.start(resolution)
        for step in schedule.quick_ramp():
            estimate, resolution = (
                rounds.moved(estimate, resolution, step.resolution),
                step.resolution,
            )
            estimate = rounds.run(step, estimate, seed, emphasis=seed).estimate
        density = rounds.level(resolution).on_full_grid(estimate.density)
        labels = nearest_labels(self._attenuation(state), problem.admissible)
        differs = (nearest_labels(density, problem.densities) != labels).astype(f32)
        if state.relabelled is not None:
            differs += state.relabelled
        return replace(state, relabelled=differs)

    def result(self, state: State) -> ScanResult:
        source = self._coarse_source(state) if state.source is None else state.source
        result = Result(
            self._attenuation(state),
            source,
            self._stop(state),
            state.history,
            self._chosen(),
            state.comparison,
        )
        values, stuck, uncertainty = {}, [], None
        if state.estimate:
            values = {name: float(value) for name, value in state.estimate.terms.items()}
            terms = self._rounds.maker(self._resolution(state)).terms
            stuck = [term.name for term in terms if term.is_stuck(values[term.name])]
        if state.relabelled is not None:
            uncertainty = state.relabelled / f32(schedule.RESAMPLED_RUNS)
        tissue = values.pop(TISSUE, None)
        found = ScanResult(result, state.expected, values, stuck, uncertainty, gates=state.gates)
        if state.variants is not None:
            level = self._rounds.level(self._resolution(state))
            found = replace(found, variants=tuple(map(level.on_full_grid, state.variants)))
        return replace(found, anatomy=state.prior.assumed, tissue=tissue) if state.prior else found

    def rough_model(self, state: State) -> tuple[Level, Volume, Projections]:
        """A coarse level, a map on it, and the first photopeak's scatter."""
        level, attenuation = self._rounds.level(schedule.MAIN), self._attenuation(state)
        coarse = level.from_grid(attenuation, self._problem.grid, smooth=False)
        channels, _ = self._channels(state)
        return level, coarse * level.region, channels["peak"].scatter

    def _stop(self, state: State) -> Stop:
        if state.done < len(self._steps):
            return Stop.INTERRUPTED
        if self._settings.em:
            return Stop.PASSES_DONE
        if state.settled or self._problem.known_attenuation is not None:
            return Stop.TOLERANCE
        return Stop.ITERATION_CAP

    def _chosen(self) -> Chosen:
        if self._settings.em:
            subsets, passes = self._settings.em.counts(len(self._problem.peak.counts))
            return {"subsets": subsets, "iterations": passes}
        return self._weights.as_fields() | {"source_prior": "relative-tv"}

    def _resolution(self, state: State) -> Resolution:
        """That of the state's estimate."""
        taken = reversed(self._steps[: state.done])
        return next(step.resolution for step in taken if isinstance(step, Round))

    def _start_of(self, step: Round, state: State) -> Estimate:
        if state.estimate is None:
            return self._rounds.start(step.resolution)
        if self._resolution(state) != step.resolution:
            return self._rounds.moved(state.estimate, self._resolution(state), step.resolution)
        return state.estimate

    def _after_round(self, state: State, step: Round, outcome: Outcome) -> State:
        estimate, nats, misfit_per_ray, steps = outcome
        if self._settings.em:  # its history is that of its own passes
            return replace(state, estimate=estimate)
        size = self._rounds.level(step.resolution).grid.size
        fraction = multibang_fraction(estimate.density, self._problem.densities)
        row = _row(len(state.history) + 1, size, nats, fraction)
        row["steps"], row["misfit_per_ray"] = steps, misfit_per_ray
        return replace(state, estimate=estimate, history=[*state.history, row])

    def _attenuation(self, state: State) -> Volume:
        problem, settings = self._problem, self._settings
        if problem.known_attenuation is not None:
            return problem.known_attenuation.astype(f32)
        if settings.em and problem.support is not None:
            return problem.support * f32(problem.soft_tissue)
        if state.estimate is None:
            return np.zeros(problem.shape, f32)
        level, coarse, depth = (
            self._rounds.level(self._resolution(state)),
            state.estimate.density,
            None,
        )
        if settings.has_skin:
            pockets = self._rounds.lungs(state.estimate, self._resolution(state)).hot_pockets
            coarse, depth = (
                without_pockets(coarse, pockets),
                self._rounds.depth(state.estimate, level),
            )
        if settings.em:
            density = (level.on_full_grid(coarse) > 0.5).astype(f32)
        elif self._strengths.multibang:
            density = sharpened(level, coarse, depth, problem.densities)
        else:
            density = level.on_full_grid(coarse)
        if state.prior and state.prior.heft is not None:
            heft = 1 + level.on_full_grid(state.prior.heft - 1)
            density = density * heft * state.estimate.terms[TISSUE]
        allowed = problem.camera.room(problem.grid)
        if problem.support is not None:
            allowed = allowed & problem.support
        return np.where(allowed, density * f32(problem.soft_tissue), f32(0))

    def _coarse_source(self, state: State) -> Volume:
        if state.estimate is None:
            return np.zeros(self._problem.shape, f32)
        return self._rounds.level(self._resolution(state)).on_full_grid(state.estimate.source)

    def _channels(self, state: State) -> tuple[dict[str, Channel], dict[str, Projections]]:
        """The photopeaks to fit the source to; and what the model expects of each window."""
        problem, estimate = self._problem, state.estimate
        if estimate is None or not problem.models_scatter:
            background = problem.photopeaks[0].background
            scatter = np.zeros(problem.camera.shape, f32) if background is None else background
            return {"peak": Channel(problem.peak.counts, scatter)}, {}
        resolution, views = self._resolution(state), np.arange(len(problem.peak.counts))
        level = self._rounds.level(resolution)

        def by_window(model: Model) -> dict[str, Projections]:
            counts = model.expected(estimate, views).counts
            return dict(zip(model.windows, map(level.unbinned, counts), strict=True))

        model = self._rounds.careful_model(estimate, resolution, state.prior)
        scatters, channels = by_window(model.without(Unscattered)), {}
        for window in problem.windows:
            if window.is_photopeak and window.is_wanted:
                summed = problem.peak.further_ranges
                bands = [b for b in problem.bands if b.is_photopeak] if summed else [window]
                lines = tuple(Line(band.hardness, band.strength(estimate.terms)) for band in bands)
                channels[window.name] = Channel(window.counts, scatters[window.name], lines)
        return channels, by_window(model)


def _is_left_out(step: schedule.Step, state: State) -> bool:
    if isinstance(step, SolidRound):
        return state.comparison is not None
    if isinstance(step, schedule.LooseRound):
        return state.prior is None or state.prior.lungs is None
    return isinstance(step, ClosingRound) and step.optional and state.settled


def _row(iteration: int, size: int, nats: dict[str, float], fraction: float) -> HistoryRow:
    terms = {name: 2 * float(value) for name, value in nats.items()}  # as a deviance
    first = {"iteration": iteration, "size": size, "objective": sum(terms.values())}
    return cast(HistoryRow, first | terms | {"multibang_fraction": fraction})
