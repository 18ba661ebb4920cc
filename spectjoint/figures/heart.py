"""heart.png has a ventricle's slices and polar maps, in the order in which cardiologists read them.

Short-axis slices run from the apex to the base, vertical long-axis ones from the septum to the
lateral wall, and horizontal ones from the inferior wall to the anterior. Each image has one scale
for its slices, its polar map and its numbers, on which its highest segment is 100. A hot liver is
cut off.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectjoint.arrays import Array, Mask
from spectjoint.assess.segments import RINGS, Wall
from spectjoint.assess.ventricle import Image, Ventricle
from spectjoint.figures.drawing import SIDE_COLOUR, drawing_on
from spectjoint.findings import Finding

SLICES, _PIXELS = 8, 56  # in a row; and across each
_TILE, _LABELS, _GAP, _POLAR = 1.15, 1.25, 0.32, 4.0  # inches
_COLOURS, _TOP = "inferno", 110  # percent; parts of the highest segment exceed its mean


@dataclass(frozen=True)
class Reading:
    """A source under its name, with the ventricle's wall as sampled from it."""

    name: str
    image: Image
    wall: Wall

    @property
    def segments(self) -> Array:
        return self.wall.segments


@dataclass(frozen=True)
class SliceSeries:
    """A row of parallel slices."""

    title: str
    sides: tuple[str, ...]  # of each slice: its left, right, top and bottom
    places: Array  # (slices, rows, columns, 3)


def heart_png(
    ventricle: Ventricle, readings: Sequence[Reading], findings: Sequence[Finding]
) -> bytes:
    """Draw the slices and the polar map of each reading."""
    series = slice_series(ventricle, half_field(ventricle))
    high = max(len(series) * (len(readings) * _TILE + _GAP), len(readings) * _POLAR) + 0.1
    wide = _LABELS + SLICES * _TILE + _POLAR + 0.8
    x, y, z = 10 * ventricle.centre
    heading = f"The left ventricle, at x {x:z.0f}, y {y:z.0f}, z {z:z.0f} mm (LPS)"
    with drawing_on((wide, high), heading, findings) as sheet:
        top = high
        for row in series:
            top -= _GAP
            sheet.text(_LABELS, top + 0.06, row.title, size=10)
            for reading in readings:
                top -= _TILE
                sheet.text(_LABELS - 0.1, top + _TILE / 2, reading.name, ha="right", va="center")
                axes = sheet.axes(_LABELS, top, SLICES * _TILE, _TILE - 0.02)
                image = draw_slices(axes, reading, row)
        left = _LABELS + SLICES * _TILE + 0.75
        draw_scale(sheet.axes(left - 0.68, 0.1, 0.1, high - _GAP - 0.1), image)
        for number, reading in enumerate(readings, 1):
            bottom = high - number * high / len(readings) + (high / len(readings) - _POLAR) / 2
            draw_wall(
                sheet.axes(left + 0.45, bottom + 0.45, _POLAR - 1, _POLAR - 1, "polar"),
                reading.wall,
                f"{reading.name}: segments in % of the highest",
            )
    return sheet.png


def half_field(ventricle: Ventricle) -> float:
    """Return the cm from the middle of a slice to its edge that show the whole ventricle."""
    return max(1.9 * ventricle.radius, (ventricle.apex + ventricle.base) / 2 + 2)


def slice_series(ventricle: Ventricle, half: float) -> list[SliceSeries]:
    """Return the short-axis slices and both long axes', which reach `half` cm each way."""
    axis, (anterior, lateral) = ventricle.axis, ventricle.sides
    across, middle = (
        np.linspace(-half, half, _PIXELS),
        ventricle.middle,
    )
    through = np.linspace(-1, 1, SLICES) * ventricle.radius

    def slices(centres: Array, right: Array, up: Array) -> Array:
        return centres[:, None, None] + across[:, None] * right - across[:, None, None] * up

    along = ventricle.centre + np.outer(
        np.linspace(ventricle.apex, ventricle.width - ventricle.base, SLICES), axis
    )
    return [
        SliceSeries(
            "Short axis, from the apex to the base",
            ("Sep", "Lat", "Ant", "Inf"),
            slices(along, lateral, anterior),
        ),
        SliceSeries(
            "Vertical long axis, from the septum to the lateral wall",
            ("Base", "Apex", "Ant", "Inf"),
            slices(middle + np.outer(through, lateral), axis, anterior),
        ),
        SliceSeries(
            "Horizontal long axis, from the inferior wall to the anterior",
            ("Sep", "Lat", "Apex", "Base"),
            slices(middle + np.outer(through, anterior), lateral, axis),
        ),
    ]


def draw_scale(axes: Any, image: Any) -> None:
    """Draw the colour bar of what `draw_slices` returns."""
    bar = axes.figure.colorbar(image, axes, extend="max", extendfrac=0.015)
    bar.set_label("% of the highest segment", labelpad=0)


def draw_slices(axes: Any, reading: Reading, series: SliceSeries) -> Any:
    """Draw a row of slices, and return its image."""
    image = axes.imshow(
        np.hstack(list(reading.image.at(series.places, order=3))) * 100 / reading.wall.full,
        _COLOURS,
        vmin=0,
        vmax=_TOP,
        extent=(0, SLICES, 0, 1),
        aspect="auto",
        interpolation="bilinear",
    )
    axes.set_axis_off()
    axes.vlines(range(1, SLICES), 0, 1, "white", lw=1)
    places = (0.02, 0.5, "left"), (0.98, 0.5, "right"), (0.5, 0.93, "center"), (0.5, 0.06, "center")
    for side, (x, y, align) in zip(series.sides, places, strict=True):
        axes.text(x, y, side, color=SIDE_COLOUR, size=7, ha=align, va="center")
    return image


def draw_wall(axes: Any, wall: Wall, title: str) -> None:
    """Draw a polar map on the slices' scale."""
    numbers = [f"{value:.0f}" for value in wall.segments]
    draw_polar(axes, wall.polar, numbers, wall.touched, title, _COLOURS, (0, _TOP))
    if wall.touched.any():
        axes.set_xlabel("* touched by a hot organ, and left out of the scale", labelpad=0, size=8)


def draw_polar(
    axes: Any,
    polar: Array,
    numbers: Sequence[str],
    starred: Mask,
    title: str,
    colours: str,
    limits: tuple[float, float],
) -> Any:
    """Draw a polar map with a number in each segment, and return its mesh."""
    steps, angles = polar.shape
    edges = np.linspace(0, 2 * np.pi, angles + 1), np.linspace(0, len(RINGS), steps + 1)
    mesh = axes.pcolormesh(*edges, polar, cmap=colours, clim=limits)
    axes.set_theta_zero_location("N")
    axes.set_thetagrids([0, 90, 180, 270], ["Ant", "Sep", "Inf", "Lat"])
    axes.set(ylim=(0, len(RINGS)), yticks=[])
    axes.grid(False)
    axes.set_title(title, pad=8)
    labels = (number + "*" * bool(star) for number, star in zip(numbers, starred, strict=True))
    line = {"color": "black", "lw": 0.6}
    for outer, names in zip(range(len(RINGS), 0, -1), RINGS, strict=True):
        axes.plot(edges[0], np.full(angles + 1, outer), **line)
        for middle in np.arange(len(names)) * 2 * np.pi / len(names):
            is_apex, box = len(names) == 1, {"facecolor": "white", "alpha": 0.7, "lw": 0, "pad": 1}
            axes.text(
                middle,
                0 if is_apex else outer - 0.5,
                next(labels),
                ha="center",
                va="center",
                bbox=box,
            )
            if not is_apex:
                axes.plot([middle + np.pi / len(names)] * 2, [outer - 1, outer], **line)
    return mesh
