"""Images that a config names (known maps, masks, truth), brought onto the rows and the grid."""

import itertools
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.files import interfile, metaimage, nrrd
from spectjoint.files.arrays import checked, file_format, open_volume, read_array, read_coarsely
from spectjoint.files.dicom import ct, folder, images
from spectjoint.files.dicom.dataset import image_kind, read_dataset
from spectjoint.files.report import digest_files
from spectjoint.files.stored import Stored, reading, upright
from spectjoint.files.volume_file import check_extent
from spectjoint.findings import Code, Finding
from spectjoint.inputs.images import positioning
from spectjoint.inputs.images.body_box import body_box
from spectjoint.inputs.images.hounsfield import check_hounsfield
from spectjoint.messages import Message
from spectjoint.physics import tissue
from spectjoint.physics.geometry import Geometry
from spectjoint.physics.resample import average_to, nearest_to, reframe

# The formats whose values may lie in a file of their own.
_HEADERS: dict[str, Any] = {
    "Interfile": interfile.Header,
    "MetaImage": metaimage.Header,
    "NRRD": nrrd.Header,
}
_AIR_AND_WATER = 500  # no attenuation reaches this, but Hounsfield units + 1024 do
_WHOLE_VOXELS = 2**25  # placing a map takes several copies of it, which must fit in 1 GB


@dataclass(frozen=True)
class MapRules:
    """The config's settings that apply to all of its images."""

    geometry: Geometry
    highest: float | None  # admissible value
    mirror: bool | None  # None: only STIR's images, beside a scanner's file
    frame_of_reference: str | None
    counts: Array | None = None  # of a scan's photopeak, as (views, rows, bins)
    maps: tuple[Path, ...] = ()  # the files and folders that it names for maps, masks and truth
    exports: tuple[Path, ...] = ()  # and those that it names for the scan and its volumes
    ct_files: tuple[Path, ...] = ()  # of the series that a batch may choose from


def _unfit(path: Path, cause: str) -> InputError:
    return InputError("{image} {cause}", image=path, cause=cause)


def digest_image(path: Path) -> str:
    """Return the digest of an image, with its data file if that lies beside a header."""
    header = _HEADERS.get(file_format(path))
    return digest_files(dict.fromkeys([path, header(path).data_file() if header else path]))


def is_mirrored(stored: Stored, rules: MapRules) -> bool:
    """Tell whether an image is to be mirrored, as `data.mirror_maps` says."""
    if rules.mirror is None:
        return stored.stir and rules.geometry.convention is not None
    return rules.mirror


def attenuation_values(stored: Stored, highest: float | None, path: Path) -> Array:
    """Return attenuations. In a picture of whole numbers, white is the highest admissible one."""
    if stored.white is None:
        return stored.values
    if highest is None:
        raise _unfit(path, "is a picture, whose white needs a value. Give admissible")
    return stored.values / stored.white * highest


def read_image(path: Path, role: str, rules: MapRules) -> Stored:
    """Read a map, a mask or a truth, and check its frame of reference against the scan's."""
    if not path.is_dir() and file_format(path) != "DICOM":
        return _read_file(path, role, rules.geometry)
    stored = _read_ct(path, role, rules) if _is_ct(path) else _read_nm(path, role)
    both_placed = stored.placed and rules.geometry.position is not None
    if both_placed and stored.frame and rules.frame_of_reference not in (None, stored.frame):
        if stored.unit == "HU":
            raise InputError(
                "{ct} has another frame of reference than the scan, so their positions cannot "
                "be compared. Give the scan's own CT, or register this one and save it as "
                "NIfTI in 1/cm",
                ct=path,
            )
        assumed = Finding(
            Code.IMAGE_PLACED,
            "{image} has another frame of reference than the scan, and is placed as if they "
            "shared one. If they do not, it lies in the wrong place, and the numbers that rest on "
            "it are wrong. Check that the two are aligned.",
            image=path,
        )
        return replace(stored, findings=(assumed,))
    return stored


def as_map(
    stored: Stored, path: Path, role: str, rules: MapRules, labels: bool, findings: list[Finding]
) -> Array:
    """Return a map, a source or a mask, with one slice for each row or chosen slice.

    With `labels` it is resampled by nearest pixel, so that no new values arise.
    """
    geometry = rules.geometry
    findings += stored.findings
    stored = replace(stored, values=_values(stored, path, role, rules))
    if is_mirrored(stored, rules):
        stored = positioning.mirrored(stored)
    smooth = not labels or stored.unit == "HU"
    if geometry.convention:
        placed = positioning.placed(stored, path, geometry, smooth, findings)
        if placed is not None:
            return placed
    stack = stored.values.reshape(-1, *stored.values.shape[-2:])
    if geometry.feet_first and stored.affine is not None and not stored.stir:
        stack = stack[::-1]  # reading put its head first
    if len(stack) not in (geometry.rows, geometry.count) and (role != "mask" or len(stack) > 1):
        chosen = ""
        if geometry.count != geometry.rows:
            chosen = f", or for each of the {geometry.count} slices"
        raise _unfit(
            path,
            f"has {len(stack)} slices. Give one for each of the data's "
            f"{geometry.rows} rows{chosen}",
        )
    stack = _on_grid(stack, stored.pixel, path, geometry, smooth, findings)
    return (
        np.broadcast_to(stack, (geometry.rows, *stack.shape[1:]))
        if len(stack) == 1 and role == "mask"
        else stack
    )


def chosen_slices(stack: Array, role: str, geometry: Geometry) -> Array:
    """Group a stack that has one slice for each row into the chosen slices."""
    if not geometry.slices or len(stack) != geometry.rows:
        return stack
    if geometry.slices == tuple((row,) for row in range(geometry.rows)):
        return stack
    grouped = stack[np.array(geometry.slices)]
    return grouped.sum(axis=1) if role == "source" else grouped.mean(axis=1)


def _read_file(path: Path, role: str, geometry: Geometry) -> Stored:
    """Read an image whole, unless it is a map on the voxels of a long, fine CT."""
    if geometry.convention and (file := open_volume(path)):
        check_extent(file.grid(), path)
        if role == "attenuation" and math.prod(file.shape) > _WHOLE_VOXELS:
            return read_coarsely(file, _finest_side(geometry))
    return read_array(path, role=role)


def _finest_side(geometry: Geometry) -> float:
    """Return the shortest side of the scan's voxels, in mm."""
    return 10 * min(geometry.grid.pixel, geometry.row_height or np.inf)


def _is_ct(path: Path) -> bool:
    if folder.is_export(path):
        return True
    with reading(path, "DICOM"):
        header = read_dataset(path, pixels=False)
        if header.get("Modality") == "CT":
            return True
        if header.get("Modality") == "NM" and image_kind(header) == "RECON TOMO":
            return False
    raise _unfit(path, "is neither a CT nor an NM RECON TOMO image. Name one of those")


def _read_nm(path: Path, role: str) -> Stored:
    stored = images.read_image(path, is_map=role == "attenuation")
    return replace(stored, values=checked(stored.values, path))


def _read_ct(path: Path, role: str, rules: MapRules) -> Stored:
    geometry = rules.geometry
    if role != "attenuation":
        raise _unfit(path, f"is read as a CT series. Name the {role}'s file")
    if geometry.position is None:
        raise _unfit(
            path,
            "is read as a CT, but the data states no position by which it could be placed. "
            "Register the CT with another tool, and save it as NIfTI in 1/cm",
        )
    rows, sides = geometry.live_rows, (0, geometry.grid.size - 1)
    indices = np.array(list(itertools.product((rows[0], rows[-1]), sides, sides, [1])))
    voxel = _finest_side(geometry)
    corners = indices @ geometry.affine().T
    if rules.counts is None:
        body = np.array([corners.min(axis=0) - voxel / 2, corners.max(axis=0) + voxel / 2])
    else:
        body = body_box(rules.counts.sum(axis=1, dtype=float), geometry)
    wanted = ct.Wanted(corners, body, voxel, rules.frame_of_reference, rules.ct_files)
    stored = ct.read_series(path, wanted)
    if len(stored.values) == 1 < len(rows) and not folder.is_export(path):
        raise _unfit(path, "is one slice of a CT. Name the folder of its series")
    stored = upright(stored)
    check_extent(stored, path)
    # Of a CT that misses the scan only an end slice was read, and placing it names that fault.
    if not positioning.misses_the_scan(stored, geometry):
        check_hounsfield(stored, path)
    return stored


def _values(stored: Stored, path: Path, role: str, rules: MapRules) -> Array:
    values, energy = stored.values, rules.geometry.energy
    if role == "attenuation" and stored.unit:
        if energy is None:
            kind = "Hounsfield units" if stored.unit == "HU" else "density, in g/dm3"
            found = f"holds {kind}, but the data states no energy window to convert them at"
            raise _unfit(path, f"{found}. Give the map in 1/cm")
        if stored.unit == "HU":
            return _attenuation_of_ct(stored, energy)
        return np.maximum(values, 0) * np.float32(tissue.soft_tissue(energy) / 1000)
    if role == "attenuation":
        values = attenuation_values(stored, rules.highest, path)
        if rules.geometry.convention and values.min() >= -50 and values.max() > _AIR_AND_WATER:
            raise _unfit(
                path,
                f"holds values up to {values.max():g}. They look like Hounsfield units + "
                "1024, a density in g/dm3 or a scaled map. Give the attenuation in 1/cm",
            )
    if values.min() < -0.05 * abs(values.max()):
        found = f"holds values down to {values.min():g}"
        raise _unfit(path, f"{found}. Give the {role} itself, not Hounsfield units or a difference")
    if role == "mask":
        values = (values > 0 if stored.white is None else values > values.max() / 2).astype("f4")
    return np.maximum(values, 0)


def _attenuation_of_ct(stored: Stored, energy: float) -> Array:
    from spectjoint.physics.ct import plain_ct  # slow to import

    assert stored.thickness and stored.pixel
    values = plain_ct(
        stored.values, (stored.thickness, *stored.pixel), stored.unenhanced
    ).hounsfield
    for image in values:  # in place, since a fine CT is large
        image[:] = tissue.from_hounsfield(image, energy)
    return values


def _on_grid(
    stack: Array,
    pixel: tuple[float, float] | None,
    path: Path,
    geometry: Geometry,
    smooth: bool,
    findings: list[Finding],
) -> Array:
    """Centre an image. Beside a scanner's file its pixel size counts; else it spans the grid."""
    grid = geometry.grid
    spans = np.multiply(pixel or 0, stack.shape[1:]) / grid.width
    found = Message(
        "{image} is {width:.3g} cm wide and the grid {grid:.3g}",
        image=path,
        width=spans.max() * grid.width,
        grid=grid.width,
    )
    if pixel and geometry.convention:
        if not 0.2 < spans.max() < 5:
            raise InputError("{widths}. Check the pixel size in its header", widths=found)
        if np.abs(spans - 1).max() > 1e-3 or stack.shape[1] != stack.shape[2]:
            return reframe(stack, (spans[0], spans[1]), grid.size, smooth)
    elif pixel and pixel != (0.1, 0.1) and min(abs(spans.max() * u - 1) for u in (1, 10)) > 0.01:
        findings.append(
            Finding(
                Code.IMAGE_PLACED,
                "{widths}. Plain data has no unit, so the image is taken to span the grid, "
                "whatever its pixel size. If it covers another width, it is stretched and does "
                "not match the data. Crop or pad it, or check grid.width.",
                widths=found,
            )
        )
    if stack.shape[1] != stack.shape[2]:
        raise _unfit(path, f"has shape {stack.shape}. Give a square image of the whole grid")
    return (average_to if smooth else nearest_to)(stack, grid.size).astype(np.float32)
