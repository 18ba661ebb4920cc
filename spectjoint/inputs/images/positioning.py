"""Places an image on a scan's rows by the positions that their files state."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.files.stored import Stored
from spectjoint.findings import Code, Finding
from spectjoint.messages import Message
from spectjoint.physics.geometry import Geometry
from spectjoint.physics.resample import resample_affine

_OBLIQUE = 0.5  # degrees


def mirrored(stored: Stored) -> Stored:
    """Mirror an image left to right, about the scanner's axis."""
    affine = stored.affine
    if affine is not None and not stored.placed:
        affine = affine.copy()
        affine[0, 3] = -affine[0, 3] - affine[0, 2] * (stored.values.shape[-1] - 1)
    return replace(stored, values=stored.values[..., ::-1], affine=affine)


def placed(
    stored: Stored, path: Path, geometry: Geometry, smooth: bool, findings: list[Finding]
) -> Array | None:
    """Return one slice for each row, or None if the image is to be centred row by row."""
    affine = placement(stored, path, geometry, findings)
    if affine is None:
        return None
    values, is_ct = stored.values.reshape(_shape(stored)), stored.unit == "HU"
    shape, target = (geometry.rows, *geometry.grid.shape), geometry.affine()
    apart, mapping = (
        _middle(affine, values.shape) - _middle(target, shape),
        _mapping(affine, target),
    )
    covered, sideways = _covered_rows(mapping, shape, values.shape), np.hypot(*apart[:2])
    given = Message("{ct}", ct=path) if is_ct else Message("{image}", image=path)
    if not covered.any() or (is_ct and sideways > 5 * geometry.grid.width):
        raise InputError(
            "{given} does not cover the scan: their middles are {apart:.0f} mm apart. Give "
            "the CT that was taken with this scan",
            given=given,
            apart=np.linalg.norm(apart),
        )
    wanted = np.intersect1d(np.ravel(geometry.slices or 0), geometry.live_rows)
    if missed := np.count_nonzero(~covered[wanted]):
        findings.append(
            Finding(
                Code.IMAGE_TOO_SHORT,
                "{given} does not cover {missed} of the scan's rows, which get its end slices. "
                "The numbers in those rows are unreliable. It covers rows {first} to {last}: "
                "choose those with data.slices, or give a longer image.",
                given=given,
                missed=missed,
                first=covered.argmax(),
                last=np.flatnonzero(covered)[-1],
            )
        )
    is_off_axis = sideways > 10 * geometry.grid.pixel / 2
    is_off_rows = len(values) == geometry.rows and abs(apart[2]) > abs(target[2, 0]) / 2
    if stored.placed and not is_ct and (is_off_axis or is_off_rows):
        findings.append(
            Finding(
                Code.IMAGE_PLACED,
                "{image} is placed by its own position, {apart_mm:.3g} mm from where centring it "
                "on the scan would put it. If that is the wrong place, the numbers that rest on "
                "this image are wrong. Check that it is aligned with the scan.",
                image=path,
                apart_mm=np.linalg.norm(apart),
            )
        )
    return resample_affine(values, mapping, shape, smooth)


def placement(
    stored: Stored, path: Path, geometry: Geometry, findings: list[Finding]
) -> Array | None:
    """Return the image's affine in the scan's frame.

    It is None for an image that is matched row by row.
    """
    if stored.affine is None:
        findings += _spacing_findings(stored, path, geometry)
        return None
    shape, pixel = _shape(stored), 10 * geometry.grid.pixel
    own, tilt = _middle(stored.affine, shape), _tilt(stored.affine)
    off_axis = float(np.hypot(*own[:2]))
    by_position = stored.placed and geometry.position is not None
    if by_position and stored.unit != "HU" and _is_elsewhere(stored, geometry):
        by_position = False
        findings.append(
            Finding(
                Code.IMAGE_PLACED,
                "{image} misses the scan by its own position, so it is centred on the scan. If "
                "that is the wrong place, the numbers that rest on this image are wrong. Check "
                "that it is aligned with the scan.",
                image=path,
            )
        )
    elif stored.placed and not by_position and off_axis > pixel / 2:
        findings.append(
            Finding(
                Code.IMAGE_PLACED,
                "{image} has its middle {off_mm:.3g} mm from its origin, but the scan states no "
                "position, so it is centred on the axis. If that is the wrong place, the numbers "
                "that rest on this image are wrong. Check that the two are aligned.",
                image=path,
                off_mm=off_axis,
            )
        )
    shift = np.zeros(3) if by_position else _middle_of_scan(geometry) - own
    if not stored.placed and stored.stir and off_axis > 0.75 * max(stored.affine[0, 2], pixel):
        shift[:2] += own[:2]
        findings.append(
            Finding(
                Code.IMAGE_PLACED,
                "{image} is placed {off_mm:.3g} mm off the axis, by its first pixel offset. If "
                "that is the wrong place, the numbers that rest on this image are wrong. Check "
                "that it is aligned with the scan.",
                image=path,
                off_mm=off_axis,
            )
        )
    elif not (by_position or tilt > _OBLIQUE):
        if shape[0] in (1, geometry.rows, geometry.count) or not stored.thickness:
            findings += _spacing_findings(stored, path, geometry)
            return None
        if abs(stored.thickness / (geometry.row_height or 1) - 1) < 0.02:
            return None
        findings.append(
            Finding(
                Code.IMAGE_PLACED,
                "{image} has another slice spacing than the scan, and is centred along the axis. "
                "If that is the wrong place, the numbers that rest on this image are wrong. Check "
                "that it is aligned with the scan.",
                image=path,
            )
        )
    if tilt > _OBLIQUE:
        findings.append(
            Finding(
                Code.IMAGE_PLACED,
                "{image} is oblique by {degrees:.3g}°, and is resampled by its affine. That "
                "smooths it a little, and misplaces it if the header's tilt is wrong. Check that "
                "it is aligned with the scan.",
                image=path,
                degrees=tilt,
            )
        )
    return stored.affine + np.outer(shift, [0, 0, 0, 1])


def misses_the_scan(stored: Stored, geometry: Geometry) -> bool:
    """Tell whether, by its own position, the image has no row of the scan or lies beside it."""
    assert stored.affine is not None
    own, target, size = _shape(stored), geometry.affine(), geometry.grid.size
    gap = _middle(stored.affine, own) - _middle_of_scan(geometry)
    reach = (stored.affine[0, 2] * own[2] + target[0, 2] * size) / 2
    covered = _covered_rows(_mapping(stored.affine, target), (geometry.rows, size, size), own)
    return bool(not covered.any() or abs(gap[:2]).max() > reach)


def is_part_of_result(stored: Stored, geometry: Geometry) -> bool:
    """Tell whether its pixels are those of the result's own NIfTI files, and lie within them."""
    assert stored.affine is not None
    target, shape = geometry.affine(), (geometry.rows, *geometry.grid.shape)
    ends = stored.affine @ np.array([[0, 0, 0, 1], [*np.subtract(stored.values.shape, 1), 1]]).T
    places = np.linalg.solve(target[:, :3], ends - target[:, 3:]).T
    has_its_pixels = np.allclose(stored.affine[:, 1:3], target[:, 1:3], atol=1e-3)
    is_on_them = np.allclose(places[:, 1:], places[:, 1:].round(), atol=0.01)
    return bool(has_its_pixels and is_on_them and ((places > -0.5) & (places + 0.5 < shape)).all())


def is_unplaced_result(stored: Stored, geometry: Geometry) -> bool:
    """Tell whether the image has the scan's own grid, but with its axis and its top row at 0."""
    assert stored.affine is not None
    own = _middle(stored.affine, _shape(stored))
    at_zero = abs(np.append(own[:2], stored.affine[2, 3])).max() < 1e-3
    is_apart = abs(own - _middle_of_scan(geometry)).max() > abs(geometry.affine()[2, 0])
    return bool(_shape(stored) == (geometry.rows, *geometry.grid.shape) and at_zero and is_apart)


def _is_elsewhere(stored: Stored, geometry: Geometry) -> bool:
    return misses_the_scan(stored, geometry) or is_unplaced_result(stored, geometry)


def _shape(stored: Stored) -> tuple[int, ...]:
    """Return the image's numbers of slices, rows and columns."""
    return (1, *stored.values.shape)[-3:]


def _middle(affine: Array, shape: tuple[int, ...]) -> Array:
    return affine @ np.append((np.array(shape) - 1) / 2, 1)


def _middle_of_scan(geometry: Geometry) -> Array:
    return _middle(geometry.affine(), (geometry.rows, *geometry.grid.shape))


def _tilt(affine: Array) -> float:
    """Return the greatest angle between an axis of the image and the nearest of the patient's."""
    cosines = abs(affine[:, :3]).max(axis=0) / np.linalg.norm(affine[:, :3], axis=0)
    return float(np.degrees(np.arccos(min(cosines.min(), 1))))


def _mapping(affine: Array, target: Array) -> Array:
    """Return the mapping from the scan's indices to the image's."""
    return np.linalg.solve(affine[:, :3], target - np.outer(affine[:, 3], [0, 0, 0, 1]))


def _covered_rows(mapping: Array, shape: tuple[int, ...], own: tuple[int, ...]) -> Array:
    middle = (shape[1] - 1) / 2
    slices = mapping[0] @ [0, middle, middle, 1] + mapping[0, 0] * np.arange(shape[0])
    slack = 0.5 + abs(mapping[0, 0]) / 4
    return (slices > -slack) & (slices < own[0] - 1 + slack)


def _spacing_findings(stored: Stored, path: Path, geometry: Geometry) -> Iterator[Finding]:
    slices, *_ = _shape(stored)
    if slices != geometry.rows or slices < 2 or not (stored.thickness and geometry.row_height):
        return
    if abs(stored.thickness / geometry.row_height - 1) * slices > 0.5:
        yield Finding(
            Code.IMAGE_PLACED,
            "{image} has a slice spacing of {spacing_mm:.3g} mm, and the scan rows of "
            "{rows_mm:.3g} mm. They are matched one to one, so the image is stretched along the "
            "axis if both spacings are right. Check the header.",
            image=path,
            spacing_mm=10 * stored.thickness,
            rows_mm=10 * geometry.row_height,
        )
