"""Places an image on a scan's rows by the positions that their files state."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.files.stored import Stored
from spectjoint.physics.geometry import Geometry
from spectjoint.physics.resample import resample_affine

_OBLIQUE = 0.5  # degrees


def mirrored(stored: Stored) -> Stored:
    """Left to right, about the scanner's axis."""
    affine = stored.affine
    if affine is not None and not stored.placed:
        affine = affine.copy()
        affine[0, 3] = -affine[0, 3] - affine[0, 2] * (stored.values.shape[-1] - 1)
    return replace(stored, values=stored.values[..., ::-1], affine=affine)


def placed(
    stored: Stored, path: Path, geometry: Geometry, smooth: bool, notes: list[str]
) -> Array | None:
    """One slice for each row; or None, for an image to be centred and matched row by row."""
    values, affine = stored.values.reshape(-1, *stored.values.shape[-2:]), stored.affine
    if affine is None:
        _check_spacing(stored, len(values), path, geometry, notes)
        return None
    shape, target = (geometry.rows, *geometry.grid.shape), geometry.affine()
    middle, own = _middle(target, shape), _middle(affine, values.shape)
    pixel, is_ct = 10 * geometry.grid.pixel, stored.unit == "HU"
    oblique = _tilt(affine) > _OBLIQUE
    by_position = stored.placed and geometry.position is not None
    if by_position and not is_ct and _is_elsewhere(affine, values.shape, target, shape):
        by_position = False
        notes.append(
            f"{path} misses the scan by its own position, so it is centred on the scan instead."
        )
    elif stored.placed and not by_position and np.hypot(*own[:2]) > pixel / 2:
        notes.append(
            f"{path} has its middle {np.hypot(*own[:2]):.3g} mm from its origin, but the scan "
            "states no position, so it is centred on the axis. Check that the two are aligned."
        )
    shift = np.zeros(3) if by_position else middle - own
    if not stored.placed and stored.stir and np.hypot(*own[:2]) > 0.75 * max(affine[0, 2], pixel):
        shift[:2] += own[:2]
        notes.append(
            f"{path} is placed {np.hypot(*own[:2]):.3g} mm off the axis, by its first pixel offset."
        )
    elif not (by_position or oblique):
        if len(values) in (1, geometry.rows, geometry.count) or not stored.thickness:
            _check_spacing(stored, len(values), path, geometry, notes)
            return None
        if abs(stored.thickness / (geometry.row_height or 1) - 1) < 0.02:
            return None
        notes.append(
            f"{path} has another slice spacing than the scan, and is centred along the axis."
        )
    if oblique:
        notes.append(f"{path} is oblique by {_tilt(affine):.3g}°, and is resampled by its affine.")
    mapping = _mapping(affine + np.outer(shift, [0, 0, 0, 1]), target)
    covered = _covered_rows(mapping, shape, values.shape)
    if not covered.any() or (is_ct and np.hypot(*(own - middle)[:2]) > 5 * geometry.grid.width):
        raise InputError(
            f"{path} does not cover the scan: their middles are {np.linalg.norm(own - middle):.0f} "
            "mm apart. Give the CT that was taken with this scan"
        )
    wanted = np.intersect1d(np.ravel(geometry.slices or 0), geometry.live_rows)
    if missed := np.count_nonzero(~covered[wanted]):
        notes.append(
            f"{path} does not cover {missed} of the scan's rows, which get its end slices. It "
            f"covers rows {covered.argmax()} to {np.flatnonzero(covered)[-1]}: see data.slices."
        )
    sideways = np.hypot(*(own - middle)[:2])
    moved = sideways > pixel / 2 or (
        len(values) == geometry.rows and abs(own - middle)[2] > abs(target[2, 0]) / 2
    )
    if by_position and moved and not is_ct:
        notes.append(
            f"{path} is placed by its own position, {np.linalg.norm(own - middle):.3g} mm from "
            "where centring it on the scan would put it."
        )
    return resample_affine(values, mapping, shape, smooth)


def _middle(affine: Array, shape: tuple[int, ...]) -> Array:
    return affine @ np.append((np.array(shape) - 1) / 2, 1)


def _tilt(affine: Array) -> float:
    """The greatest angle between one of the image's axes and the nearest of the patient's."""
    cosines = abs(affine[:, :3]).max(axis=0) / np.linalg.norm(affine[:, :3], axis=0)
    return float(np.degrees(np.arccos(min(cosines.min(), 1))))


def _mapping(affine: Array, target: Array) -> Array:
    """From the scan's indices to the image's."""
    return np.linalg.solve(affine[:, :3], target - np.outer(affine[:, 3], [0, 0, 0, 1]))


def _covered_rows(mapping: Array, shape: tuple[int, ...], own: tuple[int, ...]) -> Array:
    middle = (shape[1] - 1) / 2
    slices = mapping[0] @ [0, middle, middle, 1] + mapping[0, 0] * np.arange(shape[0])
    slack = 0.5 + abs(mapping[0, 0]) / 4
    return (slices > -slack) & (slices < own[0] - 1 + slack)


def _is_elsewhere(
    affine: Array, own: tuple[int, ...], target: Array, shape: tuple[int, ...]
) -> bool:
    """It has no row of the scan; or it is the scan's own grid, with its axis and top row at 0."""
    gap = _middle(affine, own) - _middle(target, shape)
    reach = (affine[0, 2] * own[2] + target[0, 2] * shape[2]) / 2
    if not _covered_rows(_mapping(affine, target), shape, own).any() or abs(gap[:2]).max() > reach:
        return True
    unplaced = own == shape and abs(np.append(_middle(affine, own)[:2], affine[2, 3])).max() < 1e-3
    return bool(unplaced and abs(gap).max() > abs(target[2, 0]))


def _check_spacing(
    stored: Stored, slices: int, path: Path, geometry: Geometry, notes: list[str]
) -> None:
    if slices != geometry.rows or slices < 2 or not (stored.thickness and geometry.row_height):
        return
    if abs(stored.thickness / geometry.row_height - 1) * slices > 0.5:
        notes.append(
            f"{path} has a slice spacing of {10 * stored.thickness:.3g} mm, and the scan rows of "
            f"{10 * geometry.row_height:.3g} mm. They are matched one to one: check the header."
        )
