"""The source under a map that is given, uniform or absent: by the penalised fit, or by OSEM.

1. For a uniform map with no given outline, rounds that find the outline.
2. Rounds on the objective with the map fixed, which find the scatter and the camera's terms.
3. The source at full resolution (`final_fit.py`).
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Volume
from spectjoint.methods.scan import final_fit
from spectjoint.methods.scan.descent import Outcome, Round, improved
from spectjoint.methods.scan.final_fit import Fitted
from spectjoint.methods.scan.joint import free_round
from spectjoint.methods.scan.osem import ordered_subsets
from spectjoint.methods.scan.problem import ScanProblem
from spectjoint.methods.scan.rounds import has_converged, may_go_on, recorded
from spectjoint.methods.scan.scan import Scan
from spectjoint.methods.scan.source import SourceFit
from spectjoint.methods.scan.state import State
from spectjoint.methods.settings import EmSettings

f32 = np.float32


def checkpoints(scan: Scan, state: State) -> Iterator[State]:
    """Go on from a state with the penalised fit under the problem's known map."""
    while not state.converged and may_go_on(scan, state):
        outcome = _round(scan, state, len(state.history))
        is_near = outcome.iterate.across == scan.tuning.schedule.fixed_map.across
        converged = is_near and has_converged(scan, outcome)
        yield (state := replace(recorded(scan, state, outcome), converged=converged))
    yield from final_fit.checkpoints(scan, state, attenuation, final_fit.penalised(scan))


def osem_checkpoints(scan: Scan, state: State, em: EmSettings) -> Iterator[State]:
    """Go on from a state with OSEM, after a set number of rounds for its outline and scatter."""
    problem, schedule = scan.problem, scan.tuning.schedule
    has_outline = problem.known_attenuation is not None or problem.support is not None
    for_outline = len(schedule.ramp) if scan.settings.has_skin and not has_outline else 0
    for_scatter = schedule.scatter_rounds if for_outline or problem.models_scatter else 0
    while (number := len(state.history)) < for_outline + for_scatter and state.source is None:
        if number < for_outline:
            yield (state := free_round(scan, state, is_solid=True))
        else:
            yield (state := recorded(scan, state, _round(scan, state, number)))
    if state.source is None:
        state = replace(state, history=[])  # OSEM's is that of its own passes
    yield from final_fit.checkpoints(scan, state, attenuation, partial(_by_osem, problem, em))


def _round(scan: Scan, state: State, number: int) -> Outcome:
    """Take a round under the fixed map. The first two are drafts."""
    problem, schedule = scan.problem, scan.tuning.schedule
    effort = schedule.draft if number < 2 else schedule.fixed_map
    level, last = scan.level(effort.across), scan.moved(state.iterate, effort.across)
    if problem.known_attenuation is None and problem.support is None:
        density: Volume = (level.depth(last.density) > 0).astype(f32)
    else:
        given = level.from_grid(attenuation(scan, state), problem.grid, smooth=False)
        density = np.maximum(given, 0) / f32(problem.soft_tissue)
    return improved(scan, last, Round(effort, number, known=density * level.region))


def _by_osem(
    problem: ScanProblem, em: EmSettings, fit: SourceFit, start: Volume, steps: int
) -> Fitted:
    """OSEM starts from an even source, and takes its own number of passes."""
    source, misfits = ordered_subsets(fit, *em.counts(len(problem.peak.counts)))
    sigma = min(em.post_filter, problem.grid.size)
    along = sigma * problem.grid.pixel / problem.camera.row_height
    filtered = ndimage.gaussian_filter(source, (along, sigma, sigma))
    return Fitted(filtered, fit.expected(source), [{"misfit": misfit} for misfit in misfits])


def attenuation(scan: Scan, state: State) -> Volume:
    """Return the given map, or else soft tissue within the outline."""
    problem = scan.problem
    if problem.known_attenuation is not None:
        return problem.known_attenuation.astype(f32)
    if problem.support is not None:
        return problem.support * f32(problem.soft_tissue)
    if state.iterate is None:
        return np.zeros(problem.shape, f32)
    inside = scan.level(state.iterate.across).on_full_grid(state.iterate.density) > 0.5
    return scan.as_attenuation(inside.astype(f32))
