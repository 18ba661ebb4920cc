"""Spheres on a background, blurred by a Gaussian: their true sums are closed forms."""

import numpy as np
from scipy import ndimage

SPACING, SHAPE = np.array([0.6, 0.5, 0.5]), (30, 40, 40)
PLACES = np.moveaxis(np.indices(SHAPE), 0, -1) * SPACING - [8.5, 9, 9]


def sphere(radius, centre=(0, 0, 0)):
    shares = 0.5 + (radius - np.linalg.norm(PLACES - centre, axis=-1)) / 0.5
    return shares.clip(0, 1).astype("f4")


def painted(*parts):
    source = np.ones(SHAPE, "f4")
    for shares, level in parts:
        source += (level - source) * shares
    return source


def imaged(*parts, blur=0.55, noise=0.3, seed=0):
    grain = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(SHAPE), 1)
    blurred = ndimage.gaussian_filter(painted(*parts), blur / SPACING)
    return blurred * (1 + noise * grain).clip(0).astype("f4")
