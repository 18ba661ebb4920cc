"""A CT series in Hounsfield units at 120 kV: only where a scan needs it, and only as finely."""

import itertools
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array, Mask
from spectjoint.errors import bad_file
from spectjoint.files.dicom.ct_choice import choose_series
from spectjoint.files.dicom.ct_slices import Slice, check_alike, find_series
from spectjoint.files.dicom.pixels import some_stored_frames
from spectjoint.files.stored import Stored, check_size, reading
from spectjoint.findings import Code, Finding
from spectjoint.physics.tissue import AIR, USUAL_KILOVOLTS, at_usual_voltage
from spectjoint.text import brief

_TISSUE, _BONE = -400.0, 300.0  # Hounsfield units: the least of solid tissue, and of dense bone
_OVERSAMPLING = 1.5  # at least this many of the voxels that are kept span one of the scan's
_THICKER_THAN_A_COUCH = 30.0  # mm
_LONGEST_GRAZE = 40.0  # mm along the field's edge, that a body may touch
_CUT_SLICES = 0.05  # the share in which it may touch more


@dataclass(frozen=True)
class Wanted:
    """The part of a CT that a scan needs. With no `corners` and no `body`, that is all of it."""

    corners: Array | None  # (8, 3): of its volume, in mm
    body: Array | None  # (2, 3): the lowest and the highest corner of the body's box, in mm
    voxel: float  # mm
    frame_of_reference: str | None
    files: tuple[Path, ...] = ()  # of the series that a batch may choose from, likeliest first


def read_series(path: Path, wanted: Wanted) -> Stored:
    """Slices at one position are averaged, and uneven ones are interpolated to even steps."""
    series = find_series(path, wanted.frame_of_reference, wanted.files)
    slices, findings = choose_series(series, wanted.body, path, unattended=bool(wanted.files))
    check_alike(slices, path)
    slices = _needed(slices, wanted)
    first = slices[0]
    if not min(first.spacing) * np.linalg.norm(first.normal) > 1e-6:
        raise bad_file(path, "its PixelSpacing or orientation is impossible. Export it again.")
    heights, levels = np.unique(_heights(slices).round(2), return_inverse=True)
    corners = np.empty((len(heights), 3))
    corners[levels] = [one.corner for one in slices]
    step = first.normal * (first.thickness or 1)
    if len(heights) > 1:
        step = (corners[-1] - corners[0]) / (len(heights) - 1)
    sizes = np.array([np.linalg.norm(step), *first.spacing])
    blocks = np.clip(wanted.voxel / _OVERSAMPLING // sizes, 1, (len(heights), *first.shape))
    along, down, across = blocks.astype(int).tolist()
    shares = _shares(heights, along)[:, levels] / np.bincount(levels)[levels]
    shape = len(shares), first.shape[0] // down, first.shape[1] // across
    check_size(shape, path)

    values, outside = np.zeros(shape, np.float32), np.zeros(shape[1:], bool)
    checksums: dict[int, set[int]] = defaultdict(set)
    for number, (image, padding) in enumerate(_images(slices)):
        checksums[levels[number]].add(zlib.crc32(image.tobytes()))
        outside |= _block_means(padding, down, across) > 0
        reduced = _block_means(image, down, across)
        for target in np.flatnonzero(shares[:, number]):
            values[target] += np.float32(shares[target, number]) * reduced

    directions = np.column_stack([step, *(first.orientation[::-1] * first.spacing[:, None])])
    corner = corners[0] + directions @ (np.array([along, down, across]) - 1) / 2
    affine = np.column_stack([directions * (along, down, across), corner])
    findings += [*_unit_findings(path, first.unit, values), *_gap_findings(path, heights)]
    if values.max() > _BONE and not all(one.beam_energy for one in slices):
        findings.append(
            Finding(
                Code.CT_VOLTAGE,
                "{ct} states no tube voltage (KVP) that a CT can have, so {usual:g} kV is "
                "assumed. If it was taken at 80 kV, its bone attenuates about 10% too much. Soft "
                "tissue is not affected. Export it with that field.",
                ct=path,
                usual=USUAL_KILOVOLTS,
            )
        )
    if enhanced := any(one.has_contrast for one in slices):
        findings.append(
            Finding(
                Code.CT_CONTRAST,
                "{ct} has contrast agent, by its header. Organs, large vessels and gut that hold "
                "it count as soft tissue. In thin vessels and beside bone it is taken for bone, "
                "which raises the activity there a little. Use a CT without it where there is one.",
                ct=path,
            )
        )
    if repeated := sum(1 for found in checksums.values() if len(found) > 1):
        findings.append(
            Finding(
                Code.CT_SLICES,
                "{ct} has unlike slices at the same position, in {places} places: it holds "
                "several acquisitions or phases. They are averaged, which blurs the attenuation "
                "map wherever the patient moved or breathed. To use one, keep only the files with "
                "its AcquisitionNumber.",
                ct=path,
                places=repeated,
            )
        )
    if _cuts_the_body(values, outside, first.spacing * (down, across), first.diameter):
        findings.append(
            Finding(
                Code.CT_CUT_OFF,
                "{ct} cuts the body off at the edge of its field of view. The rest is taken for "
                "air, so the activity comes out low. Reconstruct the CT with a wider field.",
                ct=path,
            )
        )
    return Stored(
        values,
        affine=affine,
        placed=True,
        unit="HU",
        unenhanced=not enhanced,
        frame=first.frame_of_reference,
        patient=first.patient,
        findings=tuple(findings),
        parts=tuple(dict.fromkeys(one.path for one in slices)),
    )


def _heights(slices: list[Slice]) -> Array:
    return (np.array([one.corner for one in slices]) * slices[0].normal).sum(axis=1)


def _needed(slices: list[Slice], wanted: Wanted) -> list[Slice]:
    """Keep the slices through the scan's volume and the next on each side, from the feet up."""
    heights = _heights(slices)
    reach = heights if wanted.corners is None else wanted.corners @ slices[0].normal
    lowest = heights.max(where=heights <= reach.min() - wanted.voxel, initial=heights.min())
    highest = heights.min(where=heights >= reach.max() + wanted.voxel, initial=heights.max())
    order = np.argsort(heights, kind="stable")
    return [slices[index] for index in order if lowest <= heights[index] <= highest]


def _shares(heights: Array, block: int) -> Array:
    """Return what each height gives to each new slice, which is the mean of `block` even steps."""
    count = len(heights)
    places = np.interp(np.linspace(heights[0], heights[-1], count), heights, np.arange(count))
    if abs(places - np.arange(count)).max() < 0.05:
        places = np.arange(count, dtype=float)
    blocks = np.pad(places, (0, -count % block), mode="edge").reshape(-1, block, 1)
    return np.array([np.maximum(1 - abs(run - np.arange(count)), 0).mean(axis=0) for run in blocks])


def _images(slices: list[Slice]) -> Iterator[tuple[Array, Mask]]:
    """Return each in Hounsfield units, with air for its padding; and where that padding is."""
    for path, group in itertools.groupby(slices, key=lambda one: one.path):
        frames = list(group)
        with reading(path, "DICOM"):
            stored = some_stored_frames(path, [one.index for one in frames])
            for one, image in zip(frames, stored, strict=True):
                padding = np.zeros(one.shape, bool)
                if one.padding:
                    padding = (image >= one.padding[0]) & (image <= one.padding[1])
                hounsfield = image * np.float32(one.slope) + np.float32(one.intercept)
                if one.beam_energy:
                    hounsfield = at_usual_voltage(hounsfield, one.beam_energy)
                yield np.where(padding, np.float32(AIR), np.maximum(hounsfield, AIR)), padding


def _block_means(image: Array, down: int, across: int) -> Array:
    rows, columns = image.shape[0] // down, image.shape[1] // across
    blocks = image[: rows * down, : columns * across].reshape(rows, down, columns, across)
    return blocks.mean(axis=(1, 3), dtype=np.float32)


def _gap_findings(path: Path, heights: Array) -> Iterator[Finding]:
    gaps = np.diff(heights)
    if len(gaps) > 1 and np.ptp(gaps) > 0.1 * gaps.mean():
        yield Finding(
            Code.CT_SLICES,
            "{ct} has uneven or missing slices: gaps of {gap_mm:.3g} mm are bridged by "
            "interpolation, so the attenuation map is less exact there. Check that the whole "
            "series was exported.",
            ct=path,
            gap_mm=gaps.max(),
        )


def _unit_findings(path: Path, unit: str, values: Array) -> list[Finding]:
    if unit == "" or unit.startswith(("HU", "HOUNS")):
        return []
    # US stands for unspecified, and is on many a CT in Hounsfield units.
    if unit == "US" and abs(np.quantile(values[len(values) // 2], 0.05) - AIR) < 50:
        return [
            Finding(
                Code.CT_UNIT,
                "{ct} has the RescaleType US (unspecified), but its air is at −1000, so it is "
                "taken as HU. The attenuation map is not affected, and nothing needs to be done.",
                ct=path,
            )
        ]
    raise bad_file(
        path, f"its RescaleType is {brief(unit)}, expected HU. Give the plain CT, or a map in 1/cm."
    )


def _cuts_the_body(values: Array, padding: Mask, spacing: Array, diameter: float | None) -> bool:
    """Tell whether thick tissue runs along the edge of the image, its padding or its circle."""
    from scipy import ndimage

    box = np.maximum(np.rint(_THICKER_THAN_A_COUCH / spacing), 1).astype(int)
    tissue = ndimage.grey_opening(values[:: -(-len(values) // 40)] > _TISSUE, (1, *box))
    sides = np.array(padding.shape)
    y, x = (np.indices(padding.shape).T - (sides - 1) / 2).T * spacing[:, None, None]
    radius, field = min(diameter or np.inf, *(sides * spacing)) / 2, ~padding
    if not tissue[:, np.hypot(x, y) > radius + spacing.max()].any():
        field = field & (np.hypot(x, y) <= radius)
    edge = field & ~ndimage.binary_erosion(field)
    touching = (tissue & edge).sum(axis=(1, 2)) * spacing.mean()
    return bool((touching > _LONGEST_GRAZE).mean() > _CUT_SLICES)
