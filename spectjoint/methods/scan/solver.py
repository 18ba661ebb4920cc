"""Recovers a whole scan's map and source, one step at a time.

With ρ the density relative to soft tissue, f the source, c the camera's terms and T(θ) a template
under the deformation θ, it minimises

    Σ over windows of D + α·M(ρ; T) + λ·TV(ρ − T) + η·TV(√f / ū) + κ·Σ (√f / ū)·(1 − ρ/ρ₀)₊²
        + w·(½‖θ‖² + S(θ) − I(θ))

over ρ ≥ 0, f ≥ 0, θ and bounded c. D is the Poisson deviance of the counts that `model/` expects,
and ū² is f's mean over the body. M is the multi-bang penalty, among whose values is each voxel's
own T. S is the distance between the template's skin and the map's, and I is the information that
its organs give about f (`anatomy/evidence.py`). With no template, T and w are 0. The term in κ
keeps activity out of the air: ρ₀ is 1 near the skin, and 0.2 deeper down.

`joint.py` does so for a body that lies still, and `known_map.py` with ρ fixed. The coarse rounds
show whether the body moved (`motion.py`), and then go on with views that are shifted back. A map
takes up part of a movement, so that is refined as the map improves.
A missing or uniform map also makes views seem shifted, so a movement that shows under one counts
only as the joint method finds it.

Counts are (views, rows, bins). Volumes are (rows, size, size), in 1/cm and in counts per cm.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from spectjoint.arrays import Array, Projections
from spectjoint.compiled import keep_freed_memory
from spectjoint.methods.scan import final_fit, joint, known_map, motion
from spectjoint.methods.scan.anatomy.fitting import Fitting
from spectjoint.methods.scan.level import Level, Survey
from spectjoint.methods.scan.model.body import Unscattered
from spectjoint.methods.scan.pair import with_pair
from spectjoint.methods.scan.plan import Plan, Stage
from spectjoint.methods.scan.prepare import Field
from spectjoint.methods.scan.problem import ScanProblem, ScanResult, ScanSettings, Widened
from spectjoint.methods.scan.rounds import Rounds
from spectjoint.methods.scan.state import State
from spectjoint.methods.scan.tuning import Tuning
from spectjoint.physics.motion import moved_views


class Solver:
    def __init__(
        self, problem: ScanProblem, settings: ScanSettings, unmapped: ScanProblem | None = None
    ) -> None:
        """`unmapped` is the scan with its map to be recovered, if it has none or a uniform one."""
        keep_freed_memory()
        self._field, self._settings = Field(problem, settings.tuning.outline), settings
        self._problem, self._unit = self._field.problem.in_photons()
        self._survey = Survey(self._problem, settings.tuning)
        self._fitting = Fitting(self._problem, self._survey)
        self._as_measured, self._unmapped = self._plan(self._problem), unmapped
        self._shifted_back: tuple[Array, Plan] | None = None  # by these movements

    def share_done(self, state: State) -> float:
        return self._as_measured.share_done(state)

    def advance(self, state: State) -> State:
        """Take the next step. The result depends on the state alone, so a run can be resumed."""
        plan = self._stages(state)
        after = plan.advance(state)
        if not plan.stages[state.done].seeks_motion:
            return after
        if after.source is None:
            return self._after_round(plan, after)
        return self._after_fit(plan, after)

    def result(self, state: State) -> ScanResult:
        """Return a finished run's result, or else its coarse map and source as they stand."""
        found, field, unit = self._stages(state).result(state), self._field, np.float32(self._unit)

        def as_measured(views: Projections) -> Projections:
            if state.movements is not None and self._settings.corrects_motion:
                movements = state.movements[self._problem.steps_in_time]
                views = moved_views(views, movements, self._problem.camera)
            return field.whole_views(views * unit)

        attenuation, source = found.result.attenuation, found.result.source * unit
        if registration := found.registration:
            unbent, *offsets = map(field.whole_volume, (registration.unbent, *registration.offsets))
            registration = replace(registration, unbent=unbent, offsets=tuple(offsets))
        widened = Widened(self._problem.grid, attenuation, source)
        return replace(
            found,
            result=replace(
                found.result,
                attenuation=field.whole_volume(attenuation),
                source=field.whole_volume(source),
            ),
            expected={name: as_measured(views) for name, views in found.expected.items()},
            uncertainty=None
            if found.uncertainty is None
            else field.whole_volume(found.uncertainty),
            gates=tuple(field.whole_volume(gate * unit) for gate in found.gates),
            pair=tuple(field.whole_volume(source * unit) for source in found.pair),
            variants=tuple(map(field.whole_volume, found.variants)),
            registration=registration,
            movements=state.movements,
            widened=widened if self._problem.truncated else None,
        )

    def _after_round(self, plan: Plan, state: State) -> State:
        """Look for a movement under a round's map, or refine the one that is known."""
        assert state.coarse_peak is not None
        level = self._as_measured.rounds.level(state.resolution)
        if state.movements is None and not motion.has_moved(level, state.coarse_peak):
            return state
        scatter = partial(_coarse_scatter, plan.rounds, state)
        return replace(state, movements=self._movements(plan, state, level, scatter, looks=1))

    def _after_fit(self, plan: Plan, state: State) -> State:
        """Look for a movement under the finished source, and start again if it is to be undone."""
        if state.movements is not None:
            return state
        level = self._as_measured.rounds.level(self._settings.tuning.schedule.main)
        if not motion.has_moved(level, level.binned(state.expected["peak"])):
            return state

        def scatter() -> Projections:
            channels, _ = final_fit.channels_of(plan.rounds, state)
            return level.binned(channels["peak"].scatter)

        movements = self._movements(plan, state, level, scatter, looks=2)  # no later one refines it
        if movements is not None and self._settings.corrects_motion:
            return State(movements=movements)
        return replace(state, movements=movements)

    def _movements(
        self, plan: Plan, state: State, level: Level, scatter: Callable[[], Projections], looks: int
    ) -> Array | None:
        if self._unmapped is not None:
            return _joint_movements(self._unmapped, self._settings.tuning)
        coarse = level.from_grid(plan.attenuation(state), self._problem.grid, smooth=False)
        movements, scattered = state.movements, scatter()
        for _ in range(looks):
            movements = motion.find_movements(level, coarse * level.region, scattered, movements)
        return movements

    def _stages(self, state: State) -> Plan:
        if state.movements is None or not self._settings.corrects_motion:
            return self._as_measured
        if not (self._shifted_back and np.array_equal(self._shifted_back[0], state.movements)):
            still = motion.undone(self._problem, state.movements)
            self._shifted_back = state.movements, self._plan(still)
        _, plan = self._shifted_back
        return plan

    def _plan(self, problem: ScanProblem) -> Plan:
        """All have one survey, so that an estimate's voxels stay as they are."""
        rounds = Rounds(problem, self._settings, self._survey, self._fitting)
        if self._settings.em:
            plan = known_map.osem_plan(rounds, self._settings.em)
        else:
            plan = (
                joint.plan(rounds) if problem.known_attenuation is None else known_map.plan(rounds)
            )
        if self._settings.wants_pair:
            return replace(plan, stages=[*plan.stages, Stage(partial(with_pair, rounds))])
        return plan


def _coarse_scatter(rounds: Rounds, state: State) -> Projections:
    """Return the scatter that the state's estimate expects in the first photopeak."""
    assert state.estimate
    photons = rounds.tuning.schedule.draft.photons  # their noise is smooth from view to view
    model = rounds.maker(state.resolution).at(state.estimate, photons, seed=0)
    views = np.arange(len(rounds.problem.peak.counts))
    scatter, *_ = model.without(Unscattered).expected(state.estimate, views).counts
    return scatter


def _joint_movements(problem: ScanProblem, tuning: Tuning) -> Array | None:
    solver, state = Solver(problem, ScanSettings(corrects_motion=False, tuning=tuning)), State()
    while state.source is None:
        state = solver.advance(state)
    return state.movements
