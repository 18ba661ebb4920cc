"""Recovers the map with the source, for a body that lies still. The stages stand in their order.

1. Rounds on coarse voxels. Each runs the Monte Carlo scatter anew, reweights M and TV at the last
   map (`penalties.py`), and takes L-BFGS steps in all the unknowns (`fit.py`).
2. Rounds on a solid body of the same outline: only one, if that leaves it far behind.
3. The comparison of the two, on views that neither has seen. A known part of a body then gets
   the lungs and the tissues that `anatomy/` expects.
4. Closing rounds on the winner, until it settles.
5. f alone, at full resolution, and then each gate's (`final_fit.py`).
6. If it is asked for, the uncertainty (`uncertainty.py`).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from spectjoint.arrays import Volume
from spectjoint.methods.result import Stop
from spectjoint.methods.scan import final_fit, uncertainty
from spectjoint.methods.scan.anatomy.prior import TISSUE, USUAL_TISSUE
from spectjoint.methods.scan.plan import Plan, Stage, after_round, take_round
from spectjoint.methods.scan.problem import ScanProblem, ScanSettings
from spectjoint.methods.scan.rounds import Rounds
from spectjoint.methods.scan.schedule import Map, Round, full_ramp
from spectjoint.methods.scan.sharpening import sharpened
from spectjoint.methods.scan.state import State

f32 = np.float32


def plan(problem: ScanProblem, settings: ScanSettings) -> Plan:
    rounds, tuning = Rounds(problem, settings), settings.tuning
    attenuation = partial(_attenuation, rounds)
    compares = settings.has_skin and len(problem.peak.counts) >= tuning.verdict.fewest_views
    ramp = full_ramp(tuning.schedule)[: settings.iterations]
    ramp = [replace(step, holds_out_views=compares) for step in ramp]

    stages = [Stage(partial(take_round, rounds, step)) for step in ramp]
    if compares:
        stages += _solid_body_stages(rounds, ramp[-1])
        stages.append(Stage(partial(_compare, rounds)))
    stages += _closing_stages(rounds, ramp, may_assume_lungs=compares)
    stages += final_fit.stages(rounds, attenuation, final_fit.penalised(rounds))
    if settings.uncertainty:
        stages += uncertainty.stages(rounds, attenuation)
    return Plan(rounds, stages, attenuation, _stop, rounds.chosen_weights)


def _solid_body_stages(rounds: Rounds, last: Round) -> list[Stage]:
    step = replace(last, map=Map.SOLID, brightens=True)
    solid = Stage(partial(_solid_round, rounds, step), lambda state: state.comparison is None)
    further = [solid] * (rounds.tuning.schedule.solid_rounds - 1)
    return [solid, Stage(partial(_compare_early, rounds)), *further]


def _solid_round(rounds: Rounds, step: Round, state: State) -> State:
    """Its estimate is kept apart, to be weighed against the joint one."""
    joint = rounds.start_of(step, state)
    if not rounds.lungs(joint, step.resolution).lungs.any():
        return state
    return replace(state, solid=rounds.run(step, state.solid or joint, seed=state.done).estimate)


def _compare_early(rounds: Rounds, state: State) -> State:
    """The verdict stands only if the joint map is far ahead."""
    if state.estimate is None or state.solid is None:
        return state
    verdict, tuning = rounds.compare(state.estimate, state.solid, state.resolution), rounds.tuning
    is_better = verdict.solid_misfit > (1 + tuning.verdict.far_better) * verdict.joint_misfit
    if verdict.standard_errors > tuning.verdict.far_ahead and is_better:
        return replace(state, comparison=verdict)
    return state


def _compare(rounds: Rounds, state: State) -> State:
    assert state.estimate
    joint, resolution, settings, prior = state.estimate, state.resolution, rounds.settings, None
    verdict = state.comparison or rounds.compare(joint, state.solid, resolution)
    if settings.assumes_anatomy:
        is_hinted = verdict.standard_errors > rounds.tuning.verdict.hinted
        clear_lungs = verdict.chosen == "joint" or (rounds.problem.has_scatter_window and is_hinted)
        prior = rounds.prior(joint, resolution, settings.part, clear_lungs)
    winner = state.solid if state.solid and verdict.chosen == "solid" else joint
    if prior and prior.lungs is not None:
        winner = rounds.with_lungs(joint, resolution, prior)
    if prior and prior.heft is not None:
        winner = winner._replace(terms=winner.terms | {TISSUE: f32(USUAL_TISSUE)})
    return replace(state, estimate=winner, solid=None, comparison=verdict, prior=prior)


def _closing_stages(rounds: Rounds, ramp: list[Round], may_assume_lungs: bool) -> list[Stage]:
    schedule, cap, stages = rounds.tuning.schedule, rounds.settings.iterations, []
    count = cap - len(ramp) if cap else schedule.closing_rounds + schedule.spare_rounds
    has_room = not cap or count >= len(schedule.loose_progress) + schedule.closing_rounds
    if may_assume_lungs and rounds.problem.has_scatter_window and has_room:
        # With a lower α, a scatter window can move the borders of assumed lungs.
        for progress in schedule.loose_progress:
            loose = partial(_closing_round, rounds, progress, in_half_steps=False)
            stages.append(Stage(loose, _has_assumed_lungs))
        if cap:
            count -= len(stages)
    closing = partial(_closing_round, rounds, ramp[-1].progress, in_half_steps=True)
    spare = Stage(closing, lambda state: not state.settled)
    least = min(count, schedule.closing_rounds)
    return [*stages, *[Stage(closing)] * least, *[spare] * (count - least)]


def _has_assumed_lungs(state: State) -> bool:
    return state.prior is not None and state.prior.lungs is not None


def _closing_round(rounds: Rounds, progress: float, state: State, in_half_steps: bool) -> State:
    step = Round(state.resolution, progress, _freedom(rounds.problem, state), is_closing=True)
    last = rounds.start_of(step, state)
    # With the same random numbers each time, the map can settle. It takes half steps, since
    # the scatter lags behind it and would make it swing.
    outcome = rounds.run(step, last, seed=0, prior=state.prior)
    if in_half_steps:
        outcome = outcome._replace(estimate=last.halfway_to(outcome.estimate))
    change = abs(outcome.estimate.density - last.density)
    moved = (change > rounds.tuning.schedule.settled_change).mean()
    share_of_grid = (rounds.level(step.resolution).grid.width / rounds.problem.grid.width) ** 2
    settled = bool(moved * share_of_grid < rounds.settings.tolerance)
    return replace(after_round(rounds, step, state, outcome), settled=settled)


def _freedom(problem: ScanProblem, state: State) -> Map:
    if _has_assumed_lungs(state):
        return Map.FREE if problem.has_scatter_window else Map.SKIN
    return Map.SOLID if state.comparison and state.comparison.chosen == "solid" else Map.FREE


def _attenuation(rounds: Rounds, state: State) -> Volume:
    if state.estimate is None:
        return np.zeros(rounds.problem.shape, f32)
    level, (coarse, depth) = rounds.level(state.resolution), rounds.coarse_map(state)
    density = (
        sharpened(level, coarse, depth)
        if rounds.strengths.multibang
        else level.on_full_grid(coarse)
    )
    if state.prior and state.prior.heft is not None:
        heft = 1 + level.on_full_grid(state.prior.heft - 1)
        density = density * heft * state.estimate.terms[TISSUE]
    return rounds.as_attenuation(density)


def _stop(state: State) -> Stop:
    return Stop.TOLERANCE if state.settled else Stop.ITERATION_CAP
