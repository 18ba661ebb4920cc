"""Paints regions one over another, and finds how the pixels follow their parameters.

A region is an ellipse of area π·r², whose radius is multiplied by exp Σ (aₖ cos kφ + bₖ sin kφ).
With ρ = 1 on that outline, it covers a pixel by a smooth step in t = (1 − ρ)/w, which bulge and
lean reshape. The width w is at least about a pixel, so that the picture is differentiable.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import inline, long_kernel
from spectjoint.lanes import LANES, fill, load, store
from spectjoint.methods.slice.fast.regions.region import (
    BULGE,
    FEWEST_LOBES,
    LEAN,
    LOG_RADIUS,
    SHARP_LOBES,
    SHEAR,
    SOFT_LOBES,
    SOFTNESS,
    STRETCH,
    VALUE,
    Region,
    X,
    Y,
)
from spectjoint.physics.geometry import Grid

f32 = np.float32
_EDGE = 0.8  # the least half-width of an edge, in pixels
_WAVIEST = 0.7  # the log radius is followed this far from the ellipse


class Layout(NamedTuple):
    """A list of regions, as the flat arrays that the kernels take."""

    starts: Array  # of each region's parameters, and their end
    images: Array

    @staticmethod
    def of(regions: Sequence[Region]) -> "Layout":
        starts = np.cumsum([0, *(len(region.parameters) for region in regions)])
        return Layout(starts, np.array([int(region.image) for region in regions]))


class Strokes(NamedTuple):
    """The pixels that each region touched, in the order of painting."""

    starts: Array  # of each region's strokes, and their end
    pixels: Array
    cover: Array
    slopes: Array  # (strokes, 2·LANES): of the pixel by the region's parameters

    @staticmethod
    def buffers_for(regions: int, grid: Grid) -> "Strokes":
        most = regions * grid.size**2
        rows = np.empty(most, np.int32), np.empty(most, f32), np.empty((most, 2 * LANES), f32)
        return Strokes(np.zeros(regions + 1, np.int64), *rows)


def painted(regions: Sequence[Region], grid: Grid, air: float) -> Array:
    """Return attenuation and source, as (2, size, size)."""
    images, strokes = np.zeros((2, *grid.shape), f32), Strokes.buffers_for(1, grid)
    images[0] = air
    for region in regions:
        paint(region.parameters, *Layout.of([region]), grid.pixel, images, *strokes)
    return images


@long_kernel
def paint(
    parameters: Array,
    starts: Array,
    targets: Array,
    pixel: float,
    images: Array,
    ends: Array,
    pixels: Array,
    cover: Array,
    slopes: Array,
) -> None:
    """Paint a layout over `images`, and fill the strokes."""
    for region in range(len(targets)):
        own, first = parameters[starts[region] : starts[region + 1]], ends[region]
        image, soft = images[targets[region]].ravel(), targets[region] == 1
        stop = _outline(own, soft, images.shape[1], pixel, first, pixels, cover, slopes)
        for stroke in range(first, stop):
            step = f32(own[VALUE]) - image[pixels[stroke]]
            image[pixels[stroke]] += step * cover[stroke]
            for place in range(2 * LANES * stroke, 2 * LANES * stroke + len(own), LANES):
                store(slopes, place, step * load(slopes, place))
            slopes[stroke, VALUE] = cover[stroke]
        ends[region + 1] = stop


@inline
def _outline(
    own: Array,
    soft: bool,
    size: int,
    pixel: float,
    stroke: int,
    pixels: Array,
    cover: Array,
    slopes: Array,
) -> int:
    """Append one region's strokes, with the slopes of its cover. Return where they end."""
    lobes = SOFT_LOBES if soft else SHARP_LOBES
    radius, stretch, shear = math.exp(own[LOG_RADIUS]), own[STRETCH], own[SHEAR]
    softness, bulge, lean = (own[SOFTNESS], own[BULGE], own[LEAN]) if soft else (0.0, 0.0, 0.0)
    least = (_EDGE * pixel / radius) ** 2
    width, waves = math.sqrt(softness + least), 0.0
    for k in range(lobes, len(own) - 1, 2):
        waves += math.hypot(own[k], own[k + 1])
    reach = math.exp(min(waves, _WAVIEST))
    outside, inside = (1 + width) * reach, (1 - width) / reach
    even = math.sqrt(1 + stretch**2 + shear**2)  # keeps the area
    xx, xy, yy = (even - stretch) / radius, -shear / radius, (even + stretch) / radius
    rows = _span(-own[Y], outside * radius**2 * math.hypot(xx, xy), size, pixel)
    columns = _span(own[X], outside * radius**2 * math.hypot(yy, xy), size, pixel)
    for row in range(rows[0], rows[1]):
        y = ((size - 1) / 2 - row) * pixel - own[Y]
        for column in range(columns[0], columns[1]):
            x = (column - (size - 1) / 2) * pixel - own[X]
            u, v = xx * x + xy * y, xy * x + yy * y  # where the ellipse is the unit circle
            distance = math.sqrt(u * u + v * v) + 1e-9
            if distance >= outside:
                continue
            t, cos, sin, shrink, turning = 1.0, u / distance, v / distance, 1.0, 0.0
            if distance > inside:
                shrink, turning = _waves(own, lobes, cos, sin, slopes, stroke)
                t = min((1 - distance * shrink) / width, 1.0)
            if t <= -1:
                continue
            bell = 1 - t * t
            pixels[stroke] = row * size + column
            cover[stroke] = 0.5 + t * (0.75 - 0.25 * t * t) + bell * bell * (bulge + lean * t)
            by_t = bell * (0.75 - 4 * t * (bulge + lean * t) + bell * lean) / width
            outwards = by_t * shrink * distance  # by the log of the radius in this direction
            for place in range(2 * LANES * stroke, 2 * LANES * stroke + len(own), LANES):
                store(slopes, place, outwards * load(slopes, place) if t < 1 else fill(0))
            if t < 1:
                by_u = -by_t * shrink * (cos + turning * sin)
                by_v = -by_t * shrink * (sin - turning * cos)
                slopes[stroke, X] = -(by_u * xx + by_v * xy)
                slopes[stroke, Y] = -(by_u * xy + by_v * yy)
                slopes[stroke, LOG_RADIUS] = outwards + by_t * t * least / width
                by_even = (by_u * x + by_v * y) / even
                slopes[stroke, STRETCH] = (by_even * stretch - by_u * x + by_v * y) / radius
                slopes[stroke, SHEAR] = (by_even * shear - by_u * y - by_v * x) / radius
                if soft:
                    slopes[stroke, SOFTNESS] = -by_t * t / (2 * width)
                    slopes[stroke, BULGE], slopes[stroke, LEAN] = bell * bell, bell * bell * t
                    slopes[stroke, len(own) - 1] = 0  # half a pair
            stroke += 1
    return stroke


@inline
def _span(centre: float, reach: float, size: int, pixel: float) -> tuple[int, int]:
    middle = (size - 1) / 2 + centre / pixel
    return max(0, int(middle - reach / pixel)), min(size, int(middle + reach / pixel) + 1)


@inline
def _waves(
    own: Array, first: int, cos: float, sin: float, slopes: Array, stroke: int
) -> tuple[float, float]:
    """Return one over the radius in a direction, and its log's slope by the angle.

    Notes cos and sin.
    """
    total = turning = 0.0
    cos_k, sin_k, lobes = cos * cos - sin * sin, 2 * cos * sin, FEWEST_LOBES
    for k in range(first, len(own) - 1, 2):
        cos_k, sin_k = cos_k * cos - sin_k * sin, sin_k * cos + cos_k * sin
        total += own[k] * cos_k + own[k + 1] * sin_k
        turning += lobes * (own[k + 1] * cos_k - own[k] * sin_k)
        slopes[stroke, k], slopes[stroke, k + 1] = cos_k, sin_k
        lobes += 1
    return 1 - total * (1 - total * (1 / 2 - total * (1 / 6 - total * (1 / 24)))), turning
