"""Where a scan lies in the patient's frame, from each head's position and orientation.

That frame runs to the patient's left, back and head, in mm. `files/vendors.py` has makers' rules.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.files.dicom.dataset import numbers, optional_number, text
from spectjoint.files.dicom.views import Views
from spectjoint.files.projections import Mirroring, ProjectionSet
from spectjoint.files.vendors import Origin
from spectjoint.findings import Code, Finding
from spectjoint.physics.geometry import Position
from spectjoint.text import brief

_AGREE = 10.0  # degrees


@dataclass(frozen=True)
class _Heads:
    """The positions that the heads state, across the axis, in mm."""

    corners: Array  # (heads, 2): ImagePositionPatient
    across: Array | None  # (heads, 2): the directions of their first views' rows
    half: float  # from the first bin to the middle
    pixel: float
    table_height: float | None

    @property
    def middles(self) -> Array:
        assert self.across is not None
        return self.corners + self.half * self.across

    def agree(self, points: Array) -> bool:
        return bool(np.ptp(points, axis=0).max() <= self.pixel)


def placed(projections: ProjectionSet, dataset: Any, views: Views) -> ProjectionSet:
    """Return the scan with its views turned upright, and its position if it states one."""
    items = {head: views.detectors[head] for head in views.heads if head < len(views.detectors)}
    orientations = {head: numbers(item, "ImageOrientationPatient") for head, item in items.items()}
    orientations = {
        head: cosines
        for head, cosines in orientations.items()
        if len(cosines) == 6 and cosines[:2].any() and np.isfinite(cosines).all()
    }
    if orientations:
        projections = _oriented(projections, dataset, orientations, views.head)
    corners = {head: numbers(item, "ImagePositionPatient") for head, item in items.items()}
    corners = {head: xyz for head, xyz in corners.items() if len(xyz) == 3 and max(abs(xyz)) < 1e6}
    if not corners:
        return _unplaced(projections, "no ImagePositionPatient")
    across = None
    if set(corners) <= set(orientations):
        rows = np.array([orientations[head][:2] for head in corners])
        across = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    stated, pixel = np.array(list(corners.values())), 10 * projections.bin_width
    half, height = pixel * (projections.counts.shape[-1] - 1) / 2, float(stated[0, 2])
    table_height = optional_number(views.rotations[0], "TableHeight")
    heads = _Heads(stated[:, :2], across, half, pixel, table_height)
    return _positioned(projections, heads, height, text(dataset, "Manufacturer"))


def _positioned(
    projections: ProjectionSet, heads: _Heads, height: float, manufacturer: str
) -> ProjectionSet:
    vendor = projections.vendor
    if vendor and vendor.origin and _fits(vendor.origin, heads):
        origin, rule = vendor.origin, f"{vendor.origin.value} ({vendor.name}: {vendor.evidence})"
        doubt = (
            None
            if vendor.origin_is_checked
            else f"{vendor.name}'s position convention was never checked against a CT"
        )
    elif guessed := _guess(heads):
        origin, rule = guessed, f"{guessed.value} (assumed from the values)"
        if vendor and vendor.origin:
            doubt = f"its ImagePositionPatient is not as {vendor.name} writes it"
        elif manufacturer:
            doubt = (
                f"the position convention of its manufacturer, {brief(manufacturer)}, is not known"
            )
        else:
            doubt = "it names no Manufacturer"
    else:
        return _unplaced(projections, "no ImageOrientationPatient")
    if origin == Origin.TABLE and heads.table_height is None:
        return _unplaced(projections, "no TableHeight")
    projections = replace(
        projections, position=Position((*_axis(origin, heads).round(3).tolist(), height), rule)
    )
    if doubt is None:
        return projections
    return projections.with_findings(
        Finding(
            Code.POSITION_ASSUMED,
            "Patient coordinates in {scan} may be offset, because {doubt}. Activities are not "
            "affected. Check the alignment once against a CT.",
            scan=projections.path,
            doubt=doubt,
        )
    )


def _unplaced(projections: ProjectionSet, lack: str) -> ProjectionSet:
    return projections.with_findings(
        Finding(
            Code.NO_POSITION,
            "{scan} states {lack}, so its position is not known. The axis is put at x = y = 0 and "
            "the first row at z = 0, in a frame of reference of its own: it will not overlay a "
            "CT. Activities are not affected. To fuse the result with a CT, register the two in a "
            "viewer.",
            scan=projections.path,
            lack=lack,
        )
    )


def _fits(origin: Origin, heads: _Heads) -> bool:
    """Tell whether the values could have been written by this rule."""
    if origin == Origin.TABLE:
        return bool(abs(heads.corners).max() <= heads.pixel)
    if origin in (Origin.CORNER, Origin.CORNER_X):
        return heads.agree(heads.corners)
    return heads.across is not None and heads.agree(heads.middles)


def _guess(heads: _Heads) -> Origin | None:
    if heads.table_height is not None and _fits(Origin.TABLE, heads):
        return Origin.TABLE
    # One head fits any rule. A couch is not far to one side, and an axis is often at the origin.
    corner_is_centred = abs(_axis(Origin.CORNER, heads)).max() <= heads.pixel
    if len(heads.corners) == 1 and corner_is_centred:
        return Origin.CORNER
    if heads.across is None:
        return None
    if len(heads.corners) == 1:
        (view_x, _), (corner_x, _) = _axis(Origin.FIRST_VIEW, heads), _axis(Origin.CORNER, heads)
        if abs(view_x) > abs(corner_x) + heads.half / 2:
            return Origin.CORNER
    for origin in (Origin.FIRST_VIEW, Origin.CORNER):
        if _fits(origin, heads):
            return origin
    return Origin.CENTRAL_RAYS


def _axis(origin: Origin, heads: _Heads) -> Array:
    """Return the x and y of the axis of rotation."""
    x, y = heads.corners[0]
    if origin == Origin.TABLE:
        return np.array([0.0, -(heads.table_height or 0.0)])
    if origin == Origin.CORNER:
        return np.array([x + heads.half, y + heads.half])
    if origin == Origin.CORNER_X:
        return np.array([x + heads.half, 0.0])
    middle = heads.middles.mean(axis=0)
    if origin == Origin.FIRST_VIEW:
        return middle
    assert heads.across is not None
    # The point nearest to every head's central ray; between two opposite heads, the middle.
    sideways = ((heads.middles - middle) * heads.across).sum(axis=1)
    return middle + np.linalg.lstsq(heads.across, sideways, rcond=0.1)[0]


def _oriented(
    projections: ProjectionSet, dataset: Any, orientations: dict[int, Array], head_of: Array
) -> ProjectionSet:
    """A camera at α that has the head at the top sees rows run along (−cos α, sin α, 0)."""
    first = min(orientations)
    *_, column_z = orientations[first]
    feet_first = bool(column_z > 0.5)
    if feet_first:  # upside down, a view's bins run the other way too
        projections = replace(projections.rearranged(lambda v: v[..., ::-1]), feet_first=True)
    starts, turns = {}, {}
    for head, (row_x, row_y, *_) in orientations.items():
        seen_from = np.degrees(np.arctan2(row_y, -row_x)) + (180 if feet_first else 0)
        starts[head] = projections.starts[head_of == head][0]
        turns[head] = (seen_from - starts[head] + 180) % 360 - 180
    lying = text(dataset, "PatientPosition").upper() or "HFS"
    turned_over = _is_turned_over(dataset, lying)
    # Some writers state the gantry's angle, and not the angle about the patient.
    may_be_the_gantrys = feet_first or turned_over or lying != "HFS"
    if opposed := [head for head, turn in turns.items() if abs(turn) > 180 - _AGREE]:
        every = len(opposed) == len(turns)
        views = np.full(len(head_of), True) if every else np.isin(head_of, opposed)
        mirroring = Mirroring(views, every and not turned_over, every and may_be_the_gantrys)
        return replace(projections, mirroring=mirroring)
    if abs(turns[first]) < _AGREE:
        return projections
    outcome = "StartAngle is used; data.start_angle overrides it"
    if may_be_the_gantrys:
        outcome = "The patient is not head first and supine, so the orientation is used"
        projections = replace(projections, starts=projections.starts + turns[first])
    return projections.with_findings(
        Finding(
            Code.ORIENTATION,
            "{scan}: by its ImageOrientationPatient the first view is from {oriented:.0f}°, and "
            "by its StartAngle from {start:.0f}°. {outcome}. If that is the wrong one, the images "
            "are turned about the long axis: check that the patient's front is at the top.",
            scan=projections.path,
            oriented=(starts[first] + turns[first]) % 360,
            start=starts[first] % 360,
            outcome=outcome,
        )
    )


def _is_turned_over(dataset: Any, lying: str) -> bool:
    """Tell whether the patient lay prone, or on one side."""
    modifiers = [
        text(modifier, "CodeMeaning").lower()
        for code in dataset.get("PatientOrientationCodeSequence") or ()
        for modifier in code.get("PatientOrientationModifierCodeSequence") or ()
    ]
    return lying not in ("HFS", "FFS") or any("prone" in m or "decubitus" in m for m in modifiers)
