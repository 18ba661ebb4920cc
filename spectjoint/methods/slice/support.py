"""What a body's outline says about its attenuation."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array
from spectjoint.methods.slice.problem import Problem

_RIM_DEPTH = 0.15  # in mean free paths of soft tissue: 1 cm for Tc-99m


def uniform(problem: Problem, body: Array, soft_tissue: float) -> Problem:
    """Return the problem with a known map of soft tissue throughout the body."""
    return replace(problem, known_attenuation=np.where(body, soft_tissue, problem.admissible[0]))


def bounded(problem: Problem, body: Array, soft_tissue: float) -> Problem:
    """Bound the map: air outside, soft tissue in a rim, and lung or more within."""
    values = problem.admissible
    depth = ndimage.distance_transform_edt(np.pad(body, 1))[1:-1, 1:-1]
    rim = depth <= max(1, _RIM_DEPTH / soft_tissue / problem.grid.pixel)
    lower = np.where(rim, soft_tissue, values[values > 0][0])
    upper = np.where(rim, soft_tissue, values[-1])
    return replace(problem, body=np.where(body, np.stack([lower, upper]), values[0]))
