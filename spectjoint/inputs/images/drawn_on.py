"""Decides whether a label image was drawn on the earlier CT or on the scan, from their headers."""

from dataclasses import dataclass, replace
from enum import IntEnum, auto
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.config.vois import DrawnOn
from spectjoint.errors import InputError
from spectjoint.files.stored import Stored, upright
from spectjoint.files.volume_file import SAME_PLACE, corners, farthest_apart
from spectjoint.inputs.images import positioning
from spectjoint.inputs.images.ct_vois import CtGrid
from spectjoint.messages import Message
from spectjoint.physics.geometry import Geometry

_ON_LATTICE = 0.02  # of a voxel
# Of the smaller of two boxes. Frames that merely have their origins in common share a quarter.
_LEAST_OVERLAP = 0.3


@dataclass(frozen=True)
class Places:
    """A label image's affine on the CT and on the scan, for each that it may be drawn on."""

    on_ct: Array | None
    on_scan: Stored | None  # the image's grid, which is still to be placed as a map would be


class _Match(IntEnum):
    """How a label image lies on a CT's grid, from the weakest evidence to the strongest."""

    NONE = 0
    PART = auto()  # cropped, on its voxels
    ROUGHLY_ALL = auto()  # its field to within a voxel, as resampling leaves it
    ALL = auto()


def places_of(
    labels: Stored, path: Path, ct: CtGrid | None, geometry: Geometry, told: DrawnOn
) -> Places:
    """Go by the voxels that the image shares with either; failing that, by where it lies."""
    if labels.affine is None or labels.values.ndim != 3:
        if told == "earlier_ct":
            raise _not_on_ct(path)
        return Places(None, labels)
    ct = None if told == "scan" else ct
    on_ct = _on_grid_of(labels, path, ct) if ct else None
    forms = [replace(labels, affine=form, qform=None) for form in _forms(labels)]
    on_result = next((form for form in forms if _has_voxels_of_result(form, geometry)), None)
    if told == "earlier_ct":
        on_result = None
    if on_ct is not None or on_result:
        return Places(on_ct, on_result)

    own = _box(labels.affine, labels.values.shape)
    with_ct = 0.0
    if ct and labels.placed:
        with_ct = max(_overlap(own, _box(form, ct.shape)) for form in _forms(ct))
    with_scan = _overlap(own, _box(geometry.affine(), (geometry.rows, *geometry.grid.shape)))
    if told == "earlier_ct":
        with_scan = 0
    may_be_on_ct = with_ct >= _LEAST_OVERLAP or with_ct > with_scan
    if labels.qform is not None:
        # A scan that states no position has its images centred, so a shift changes nothing.
        is_shift = np.allclose(labels.qform[:, :3], labels.affine[:, :3], atol=1e-3)
        if may_be_on_ct or geometry.position or not is_shift:
            raise _two_places(Message("{vois}", vois=path), labels.affine, labels)
    if ct and may_be_on_ct and ct.qform is not None:
        raise _two_places(Message("the earlier CT"), ct.affine, ct)
    if told == "earlier_ct" and not may_be_on_ct:
        raise _not_on_ct(path)
    may_be_on_scan = with_scan >= _LEAST_OVERLAP or not may_be_on_ct
    return Places(labels.affine if may_be_on_ct else None, labels if may_be_on_scan else None)


def _forms(image: Stored | CtGrid) -> list[Array]:
    return [form for form in (image.affine, image.qform) if form is not None]


def _has_voxels_of_result(labels: Stored, geometry: Geometry) -> bool:
    return positioning.is_part_of_result(labels, geometry) or positioning.is_unplaced_result(
        labels, geometry
    )


def _on_grid_of(labels: Stored, path: Path, ct: CtGrid) -> Array | None:
    """Return the affine that puts a label image on the CT's voxels, if it has their grid.

    A program that draws on a CT copies either its sform or its qform, so each is tried.
    """
    assert labels.affine is not None
    shape, found = labels.values.shape, []
    for own in _forms(labels):
        for theirs in _forms(ct):
            turn = ct.affine[:, :3] @ np.linalg.inv(theirs[:, :3])
            moved = turn @ own + np.outer(ct.affine[:, 3] - turn @ theirs[:, 3], [0, 0, 0, 1])
            found.append((_match(replace(labels, affine=moved), ct), moved))
    best = max(match for match, _ in found)
    first, *others = (moved for match, moved in found if match == best)
    if not best:
        return None
    has_copied_both = len(found) == 4 and found[0][0] == found[3][0] == best
    if not has_copied_both and any(farthest_apart(first, o, shape) > SAME_PLACE for o in others):
        if ct.qform is not None:
            raise _two_places(Message("the earlier CT"), ct.affine, ct)
        raise _two_places(Message("{vois}", vois=path), labels.affine, labels)
    return first


def _match(labels: Stored, ct: CtGrid) -> _Match:
    labels = upright(labels)
    assert labels.affine is not None
    steps = np.linalg.solve(labels.affine[:, :3], ct.affine[:, :3])
    blocks = steps.diagonal()
    if abs(steps - np.diag(blocks)).max() > _ON_LATTICE * abs(blocks).max():
        return _Match.NONE
    # The CT's faces, in the label image's voxels from its own first face.
    origin = np.linalg.solve(labels.affine[:, :3], ct.affine[:, 3] - labels.affine[:, 3])
    first = origin + (1 - blocks) / 2
    spare = np.array([-first, first + blocks * ct.shape - labels.values.shape])
    slack = np.maximum(blocks, 1)
    if (abs(spare) <= slack).all():
        return _Match.ALL if abs(spare).max() < _ON_LATTICE else _Match.ROUGHLY_ALL
    is_whole = abs(np.array([first, blocks]) - np.rint([first, blocks])).max() < _ON_LATTICE
    return _Match.PART if is_whole and (spare >= -slack).all() else _Match.NONE


def _box(affine: Array, shape: tuple[int, ...]) -> Array:
    ends = corners(affine, shape)
    return np.array([ends.min(axis=0), ends.max(axis=0)])


def _overlap(one: Array, other: Array) -> float:
    """Return the share of the smaller of two boxes that lies within the other."""
    common = (np.minimum(one[1], other[1]) - np.maximum(one[0], other[0])).clip(0)
    return float(common.prod() / min(np.ptp(box, axis=0).prod() for box in (one, other)))


def _not_on_ct(path: Path) -> InputError:
    return InputError(
        "{vois} has no position within the earlier CT, though evaluate.vois_drawn_on says "
        "that it was drawn on it. Save it in that CT's frame, as NIfTI or NRRD",
        vois=path,
    )


def _two_places(which: Message, sform: Array, image: Stored | CtGrid) -> InputError:
    assert image.qform is not None
    shape = image.shape if isinstance(image, CtGrid) else image.values.shape
    return InputError(
        "{which} has a qform that contradicts its sform, by up to {apart_mm:.0f} mm, and "
        "nothing shows which of them the volumes follow. They could be measured in the wrong "
        "place. Save that file with the right position in both fields",
        which=which,
        apart_mm=farthest_apart(sform, image.qform, shape),
    )
