"""The outlines of the volumes of interest over the source, in three planes through each."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectjoint.arrays import Array, Volume
from spectjoint.figures.drawing import SIDE_COLOUR, Sheet, drawing_on
from spectjoint.files.report_fields import VoiFields
from spectjoint.findings import Code, Finding
from spectjoint.physics.overlap import bounding_box

MOST_SHOWN = 32
_IN_ONE_COLUMN = 8
_SIDE, _GAP, _TEXT = 1.9, 0.12, 2.5  # inches: a picture, between two, and the text beside them
_WIDE, _HIGH = _TEXT + 4 * (_SIDE + _GAP) + 0.2, _SIDE + 0.3
_AROUND = 3.5  # cm beyond a volume, which shows any uptake that it could have reached
_MEASURED, _UNSETTLED, _START = "#00a03c", "#e00000", "#2070ff"
# The axis that each plane cuts, and the patient's sides at its left, right, top and bottom.
_PLANES = {"Transverse": (0, "RLAP"), "Coronal": (1, "RLHF"), "Sagittal": (2, "APHF")}


@dataclass(frozen=True)
class Outlined:
    """A volume of interest, as its shares of the source's voxels."""

    number: int  # of its row
    row: VoiFields
    shares: Volume
    start: Volume | None  # where an earlier CT's deformation put it

    @property
    def is_unsettled(self) -> bool:
        """Tell whether it was carried from a CT, and found no uptake."""
        return Code.VOI_NOT_SETTLED in self.row.get("findings", "").split()


def sheet(
    volumes: Iterable[Outlined],
    count: int,
    rows: int,
    source: Volume,
    affine: Array,
    findings: Sequence[Finding],
) -> bytes:
    """Return a PNG with a line of pictures for each of `count` volumes, of a table with `rows`."""
    columns = 1 if count <= _IN_ONE_COLUMN else 2
    lines = math.ceil(count / columns)
    caption = (
        "The solid outline is where a volume was measured. It is red if it was carried from an "
        "earlier CT and found no uptake. A dashed blue one is where the CT's deformation put it, "
        "before it settled. In each line, black is the volume's own highest voxel."
    )
    if count < rows:
        caption += f" {count} of {rows} volumes are shown; vois.nii.gz has all that are in view."
    size = columns * _WIDE, lines * _HIGH + 0.2
    with drawing_on(size, "Volumes of interest over the source", findings, caption) as page:
        for index, volume in enumerate(volumes):
            column, line = divmod(index, lines)
            _line(page, column * _WIDE, (lines - 1 - line) * _HIGH + 0.1, volume, source, affine)
    return page.png


def _line(
    page: Sheet, left: float, bottom: float, volume: Outlined, source: Volume, affine: Array
) -> None:
    """Draw a volume's numbers, its place in the whole scan, and three planes through it."""
    sides, order = np.linalg.norm(affine[:, :3], axis=0) / 10, -1 if affine[2, 0] > 0 else 1
    colour = _UNSETTLED if volume.is_unsettled else _MEASURED
    source, shares = source[::order], volume.shares[::order]  # the head goes at the top
    start = None if volume.start is None or volume.is_unsettled else volume.start[::order]
    inside = shares >= shares.max() / 2
    printable = repr(volume.row["name"])[1:-1]
    name = textwrap.fill(f"{volume.number}. {printable}", 26, max_lines=3, placeholder="…")
    ink = _UNSETTLED if volume.is_unsettled else "black"
    page.text(left + 0.2, bottom + _SIDE, name, va="top", weight="bold", color=ink)
    page.text(left + 0.2, bottom + _SIDE - 0.5, _numbers(volume), va="top", linespacing=1.5)

    def axes(place: int) -> Any:
        return page.axes(left + _TEXT + place * (_SIDE + _GAP), bottom, _SIDE, _SIDE)

    # The square root shows the body beside the hottest lesion.
    whole, front = axes(0), sides[[0, 2]]
    projection = np.sqrt(source.max(axis=1).clip(0))
    _picture(whole, projection, front, projection.max(), "Maximum intensity", "RLHF")
    _outline(whole, shares.max(axis=1), front, shares.max() / 2, colour, "solid")
    ends = np.array([(side.start, side.stop - 1) for side in bounding_box(inside)]) * sides[:, None]
    middle, half = ends.mean(axis=1), np.ptp(ends, axis=1).max() / 2 + _AROUND
    centre, top = _centre(inside, sides), source[inside].max()
    for place, (plane, (axis, letters)) in enumerate(_PLANES.items(), 1):
        own, steps = axes(place), np.delete(sides, axis)
        _picture(own, source.take(centre[axis], axis), steps, top, plane, letters)
        if start is not None:
            _outline(own, start.take(centre[axis], axis), steps, start.max() / 2, _START, "dashed")
        _outline(own, shares.take(centre[axis], axis), steps, shares.max() / 2, colour, "solid")
        y, x = np.delete(middle, axis)
        own.set(xlim=(x - half, x + half), ylim=(y + half, y - half))
    own.set_title(f"{plane}, {2 * half:.0f} cm across", size=8, pad=2, y=1)


def _numbers(volume: Outlined) -> str:
    row = volume.row
    lines = [f"{row['volume_ml']:.4g} mL"]
    if "activity_mbq" in row:
        lines.append(f"{row['activity_mbq']:.4g} MBq within the outline")
    if "recovered_mbq" in row:
        lines.append(f"{row['recovered_mbq']:.4g} MBq recovered")
    if "recovered_low_mbq" in row:
        lines[-1] += f",\n   from {row['recovered_low_mbq']:.3g} to {row['recovered_high_mbq']:.3g}"
    if "moved_mm" in row:
        lines.append(f"Settled after {row['moved_mm']:.0f} mm")
    return "\n".join([*lines, *row.get("findings", "").split()])


def _centre(inside: Array, sides: Array) -> Array:
    """Return the voxel deepest within the volume, whose centre of mass may lie outside it."""
    from scipy import ndimage  # slow to import

    box = bounding_box(inside)
    depth = ndimage.distance_transform_edt(np.pad(inside[box], 1), sides)
    deepest = np.argwhere(depth >= depth.max() - 1e-6)
    return deepest[len(deepest) // 2] - 1 + [side.start for side in box]


def _picture(axes: Any, values: Array, steps: Array, top: float, title: str, letters: str) -> None:
    """Show a plane, in cm from its first voxel's centre."""
    (above, left), (below, right) = -steps / 2, (np.array(values.shape) - 0.5) * steps
    extent = left, right, below, above
    axes.imshow(values, "gray_r", vmin=0, vmax=top or 1, extent=extent, interpolation="nearest")
    axes.set(xticks=[], yticks=[], facecolor="#dfe6ee", autoscale_on=False)  # beyond the scan
    axes.set_title(title, size=8, pad=2, y=1)
    places = (0.04, 0.5), (0.96, 0.5), (0.5, 0.94), (0.5, 0.05)
    for letter, place in zip(letters, places, strict=True):
        axes.text(*place, letter, transform=axes.transAxes, c=SIDE_COLOUR, ha="center", va="center")


def _outline(axes: Any, shares: Array, steps: Array, level: float, colour: str, style: str) -> None:
    closed = np.pad(shares, 1)
    y, x = ((np.arange(n) - 1) * step for n, step in zip(closed.shape, steps, strict=True))
    axes.contour(x, y, closed, [level], colors=colour, linestyles=style, linewidths=1.1)
