"""The boundaries of nested convex regions, with no iteration: the first step of Theorem 2.

Where a ray touches a boundary, with source behind it, the data's derivative along the bins is
unbounded. Each view has two such rays for each region, and those of an inner region lie between
those of an outer one. A convex region is what lies between its two rays in every view.

Sinograms are (views, bins), with views evenly spread over 360°. Points are x + iy.
"""

import numpy as np
from scipy import signal

from spectjoint.arrays import Array
from spectjoint.physics.geometry import Acquisition

_WINDOW, _DEGREE = 7, 3  # bins, and the polynomial that smooth data follows across them
_POINTS = 720


def roughness(sinogram: Array) -> Array:
    """Return how far each ray departs from a local cubic along the bins."""
    return abs(sinogram - signal.savgol_filter(sinogram, _WINDOW, _DEGREE))


def boundaries(sinogram: Array, acquisition: Acquisition, regions: int) -> list[Array]:
    """Return the regions' boundaries, from the outermost inwards."""
    views = zip(roughness(sinogram), acquisition.distances(), strict=True)
    tangents = np.array([distances[_peaks(view, 2 * regions)] for view, distances in views])
    across = 1j * np.exp(1j * np.radians(acquisition.angles))
    normals = np.concatenate([-across, across])
    return [
        _envelope(normals, np.concatenate([-tangents[:, depth], tangents[:, -1 - depth]]))
        for depth in range(regions)
    ]


def _peaks(view: Array, count: int) -> Array:
    """Return the bins of the highest peaks, in their own order."""
    peaks, _ = signal.find_peaks(view, distance=_WINDOW)
    return np.sort(peaks[np.argsort(view[peaks])[-count:]])


def _envelope(normals: Array, supports: Array) -> Array:
    """Return where each spoke first meets one of the lines at these distances from the origin."""
    centre = 2 * np.mean(supports * normals)  # Steiner's point, which lies inside
    spokes = np.exp(2j * np.pi * np.arange(_POINTS) / _POINTS)
    clearances = np.maximum(supports - (centre * normals.conj()).real, 1e-12)
    cosines = np.outer(spokes, normals.conj()).real
    return centre + spokes / (cosines / clearances).max(axis=1)
