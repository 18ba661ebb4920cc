"""The cold patch that a failing photomultiplier leaves, in the same pixels of all its head's views.

There are two signs of one. It is a pit in each of the head's views, whereas a body's cold spots
move. And it ends at the seam where the next head takes over, whereas a body's cold spots go on.
Either sign can mislead: a gap between organs may stay in place, and an organ may empty during the
scan. So a patch needs one clear sign, which the other bears out. A head that meets no other has
only the first.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Mask, Projections
from spectjoint.physics.seams import LogImage, seam_steps

_ARCS = 4  # into which a head's views are summed
_RADII = (2.0, 3.5, 5.5)  # cm, of the rings with which a pit's middle is compared
_CLEAR, _FAINT = 0.2, 0.1  # depths of a pit or a step, as logarithms
_SURE, _LIKELY = 5.0, 3.0  # standard deviations
_GREATEST_RADIUS = 7.0  # cm, at half of a patch's depth
_RIM = 0.05  # the share of the counts that is lost at a patch's rim
_UNSEEN_RIM = 2.0  # cm; with no seam, a patch's shallow rim passes for the body's own shape


def dead_patches(
    photons: Projections, angles: Array, heads: Sequence[Array], pixel: tuple[float, float]
) -> list[list[Mask]]:
    """Find each head's patches. A head is given by its views' indices. `pixel` is in cm."""
    if min(map(len, heads)) < 2 * _ARCS:
        return [[] for _ in heads]
    return [
        _of_head(photons[views], seam_steps(photons, angles, heads, head, pixel), pixel)
        for head, views in enumerate(heads)
    ]


def cold_at_seams(
    photons: Projections, angles: Array, heads: Sequence[Array], pixel: tuple[float, float]
) -> Mask:
    """Mark where one head lacks counts that the next has, because of a tube or of the tracer."""
    cold = np.zeros(photons.shape[1:], bool)
    for head in range(len(heads)):
        if steps := seam_steps(photons, angles, heads, head, pixel):
            step = LogImage.mean_of(steps)
            for patch in _patches(_losses(step, _LIKELY, 1), step, pixel):
                cold |= patch
    return cold


def _of_head(views: Projections, steps: list[LogImage], pixel: tuple[float, float]) -> list[Mask]:
    arcs = np.array([arc.sum(axis=0) for arc in np.array_split(views, _ARCS)])
    closed, usual = np.max([_pit_depths(arcs, radius, pixel) for radius in _RADII], axis=0)
    pits = closed > _CLEAR
    if not steps:
        # What lies on the axis stays in place too.
        on_axis = ndimage.binary_propagation(pits & _on_axis(pits.shape), mask=pits)
        middles = _patches(pits & ~on_axis, _below_surroundings(arcs.sum(axis=0), pixel), pixel)
        return [ndimage.distance_transform_edt(~one, pixel) <= _UNSEEN_RIM for one in middles]
    step = LogImage.mean_of(steps)
    depth = np.maximum(closed, -step.values)
    cores = _losses(step, _SURE, 2) & (usual > np.maximum(_FAINT, depth / 5))
    cores |= pits & (step.scores < -_LIKELY)
    for seam in steps:  # none of which may rule out half of that depth
        cores &= seam.values - _LIKELY * seam.deviations < -depth / 2
    return _patches(cores, step, pixel)


def _losses(step: LogImage, deviations: float, times_any_gain: float) -> Mask:
    """Mark losses beyond the noise. A movement gives gains beside its losses, and a tube none."""
    least = max(deviations, times_any_gain * step.scores.max())
    return np.asarray((step.scores < -least) & (step.values < -_CLEAR))


def _below_surroundings(photons: Array, pixel: tuple[float, float]) -> LogImage:
    """Return an image over itself with its pits filled in, which the body's shape makes rough."""
    logs = LogImage.of(photons, min(_RADII) / 5, pixel)
    rows, bins = (2 * round(_GREATEST_RADIUS / side) + 1 for side in pixel)
    filled = [ndimage.grey_closing(logs.values, line) for line in ((rows, 1), (1, bins))]
    return LogImage(logs.values - np.min(filled, axis=0), logs.deviations + _FAINT)


def _pit_depths(arcs: Array, radius: float, pixel: tuple[float, float]) -> tuple[Array, Array]:
    """Return how far each pixel lies below a ring around it, as a logarithm, in two ways.

    The first is strict: below the ring's lowest point, in every arc, beyond the noise. The second
    allows for a slope and for a passing organ: below the mean of any two opposite points, in the
    median arc.
    """
    logs = LogImage.of(arcs, radius / 5, pixel)
    turns = np.radians(np.arange(0, 360, 45))
    offsets = np.round(radius * np.c_[np.sin(turns), np.cos(turns)] / pixel)
    ring = np.array(
        [ndimage.shift(logs.values, (0, *by), order=0, mode="nearest") for by in offsets]
    )
    rises = ring - logs.values
    closed = (rises.min(axis=0) - 2 * logs.deviations).min(axis=0)
    across = np.mean(np.split(rises, 2), axis=0)
    return closed, np.median(across, axis=1).min(axis=0)


def _patches(cores: Mask, image: LogImage, pixel: tuple[float, float]) -> list[Mask]:
    """Cover the cores with patches, each as wide as the image shows it to be."""
    patches = []
    while cores.any():
        deepest = np.unravel_index(np.where(cores, image.values, np.inf).argmin(), cores.shape)
        patch = _fitted_loss(image, np.array(deepest), pixel) > _RIM
        patch[deepest] = True
        patches.append(patch)
        cores = cores & ~patch
    return patches


def _fitted_loss(image: LogImage, start: Array, pixel: tuple[float, float]) -> Array:
    """Fit a round bowl on a level ground, and return the share of each pixel's counts it takes."""
    from scipy import optimize  # slow to import, and most scans have no patch

    offsets = (np.moveaxis(np.indices(image.values.shape), 0, -1) - start) * pixel
    near = np.linalg.norm(offsets, axis=-1) < 1.5 * _GREATEST_RADIUS

    def loss(bowl: Array, points: Array) -> Array:
        *middle, radius, steepness, depth, _ = bowl
        distance = np.linalg.norm(points - middle, axis=-1)
        return np.asarray(depth * 0.5 ** ((distance / radius) ** steepness))

    def residuals(bowl: Array) -> Array:
        model = bowl[-1] + np.log1p(-loss(bowl, offsets[near]))
        return np.asarray((model - image.values[near]) / image.deviations[near])

    guess = 0, 0, 3, 2.5, 0.5, image.values[tuple(start)] + np.log(2)
    bounds = (-3, -3, 1.5, 2, _CLEAR, -np.inf), (3, 3, _GREATEST_RADIUS, 8, 0.999, np.inf)
    return loss(optimize.least_squares(residuals, guess, bounds=bounds, loss="cauchy").x, offsets)


def _on_axis(shape: tuple[int, ...]) -> Mask:
    _, bins = shape
    return np.broadcast_to(abs(np.arange(bins) - (bins - 1) / 2) <= 1, shape)
