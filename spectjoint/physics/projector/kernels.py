"""The compiled ray walk behind the projector.

A ray advances one row of pixels at a time (the images are transposed for rays nearer the
horizontal), and so meets at most two pixels in a row. Rays are filed by the column in which they
enter, one to a lane. Parallel rays drift alike, so in every row a bundle of LANES lanes reads
three runs of consecutive pixels, and no step needs a gather or a scatter.

Images are packed as (row, a or f, PAD + size) with zeros in the padding, and one spare row.
"""

import math
from typing import NamedTuple

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import inline, kernel, long_kernel
from spectjoint.lanes import (
    LANES,
    Lanes,
    add_staggered,
    fill,
    if_below,
    load,
    prefetch,
    store,
)

PAD = LANES + 2
# What to do with a ray's value: nothing, weight its derivatives, or compare it with data.
FORWARD, ADJOINT, GAUSSIAN, POISSON = range(4)
# Largest a·l at which the series in `_absorb` holds to single precision.
SERIES_LIMIT = 0.25
# A ray drifts by at least this much within a row, so one on a grid line splits evenly.
LEAST_DRIFT = 2.0**-12
_AHEAD = 8  # rows

BUNDLE = np.dtype(
    [
        ("view", "i8"),
        ("column", "i8"),  # of lane 0, on entering the first row
        ("side", "i8"),  # +1 if the rays drift to higher columns, else −1
        ("upwards", "i8"),  # whether the walk starts at the last row
        ("first", "i8"),  # the steps in which the bundle is inside the grid
        ("stop", "i8"),
        ("drift", "f8"),  # columns per row
        ("length", "f8"),  # of the path through one row
    ]
)


class _Walk(NamedTuple):
    """The constants of a bundle of rays.

    Read from its record, they would be loaded again after every store.
    """

    origin: int  # the index of lane 0 at step 0
    stride: int  # from one step's row to the next
    source: int  # from a pixel's a to its f
    side: int
    ahead: int  # to about where the bundle will be in _AHEAD steps
    drift: float
    length: np.float32
    length_per_column: np.float32


@inline
def _walk_of(bundle: Array, size: int) -> _Walk:
    width, side, drift = PAD + size, int(bundle["side"]), float(bundle["drift"])
    row, stride = (size - 1, -2 * width) if bundle["upwards"] else (0, 2 * width)
    ahead = _AHEAD * stride + side * int(_AHEAD * drift)
    lengths = np.float32(bundle["length"]), np.float32(bundle["length"] / max(drift, LEAST_DRIFT))
    origin = row * 2 * width + PAD + bundle["column"]
    return _Walk(origin, stride, width, side, ahead, drift, lengths[0], lengths[1])


@inline
def _absorb(z: Lanes, halvings: int) -> tuple[Lanes, Lanes, Lanes]:
    """Return e^(−z), φ(z) = (1 − e^(−z))/z and φ′(z).

    Thick pixels are halved until a short series holds, then rebuilt by exact doubling formulas.
    """
    if halvings:
        z = z * 0.5**halvings
    rest = 1 / 2 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120 - z * (1 / 720))))  # (1 − φ)/z
    phi = 1 - z * rest
    decay, slope = 1 - z * phi, rest - phi
    for _ in range(halvings):
        half = 1 - z * phi
        slope = 0.25 * (slope * (1 + half) - phi * half)
        z, phi, decay = 2 * z, 0.5 * phi * (1 + half), half * half
    return decay, phi, slope


@inline
def _cross(
    a: Lanes, f: Lanes, length: Lanes, transmission: Lanes, total: Lanes, halvings: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Cross one pixel: the new transmission and total, and the ray's derivatives by a and f.

    The derivative by a still lacks the term −length · (the ray's final value).
    """
    decay, phi, slope = _absorb(a * length, halvings)
    lit = transmission * length
    weight = lit * phi
    total = total + f * weight
    return transmission * decay, total, length * (f * lit * slope + total), weight


@inline
def _place(walk: _Walk, step: int, phase: Lanes) -> tuple[int, Lanes, Lanes]:
    """Return where a bundle meets a row: its index, each ray's phase (0 to 2) and first length."""
    travelled = step * walk.drift
    whole = int(travelled)
    phase = phase + (travelled - whole)
    first = (if_below(phase, 1, 1, 2) - phase) * walk.length_per_column
    index = walk.origin + step * walk.stride + walk.side * whole
    return index, phase, if_below(first, walk.length, first, walk.length)


@inline
def _fetch(pixels: Array, index: int, walk: _Walk) -> None:
    """Start loading a row that is needed soon. Processors do not foresee strides this long."""
    for start in (index + walk.side, index + walk.side + walk.source):
        prefetch(pixels, start - 1)
        prefetch(pixels, start + LANES)


@inline
def _read(pixels: Array, index: int, side: int, phase: Lanes) -> tuple[Lanes, Lanes]:
    """Return the values in each ray's first and second pixel."""
    middle = load(pixels, index + side)
    first = if_below(phase, 1, load(pixels, index), middle)
    return first, if_below(phase, 1, middle, load(pixels, index + 2 * side))


@inline
def _write(pixels: Array, index: int, side: int, phase: Lanes, first: Lanes, second: Lanes) -> None:
    """Apply the adjoint of `_read`."""
    near, far = if_below(phase, 1, first, 0), if_below(phase, 1, 0, second)
    middle = if_below(phase, 1, second, first)
    if side > 0:
        add_staggered(pixels, index, near, middle, far)
    else:
        add_staggered(pixels, index - 2, far, middle, near)


@inline
def _walk_in(
    pixels: Array, size: int, bundle: Array, entry: Lanes, halvings: int, notes: Array
) -> Lanes:
    """Return the rays' values. Their derivatives by each pixel are left in `notes`."""
    transmission, total, walk = fill(1), fill(0), _walk_of(bundle, size)
    for step in range(bundle["first"], bundle["stop"]):
        index, phase, length = _place(walk, step, entry)
        _fetch(pixels, index + walk.ahead, walk)
        a1, a2 = _read(pixels, index, walk.side, phase)
        f1, f2 = _read(pixels, index + walk.source, walk.side, phase)
        note = 4 * LANES * step
        transmission, total, by_a, by_f = _cross(a1, f1, length, transmission, total, halvings)
        store(notes, note, by_a)
        store(notes, note + LANES, by_f)
        transmission, total, by_a, by_f = _cross(
            a2, f2, walk.length - length, transmission, total, halvings
        )
        store(notes, note + 2 * LANES, by_a)
        store(notes, note + 3 * LANES, by_f)
    return total


@inline
def _walk_out(
    gradient: Array, size: int, bundle: Array, entry: Lanes, total: Lanes, pull: Lanes, notes: Array
) -> None:
    """Add the rays' derivatives, each times its `pull`, to the gradient."""
    walk, last = _walk_of(bundle, size), bundle["stop"] - 1
    for back in range(bundle["stop"] - bundle["first"]):
        step = last - back  # the latest notes are still in the cache
        index, phase, length = _place(walk, step, entry)
        _fetch(gradient, index - walk.ahead, walk)
        note = 4 * LANES * step
        a1 = load(notes, note) - length * total
        a2 = load(notes, note + 2 * LANES) - (walk.length - length) * total
        _write(gradient, index, walk.side, phase, pull * a1, pull * a2)
        f1, f2 = load(notes, note + LANES), load(notes, note + 3 * LANES)
        _write(gradient, index + walk.source, walk.side, phase, pull * f1, pull * f2)


@inline
def compare(mode: int, model: float, measured: float) -> tuple[float, float]:
    """Return one ray's misfit and its derivative by the model value."""
    if mode == GAUSSIAN:
        return (model - measured) ** 2, 2 * (model - measured)
    if mode == POISSON:
        model = max(model, 1e-20)
        surprise = measured * math.log(measured / model) if measured > 0 else 0.0
        return 2 * (model - measured + surprise), 2 * (1 - measured / model)
    return 0.0, measured


@inline
def _trace_group(
    pixels: Array,
    bundles: Array,
    phases: Array,
    bins: Array,
    mode: int,
    halvings: int,
    rays: Array,
    sinogram: Array,
    gradient: Array,
) -> float:
    """Project the bundles into `sinogram`, fill `gradient`, and return the misfit.

    `phases` and `bins` give each lane's place in its first pixel and its bin (−1 for none).
    `rays[view, bin]` holds the measured value, the ray's weight and its additive background.
    """
    size = len(pixels) - 1
    notes = np.empty(4 * LANES * size, np.float32)
    values = np.empty(LANES, np.float32)
    misfit = 0.0
    if mode != FORWARD:
        gradient.ravel()[:] = 0
    for number in range(len(bundles)):
        bundle, entry = bundles[number], load(phases, number * LANES)
        total = _walk_in(pixels, size, bundle, entry, halvings, notes)
        store(values, 0, total)
        for lane in range(LANES):
            view, ray, value = bundle["view"], bins[number, lane], values[lane]
            values[lane] = 0
            if ray >= 0:
                sinogram[view, ray] = value
                term, pull = compare(mode, value + rays[view, ray, 2], rays[view, ray, 0])
                misfit += rays[view, ray, 1] * term
                values[lane] = rays[view, ray, 1] * pull
        if mode != FORWARD:
            _walk_out(gradient, size, bundle, entry, total, load(values, 0), notes)
    return misfit


@long_kernel
def trace(
    pixels: Array,
    bundles: Array,
    phases: Array,
    bins: Array,
    starts: Array,
    groups: tuple[int, int],
    mode: int,
    halvings: int,
    rays: Array,
    sinogram: Array,
    partial: Array,
    misfits: Array,
) -> None:
    """Trace a range of groups, each into its own gradient and misfit.

    Group g has the bundles from `starts[g]` on. The latter half walk the transposed images.
    """
    for group in range(groups[0], groups[1]):
        own = slice(starts[group], starts[group + 1])
        images = pixels[2 * group // len(partial)]
        misfits[group] = _trace_group(
            images,
            bundles[own],
            phases[own],
            bins[own],
            mode,
            halvings,
            rays,
            sinogram,
            partial[group],
        )


@kernel
def pack(image: Array, slot: int, pixels: Array) -> float:
    """Put an image into `pixels[0]` and its transpose into `pixels[1]`. Return its maximum."""
    size, highest = len(image), np.zeros(len(image), np.float32)
    for row in range(size):
        plain, turned = pixels[0, row, slot, PAD:], pixels[1, row, slot, PAD:]
        for column in range(size):
            plain[column] = image[row, column]
            highest[column] = max(highest[column], image[row, column])
        for column in range(size):
            turned[column] = image[column, row]
    return float(max(highest))  # the method .max() would make numba import scipy.linalg


@kernel
def unpack(partial: Array, gradient: Array) -> None:
    """Add up the groups' packed gradients, always in the same order, into (2, size, size)."""
    size, plain_groups = gradient.shape[1], len(partial) // 2
    for group in range(len(partial)):
        if group not in (0, plain_groups):
            total, part = partial[0 if group < plain_groups else plain_groups], partial[group]
            total, part = total.ravel(), part.ravel()
            for index in range(len(total)):
                total[index] += part[index]
    for slot in range(2):
        for row in range(size):
            plain, out = partial[0, row, slot, PAD:], gradient[slot, row]
            for column in range(size):
                out[column] = plain[column] + partial[plain_groups, column, slot, PAD + row]
