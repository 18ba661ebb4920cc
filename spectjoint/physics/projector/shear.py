"""A quick projector for drafts, which takes the images as bilinear instead of as square pixels.

Each view sends one ray through every column of the middle row, and samples it once in each row
(P. M. Joseph, IEEE Trans. Med. Imaging 1, 1982). So a row's samples are the row itself, shifted.
The bins are interpolated between those rays. That blurs by about half a pixel, and costs about a
quarter as much as the exact projector on a coarse grid.
"""

import math

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import inline, long_kernel
from spectjoint.lanes import (
    LANES,
    Lanes,
    add_staggered,
    fill,
    if_below,
    load,
    store,
)
from spectjoint.physics.geometry import Acquisition, Grid
from spectjoint.physics.projector.kernels import FORWARD, PAD, compare
from spectjoint.physics.projector.slice import Operator, Target

_THICKEST = 3.4  # a·l, beyond which the rational form of e^(−a·l) would rise again
_VIEW = np.dtype(
    [
        ("turned", "i8"),  # whether it walks the transposed images
        ("upwards", "i8"),
        ("drift", "f8"),  # columns per step
        ("start", "f8"),  # ray 0's column at step 0
        ("bundles", "i8"),
        ("length", "f8"),  # of the path through one row
    ]
)


class ShearProjector(Operator):
    """The attenuated Radon transform of bilinear images."""

    def __init__(self, grid: Grid, acquisition: Acquisition) -> None:
        super().__init__(grid, acquisition, groups=1)
        omega, middle = np.radians(acquisition.angles), (grid.size - 1) / 2
        down, right = np.sin(omega), -np.cos(omega)  # the walk, in rows and columns
        turned = np.abs(right) > np.abs(down)
        along, across = np.where(turned, right, down), np.where(turned, down, right)
        self._views = views = np.zeros(len(omega), _VIEW)
        views["turned"], views["upwards"] = turned, along < 0
        views["drift"], views["length"] = across / np.abs(along), grid.pixel / np.abs(along)
        spare = np.ceil(middle * np.abs(views["drift"])) + 1  # rays on either side of the row
        views["start"] = -spare - middle * views["drift"]
        views["bundles"] = np.ceil((grid.size + 2 * spare) / LANES)
        per_length = np.where(turned, 1, -1) / (along * grid.pixel)
        place = (middle + spare)[:, None] + per_length[:, None] * acquisition.distances()
        self._places = place.clip(0, LANES * views["bundles"][:, None] - 1)

    def sensitivity(self, attenuation: Array, source: Array) -> Array:
        """Return what a unit of a or f on a unit of path adds to a ray, as (2, pixels, views)."""
        self._pack(attenuation, source)
        result = np.empty((2, self.grid.size**2, len(self._views)), np.float32)
        _sensitivity(self._pixels, self._views, result)
        return result

    def _walk(self, target: Target, highest: float) -> float:
        buffers = self._sinogram, self._partial
        return _trace(self._pixels, self._views, self._places, target.mode, target.rays, *buffers)


@long_kernel
def _trace(
    pixels: Array,
    views: Array,
    places: Array,
    mode: int,
    rays: Array,
    sinogram: Array,
    gradient: Array,
) -> float:
    size, misfit = pixels.shape[1] - 1, 0.0
    most = 2 * size // LANES + 3
    notes = np.empty(2 * LANES * size * most, np.float32)
    values, pulls = np.zeros(LANES * most, np.float32), np.zeros(LANES * most, np.float32)
    if mode != FORWARD:
        gradient.ravel()[:] = 0
    for number in range(len(views)):
        view = views[number]
        images, out = pixels[view["turned"]], gradient[view["turned"]]
        for bundle in range(view["bundles"]):
            store(values, LANES * bundle, _walk_in(images, size, view, bundle, notes))
        pulls[:] = 0
        for ray in range(places.shape[1]):
            low = int(places[number, ray])
            share = places[number, ray] - low
            value = values[low] + share * (values[low + 1] - values[low])
            sinogram[number, ray] = value
            term, pull = compare(mode, value + rays[number, ray, 2], rays[number, ray, 0])
            misfit += rays[number, ray, 1] * term
            pulls[low] += rays[number, ray, 1] * pull * (1 - share)
            pulls[low + 1] += rays[number, ray, 1] * pull * share
        for bundle in range(view["bundles"] if mode != FORWARD else 0):
            total, weights = load(values, LANES * bundle), load(pulls, LANES * bundle)
            _walk_out(out, size, view, bundle, total, weights, notes)
    return misfit


@long_kernel
def _sensitivity(pixels: Array, views: Array, result: Array) -> None:
    size, out = pixels.shape[1] - 1, np.empty(pixels.shape[1:], np.float32)
    notes = np.empty(2 * LANES * size * (2 * size // LANES + 3), np.float32)
    for number in range(len(views)):
        view = views[number]
        out.ravel()[:] = 0
        for bundle in range(view["bundles"]):
            total = _walk_in(pixels[view["turned"]], size, view, bundle, notes)
            _walk_out(out, size, view, bundle, total, fill(1 / view["length"]), notes)
        down, right = (1, size) if view["turned"] else (size, 1)
        for row in range(size):
            for slot in range(2):
                for i in range(size):
                    result[slot, row * down + i * right, number] = out[row, slot, PAD + i]


@inline
def _course(size: int, view: Array, bundle: int) -> tuple[int, int, int, int, float]:
    """Return a bundle's steps within the grid, first row, stride and first padded column."""
    width, column = PAD + size, view["start"] + LANES * bundle
    drift = view["drift"] if abs(view["drift"]) > 1e-9 else 1e-9
    one, other = (-LANES - column) / drift, (size - column) / drift
    first, last = max(min(one, other), 0.0), min(max(one, other), size - 1.0)
    row, stride = ((size - 1) * 2 * width, -2 * width) if view["upwards"] else (0, 2 * width)
    return math.ceil(first), math.floor(last) + 1, row, stride, column + PAD


@inline
def _sample(pixels: Array, index: int, share: float) -> Lanes:
    low = load(pixels, index)
    return low + share * (load(pixels, index + 1) - low)


@inline
def _walk_in(pixels: Array, size: int, view: Array, bundle: int, notes: Array) -> Lanes:
    """Return the rays' values.

    Their derivatives by each sample, over its length, are left in `notes`.
    """
    first, stop, row, stride, start = _course(size, view, bundle)
    transmission, total, drift, length = fill(1), fill(0), view["drift"], np.float32(view["length"])
    for step in range(first, stop):
        column = start + step * drift
        index, share = row + step * stride + int(column), column - int(column)
        z, f = length * _sample(pixels, index, share), _sample(pixels, index + PAD + size, share)
        z = if_below(z, _THICKEST, z, _THICKEST)
        phi = 1 / (1 + z * (1 / 2 + z * (1 / 12)))  # from Padé's form of e^(−z)
        weight = transmission * phi
        added = length * f * weight
        transmission, total = transmission - z * weight, total + added
        note = 2 * LANES * (size * bundle + step)
        store(notes, note, total - added * phi * (1 / 2 + z * (1 / 6)))
        store(notes, note + LANES, weight)
    return total


@inline
def _walk_out(
    gradient: Array, size: int, view: Array, bundle: int, total: Lanes, pull: Lanes, notes: Array
) -> None:
    first, stop, row, stride, start = _course(size, view, bundle)
    pull, drift, none = pull * view["length"], view["drift"], fill(0)
    for step in range(first, stop):
        column = start + step * drift
        index, share = row + step * stride + int(column), column - int(column)
        note = 2 * LANES * (size * bundle + step)
        by_a, by_f = pull * (load(notes, note) - total), pull * load(notes, note + LANES)
        add_staggered(gradient, index, by_a - share * by_a, share * by_a, none)
        add_staggered(gradient, index + PAD + size, by_f - share * by_f, share * by_f, none)
