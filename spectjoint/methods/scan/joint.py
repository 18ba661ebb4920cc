"""Recovers the map with the source: a free map, a choice of body, its bending, the source."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spectjoint.arrays import Volume
from spectjoint.methods.scan import final_fit, uncertainty
from spectjoint.methods.scan.anatomy.select import select
from spectjoint.methods.scan.descent import Round, improved
from spectjoint.methods.scan.level import Level
from spectjoint.methods.scan.rounds import has_converged, may_go_on, recorded, with_movements
from spectjoint.methods.scan.scan import Scan
from spectjoint.methods.scan.state import Iterate, State
from spectjoint.optim.multibang import multibang_prox

# The rounds of bending after which a movement is looked for. A map takes up part of a movement, so
# that is refined as the map improves.
_LOOKS = 1, 3


def checkpoints(measured: Scan, state: State) -> Iterator[State]:
    """Go on from a state, and yield the state after each step."""
    schedule, free_rounds = measured.tuning.schedule, len(measured.tuning.schedule.ramp)
    while len(state.history) < free_rounds and may_go_on(measured, state):
        yield (state := free_round(measured.still(state.movements), state))

    scan = measured.still(state.movements)
    is_open = scan.settings.has_skin and state.choice is None and state.source is None
    if is_open and state.iterate and (chosen := select(scan, state.iterate)):
        yield (state := replace(state, **chosen._asdict()))
    if state.rejection and state.rejection.flips:
        return  # the run is refused, since it may be the scanner's header that is wrong

    while not state.converged and may_go_on(scan, state):
        last = scan.moved(state.iterate, schedule.main.across, state.choice)
        prior = scan.prior(state.choice, last.across) if state.choice else None
        outcome = improved(scan, last, Round(schedule.main, len(state.history), prior=prior))
        state = replace(recorded(scan, state, outcome), converged=has_converged(scan, outcome))
        if len(state.history) - free_rounds in _LOOKS:
            state = with_movements(scan, state, outcome)
            state = replace(state, converged=state.converged and state.movements is None)
            scan = measured.still(state.movements)
        yield state

    for state in final_fit.checkpoints(scan, state, attenuation, final_fit.penalised(scan)):  # noqa: B020
        yield state
    if scan.settings.uncertainty:
        yield from uncertainty.checkpoints(scan, state)


def free_round(scan: Scan, state: State, is_solid: bool = False) -> State:
    """Take the next round on free voxels, in which α climbs to its full value."""
    ramp, number = scan.tuning.schedule.ramp, len(state.history)
    last = scan.moved(state.iterate, ramp[number].across)
    share = scan.tuning.penalties.first_share ** (1 - number / (len(ramp) - 1))
    step = Round(ramp[number], number, alpha_share=share, is_solid=is_solid)
    last = replace(last, runs=min(last.runs, 1))  # the map changes fast, and outdates its scatter
    outcome = improved(scan, last, step)
    state = recorded(scan, state, outcome)
    # The sooner a movement is undone, the less of it the lungs take up.
    looks = not is_solid and ramp[number] == ramp[-1] and (len(ramp) - number) % 2
    return with_movements(scan, state, outcome) if looks else state


def attenuation(scan: Scan, state: State) -> Volume:
    """Return a state's map at full resolution, with a template's own detail."""
    if (iterate := state.iterate) is None:
        return np.zeros(scan.problem.shape, np.float32)
    level = scan.level(iterate.across)
    if state.choice is None:
        return scan.as_attenuation(_sharpened(scan, level, iterate))
    coarse = scan.prior(state.choice, iterate.across).body.at(iterate.coefficients)
    fine = scan.fine_body(state.choice, iterate.across).at(iterate.coefficients)
    departure = level.on_full_grid(iterate.density - coarse.density)
    return scan.as_attenuation(np.maximum(fine.density + departure, 0))


def _sharpened(scan: Scan, level: Level, iterate: Iterate) -> Volume:
    """Interpolate a free map, and narrow its edges again by M's proximal map."""
    density, strength = level.on_full_grid(iterate.density), scan.tuning.penalties.sharpening
    if not scan.strengths.multibang:
        return density
    return multibang_prox(density, scan.problem.densities, strength)
