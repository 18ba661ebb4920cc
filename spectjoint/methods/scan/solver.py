"""Recovers a whole scan's map and source, one step at a time.

`joint.py` minimises the objective of `objective.py`, and `known_map.py` does so with the map fixed.
A missing or uniform map makes views seem shifted, so a movement that shows under one counts only as
the joint method finds it.

Counts are (views, rows, bins). Volumes are (rows, size, size), in 1/cm and in counts per cm.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array, Projections, Volume
from spectjoint.compiled import keep_freed_memory, serial_blas
from spectjoint.methods.result import Chosen, Result, Stop
from spectjoint.methods.scan import final_fit, joint, known_map, motion, uncertainty
from spectjoint.methods.scan.anatomy.assumed import Kind
from spectjoint.methods.scan.anatomy.naming import assumed
from spectjoint.methods.scan.anatomy.registration import registration
from spectjoint.methods.scan.prepare import Field
from spectjoint.methods.scan.problem import ScanProblem, ScanResult, ScanSettings, Widened
from spectjoint.methods.scan.scan import Scan
from spectjoint.methods.scan.state import State
from spectjoint.physics.motion import moved_views

_USUAL_STEPS = 10  # after which a run is said to be half done, since its length is not known


class Solver:
    """A scan's reconstruction, as steps from one `State` to the next."""

    def __init__(
        self, problem: ScanProblem, settings: ScanSettings, unmapped: ScanProblem | None = None
    ) -> None:
        """`unmapped` is the scan with its map to be recovered, if it has none or a uniform one."""
        keep_freed_memory()
        self._field, self._settings = Field(problem, settings.tuning.outline), settings
        self._problem, self._unit = self._field.problem.in_photons()
        self._scan, self._unmapped = Scan(self._problem, settings), unmapped
        self._is_joint = not settings.em and problem.known_attenuation is None

    def share_done(self, state: State) -> float:
        return 1.0 if state.is_finished else state.done / (state.done + _USUAL_STEPS)

    @serial_blas()
    def advance(self, state: State) -> State:
        """Take the next step. The result depends on the state alone, so a run can be resumed."""
        after = next(self._checkpoints(state), None)
        if after is None:
            return replace(state, is_finished=True)
        if not self._is_joint and state.source is None and after.source is not None:
            after = self._with_movements(after)
        return replace(after, done=state.done + 1)

    def _checkpoints(self, state: State) -> Iterator[State]:
        if self._is_joint:
            return joint.checkpoints(self._scan, state)
        scan = self._scan.still(state.movements)
        if self._settings.em:
            return known_map.osem_checkpoints(scan, state, self._settings.em)
        return known_map.checkpoints(scan, state)

    def _with_movements(self, state: State) -> State:
        """Look for a movement under a fixed map's source, and start again to undo it."""
        level, movements = self._scan.level(self._settings.tuning.schedule.main.across), None
        peak = level.binned(state.expected["peak"])
        if state.movements is not None or not motion.has_moved(level, peak):
            return state
        if self._unmapped is not None:
            movements = self._joint_movements(self._unmapped)
        else:
            assert state.attenuation is not None
            coarse = level.from_grid(state.attenuation, self._problem.grid, smooth=False)
            channels, _ = final_fit.channels_of(self._scan, state)
            scatter = level.binned(channels["peak"].scatter)
            for _ in range(2):
                movements = motion.find_movements(level, coarse * level.region, scatter, movements)
        if movements is not None and self._settings.corrects_motion:
            return State(movements=movements)
        return replace(state, movements=movements)

    def _joint_movements(self, problem: ScanProblem) -> Array | None:
        settings = ScanSettings(corrects_motion=False, tuning=self._settings.tuning)
        solver, state = Solver(problem, settings), State()
        while state.source is None:
            state = solver.advance(state)
        return state.movements

    @serial_blas()
    def result(self, state: State) -> ScanResult:
        """Return a finished run's result, or else its coarse map and source as they stand."""
        scan, field, unit = self._scan.still(state.movements), self._field, np.float32(self._unit)
        attenuation, source = state.attenuation, state.source
        if attenuation is None or source is None:
            attenuation = (joint if self._is_joint else known_map).attenuation(scan, state)
            source = scan.coarse_source(state.iterate)

        def as_measured(views: Projections) -> Projections:
            if state.movements is not None and self._settings.corrects_motion:
                movements = state.movements[self._problem.steps_in_time]
                views = moved_views(views, movements, self._problem.camera)
            return field.whole_views(views * unit)

        def in_counts(source: Volume) -> Volume:
            return field.whole_volume(source * unit)

        images = field.whole_volume(attenuation), in_counts(source)
        stop, chosen = self._stop(state)
        values = (
            {name: float(v) for name, v in state.iterate.terms.items()} if state.iterate else {}
        )
        terms = scan.maker(state.iterate.across).terms if state.iterate else []
        widened = Widened(self._problem.grid, attenuation, source * unit)
        found = ScanResult(
            Result(*images, stop, state.history, chosen, state.comparison),
            expected={name: as_measured(views) for name, views in state.expected.items()},
            terms=values,
            stuck=[term.name for term in terms if term.is_stuck(values[term.name])],
            movements=state.movements,
            rejection=state.rejection,
            widened=widened if self._problem.truncated else None,
            gates=tuple(map(in_counts, state.gates)),
            pair=tuple(map(in_counts, state.pair)),
        )
        return self._with_anatomy(self._with_uncertainty(found, scan, state), scan, state)

    def _stop(self, state: State) -> tuple[Stop, Chosen]:
        """Return why the run stopped, and the settings that it used."""
        stop, chosen = Stop.TOLERANCE if state.converged else Stop.ITERATION_CAP, self._scan.chosen
        if self._settings.em:
            subsets, passes = self._settings.em.counts(len(self._scan.views))
            stop, chosen = Stop.PASSES_DONE, {"subsets": subsets, "iterations": passes}
        return stop if state.is_finished else Stop.INTERRUPTED, chosen

    def _with_uncertainty(self, found: ScanResult, scan: Scan, state: State) -> ScanResult:
        if not (state.draws and state.iterate):
            return found
        main = scan.moved(state.iterate, scan.tuning.schedule.main.across, state.choice)
        drawn = scan, main, state.draws
        return replace(
            found,
            uncertainty=self._field.whole_volume(uncertainty.relabelled(*drawn)),
            variants=tuple(map(self._field.whole_volume, uncertainty.variants(*drawn))),
            swing=uncertainty.swing(*drawn),
        )

    def _with_anatomy(self, found: ScanResult, scan: Scan, state: State) -> ScanResult:
        if not (state.choice and state.iterate and state.choice.candidate.has_anatomy):
            return found
        iterate, kind, whole = state.iterate, state.choice.candidate.kind, self._field.whole_volume
        level, body = scan.level(iterate.across), scan.prior(state.choice, iterate.across).body
        shape = body.at(iterate.coefficients)
        anatomy = assumed(body, shape, kind, iterate.density, level, scan.settings.part)
        if kind != Kind.EARLIER_CT:
            return replace(found, anatomy=anatomy)
        moved = registration(body.template, shape, scan.templates.frame, level.grid)
        unbent = whole(scan.as_attenuation(level.on_full_grid(moved.unbent)))
        offsets = tuple(whole(level.on_full_grid(own)) for own in moved.offsets)
        moved = replace(moved, unbent=unbent, offsets=offsets)
        return replace(found, anatomy=anatomy, registration=moved)
