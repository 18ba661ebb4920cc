"""A candidate's trial: a few quick rounds on the counts, from the free map with it laid over."""

import numpy as np
from scipy import ndimage

from spectjoint.methods.scan.descent import Outcome, Round, improved
from spectjoint.methods.scan.scan import Scan
from spectjoint.methods.scan.state import Choice, Iterate

_TRUSTED = 0.1  # the share of a voxel in the body from which its source tells its concentration


def trial(scan: Scan, choice: Choice) -> Outcome:
    """Take a few rounds, with the same views and random numbers for every candidate."""
    schedule = scan.tuning.schedule
    effort = schedule.draft
    iterate, prior = laid_over(scan, choice, effort.across), scan.prior(choice, effort.across)
    for _ in range(schedule.trial_rounds):
        outcome = improved(scan, iterate, Round(effort, 0, prior=prior))
        iterate = outcome.iterate
    return outcome


def laid_over(scan: Scan, choice: Choice, across: int) -> Iterate:
    """Return the free map, with the chosen body's density wherever that body speaks.

    It does not speak of the patient table, of what lies beyond its ends, or of a misplaced arm.
    """
    level, free = scan.level(across), scan.moved(choice.free, across)
    body, _, room, _ = scan.prior(choice, across)
    shape, depth = body.at(choice.start), level.depth(free.density)
    speaks = (room == 0) & (body.covered(choice.start) > 0.5)
    speaks &= (depth > -level.grid.pixel) | (shape.inside > 0)
    density = np.where(speaks, shape.density, free.density) * level.allowed
    source = free.source * np.exp(level.compensation(free.density).forward(density - free.density))
    # The concentration goes on smoothly beyond the skin.
    full, concentration = (depth > level.grid.pixel * 0.6) | (room > 0), source
    if full.any():
        beyond = source[tuple(ndimage.distance_transform_edt(~full, None, False, True))]
        beyond, filled = ndimage.gaussian_filter(beyond, 1.5), np.maximum(shape.inside, room)
        concentration = (filled * source + _TRUSTED * (1 - filled) * beyond) / (
            filled**2 + _TRUSTED * (1 - filled)
        )
    return Iterate(across, density, source, concentration, free.terms, choice.start)
