"""A sheet with one patient's stress scan over the rest scan, corrected and then uncorrected.

Each scan is cut along its own ventricle's axis, and has its own scale, on which its highest segment
is 100. Both are drawn at one magnification, so that a cavity which widens at stress looks wider.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from spectjoint.assess.ventricle import Ventricle
from spectjoint.figures import heart
from spectjoint.figures.drawing import Sheet, drawing_on
from spectjoint.figures.heart import Reading
from spectjoint.findings import Finding

_TILE, _LABELS, _GAP, _TITLE, _BAR = 1.05, 0.8, 0.3, 0.45, 0.9  # inches
_POLAR, _AROUND = 2.45, 0.5  # a polar map's diameter, and the room for its labels
_SLICES_HIGH = 3 * (2 * _TILE + _GAP)
_MOST_DIFFERENCE = 50  # percentage points
_STATES = "Stress", "Rest"
_CAPTION = (
    "Each image is in percent of its own highest segment. In the difference, red is lower at "
    "stress than at rest, as a reversible defect is. A fixed defect does not show there."
)


@dataclass(frozen=True)
class Scan:
    """A scan's ventricle, with its corrected and its uncorrected image, or one of them."""

    ventricle: Ventricle
    readings: Sequence[Reading]


def stress_rest_png(stress: Scan, rest: Scan, heading: str, findings: Sequence[Finding]) -> bytes:
    """Draw the slices, both polar maps and their difference, for each kind of image."""
    kinds = list(zip(stress.readings, rest.readings, strict=False))
    half = max(heart.half_field(scan.ventricle) for scan in (stress, rest))
    series = [heart.slice_series(scan.ventricle, half) for scan in (stress, rest)]
    wide = _LABELS + heart.SLICES * _TILE + _BAR
    high = _TITLE + _SLICES_HIGH + _POLAR + 2.6 * _AROUND
    with drawing_on((len(kinds) * wide, high), heading, findings, _CAPTION) as sheet:
        for column, readings in enumerate(kinds):
            left, top = column * wide + _LABELS, high - _TITLE
            name = " and ".join(dict.fromkeys(reading.name for reading in readings))
            middle = left + heart.SLICES * _TILE / 2
            sheet.text(middle, top + 0.1, name, ha="center", size=13, weight="bold")
            for rows in zip(*series, strict=True):
                top -= _GAP
                sheet.text(left, top + 0.06, rows[0].title, size=10)
                for state, reading, row in zip(_STATES, readings, rows, strict=True):
                    top -= _TILE
                    sheet.text(left - 0.1, top + _TILE / 2, state, ha="right", va="center", size=11)
                    axes = sheet.axes(left, top, heart.SLICES * _TILE, _TILE - 0.02)
                    image = heart.draw_slices(axes, reading, row)
            right = left + heart.SLICES * _TILE + 0.12
            heart.draw_scale(sheet.axes(right, top, 0.1, _SLICES_HIGH - _GAP), image)
            _bar(sheet.axes(right, _AROUND, 0.1, _POLAR), _polar_maps(sheet, left, *readings))
    return sheet.png


def _polar_maps(sheet: Sheet, left: float, stress: Reading, rest: Reading) -> Any:
    """Draw the three maps, and return the last one's colours."""
    step = (heart.SLICES * _TILE + 0.35) / 3
    maps = [
        sheet.axes(left - 0.15 + index * step, _AROUND, _POLAR, _POLAR, "polar")
        for index in range(3)
    ]
    for axes, state, reading in zip(maps, _STATES, (stress, rest), strict=False):
        heart.draw_wall(axes, reading.wall, state)
    # The numbers are the differences of those that the other two maps show.
    points = (rest.segments.round() - stress.segments.round()).astype(int)
    mesh = heart.draw_polar(
        maps[2],
        rest.wall.polar - stress.wall.polar,
        [f"{value:+d}" if value else "0" for value in points],
        stress.wall.touched | rest.wall.touched,
        "Rest − stress",
        "RdBu_r",
        (-_MOST_DIFFERENCE, _MOST_DIFFERENCE),
    )
    # Between two maps there is room for no more than one side's name.
    for axes in maps[1:]:
        axes.set_thetagrids([0, 180], ["Ant", "Inf"])
    return mesh


def _bar(axes: Any, colours: Any) -> None:
    bar = axes.figure.colorbar(colours, axes, extend="both", extendfrac=0.03)
    bar.set_label("rest − stress, percentage points", labelpad=0)
