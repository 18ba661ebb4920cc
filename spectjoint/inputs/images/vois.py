"""`evaluate.vois`: each volume of interest, as the share of each of the result's voxels in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.config.vois import Sphere
from spectjoint.errors import InputError
from spectjoint.files.arrays import file_format, read_array
from spectjoint.files.dicom import segments, structures
from spectjoint.files.dicom.dataset import read_dataset, text
from spectjoint.files.stored import Stored, reading
from spectjoint.findings import Code, Finding
from spectjoint.inputs.images.maps import MapRules, as_map, chosen_slices
from spectjoint.physics.geometry import Geometry
from spectjoint.physics.overlap import Box, Region, bounding_box, cropped, shares_on
from spectjoint.text import brief

_SPHERE_VOXELS = 80  # across
_NOTABLE_LOSS, _GRAZE = 0.02, 1e-3  # shares of a volume
_NAMES_SHOWN = 8


@dataclass(frozen=True)
class Voi:
    name: str
    box: Box  # of the result
    shares: Array  # within that
    lost: float  # the share of it that lies outside the result


def read_vois(given: str | Sequence[Sphere], rules: MapRules, findings: list[Finding]) -> list[Voi]:
    geometry = rules.geometry
    if isinstance(given, str):
        vois, owner = _from_file(Path(given), rules, findings), f" of {given}"
    else:
        spheres = (_sphere(sphere, number) for number, sphere in enumerate(given, 1))
        vois, owner = _placed(spheres, geometry, findings), ""
    if not vois:
        raise InputError(f"{given} holds no volume of interest. Check the file")
    if outside := [voi.name for voi in vois if voi.lost > 1 - _GRAZE]:
        raise InputError(
            f"{_listed(outside)}{owner}: lies outside the scan, which spans {_span(geometry)}. "
            "Leave that out, or check that it was drawn on this scan or its CT"
        )
    findings += [
        Finding(
            Code.VOI_OUTSIDE,
            "{share:.0%} of {name!r} lies outside the scan, and is not counted.",
            share=voi.lost,
            name=voi.name,
        )
        for voi in vois
        if voi.lost > _NOTABLE_LOSS
    ]
    return vois


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(map(brief, names[:_NAMES_SHOWN])) + more


def _span(geometry: Geometry) -> str:
    rows, last = np.intersect1d(geometry.slices or 0, geometry.live_rows), geometry.grid.size - 1
    first_row, last_row = (rows[0], rows[-1]) if len(rows) else (0, 0)
    ends = geometry.affine() @ np.array([[first_row, 0, 0, 1], [last_row, last, last, 1]]).T
    spans = (f"{a} {min(e):.0f} to {max(e):.0f}" for a, e in zip("xyz", ends, strict=True))
    return ", ".join(spans) + " mm"


def _sphere(sphere: Sphere, number: int) -> Region:
    step, half = 2 * sphere.radius_mm / _SPHERE_VOXELS, (_SPHERE_VOXELS - 1) / 2
    distances = np.linalg.norm(np.indices((_SPHERE_VOXELS,) * 3) - half, axis=0)
    shares = np.clip(half + 1 - distances, 0, 1).astype(np.float32)
    affine = np.column_stack([step * np.eye(3), np.subtract(sphere.centre_mm, step * half)])
    return Region(str(number if sphere.name is None else sphere.name), shares, affine)


def _from_file(path: Path, rules: MapRules, findings: list[Finding]) -> list[Voi]:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the label image, the RTSTRUCT or the SEG in it")
    if file_format(path) == "DICOM":
        with reading(path, "DICOM"):
            return _placed(_dicom_regions(path, rules, findings), rules.geometry, findings)
    stored = read_array(path, role="labels")
    labels = _labels(stored, path)
    if stored.placed and stored.affine is not None:
        regions = (cropped(str(n), stored.values == n, stored.affine) for n in labels)
        return _placed(regions, rules.geometry, findings)
    vois = []
    for label in labels:  # with no position, it is centred as a mask is
        mask = replace(stored, values=(stored.values == label).astype(np.float32), white=None)
        shares = as_map(mask, path, "mask", rules, labels=False, findings=findings)
        vois.append(_on_result(str(label), shares, shares.sum(dtype=float), rules.geometry))
    return vois


def _labels(stored: Stored, path: Path) -> list[int]:
    values = np.unique(stored.values)
    labels = values[values != 0]
    if (labels % 1).any() or (labels < 0).any() or len(labels) > limits.VOIS:
        found = f"holds {len(values):,} values from {values[0]:g} to {values[-1]:g}"
        wanted = f"0 for the background, and up to {limits.VOIS:,} whole numbers above it"
        raise InputError(f"{path} {found}. Give a label image: {wanted}")
    return list(map(int, labels))


def _dicom_regions(path: Path, rules: MapRules, findings: list[Finding]) -> Iterator[Region]:
    header = read_dataset(path, pixels=False)
    if (modality := header.get("Modality")) not in ("RTSTRUCT", "SEG"):
        raise InputError(f"{path} is neither an RTSTRUCT nor a SEG. Name one, or a label image")
    is_seg = modality == "SEG"
    frames = (
        {text(header, "FrameOfReferenceUID")} if is_seg else structures.frames_of_reference(header)
    )
    if rules.geometry.position is None:
        raise InputError(
            f"{path} is in a patient's frame, but the scan states no position. Draw a label image "
            "on the result's NIfTI file"
        )
    if rules.frame_of_reference and frames - {"", rules.frame_of_reference}:
        raise InputError(
            f"{path} has another frame of reference than the scan, so their positions cannot be "
            "compared. Draw it on this scan or its own CT, or register it and save it as NIfTI"
        )
    return (
        segments.segments(header, path) if is_seg else structures.structures(header, path, findings)
    )


def _placed(regions: Iterator[Region], geometry: Geometry, findings: list[Finding]) -> list[Voi]:
    affine, vois = geometry.affine(), []
    for region in regions:
        if not region.shares.any():
            findings.append(
                Finding(Code.VOI_EMPTY, "{name!r} is empty, and is left out.", name=region.name)
            )
            continue
        shares = shares_on(region, affine, (geometry.rows, *geometry.grid.shape))
        voxels = region.volume / abs(np.linalg.det(affine[:, :3]))
        vois.append(_on_result(region.name, shares, voxels, geometry))
    return vois


def _on_result(name: str, shares: Array, voxels: float, geometry: Geometry) -> Voi:
    """`voxels` is its whole volume, in the voxels of `shares`."""
    chosen = chosen_slices(shares, "mask", geometry)
    live = np.zeros_like(chosen)
    live[geometry.live_slices] = chosen[geometry.live_slices]
    rows_in_slice = len(geometry.slices[0]) if geometry.slices and len(chosen) < len(shares) else 1
    kept, box = rows_in_slice * live.sum(dtype=float), bounding_box(live)
    return Voi(name, box, live[box].copy(), 1 - kept / voxels if voxels else 1.0)
