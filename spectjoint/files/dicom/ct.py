"""A folder that holds a DICOM CT series, one slice to a file."""

import contextlib
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.errors import InputError
from spectjoint.files.dicom.dataset import read_dataset
from spectjoint.files.dicom.pixels import read_frames
from spectjoint.files.dicom.views import numbers
from spectjoint.files.stored import Stored, check_size, reading

_MOST_FILES = 20_000


def series_files(folder: Path) -> list[tuple[Path, Any]]:
    """The slices with their headers, from the feet up. Every other file is passed over."""

    series = defaultdict(list)
    paths = [path for path, _ in zip(folder.rglob("*"), range(_MOST_FILES), strict=False)]
    for path in sorted(filter(Path.is_file, paths)):
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            header = read_dataset(path, pixels=False)
            if _is_slice(header):
                series[header.get("SeriesInstanceUID")].append((path, header))
    if not series:
        raise InputError(
            f"{folder}: holds no DICOM CT slices with a position. Name the folder of a CT series "
            "that has one file for each slice, or convert it to NIfTI in 1/cm."
        )
    if len(series) > 1:
        listing = ", ".join(f"{len(s)} slices from {s[0][0].name}" for s in series.values())
        raise InputError(f"{folder}: holds several CT series ({listing}). Keep one in the folder.")
    (slices,) = series.values()
    normal = np.cross(*numbers(slices[0][1], "ImageOrientationPatient").reshape(2, 3))
    # A slice that was copied twice counts once.
    heights = {round(float(numbers(s[1], "ImagePositionPatient") @ normal), 2): s for s in slices}
    return [heights[height] for height in sorted(heights)]


def _is_slice(header: Any) -> bool:
    fields = {"ImagePositionPatient": 3, "ImageOrientationPatient": 6, "PixelSpacing": 2}
    scout = "LOCALIZER" in (header.get("ImageType") or ())
    placed = all(np.isfinite(numbers(header, name)).sum() == n for name, n in fields.items())
    return header.get("Modality") == "CT" and placed and not scout


def read_series(folder: Path) -> Stored:
    """In Hounsfield units. Unevenly spaced slices are interpolated to even steps."""

    slices = series_files(folder)
    first = slices[0][1]
    with reading(folder, "a DICOM CT series"):
        shared = ("Rows", "Columns", "PixelSpacing", "ImageOrientationPatient")
        for name in shared:
            if not all(
                np.allclose(numbers(h, name), numbers(first, name), atol=1e-3) for _, h in slices
            ):
                raise InputError(
                    f"{folder}: its slices differ in {name}. Keep one CT series in it."
                )
        check_size((len(slices), first.Rows, first.Columns), folder)
        values = np.empty((len(slices), first.Rows, first.Columns), np.float32)
    for image, (path, _) in zip(values, slices, strict=True):
        with reading(path, "DICOM"):
            image[:] = read_frames(read_dataset(path), path)[0]
    across, down = numbers(first, "ImageOrientationPatient").reshape(2, 3)
    corners = np.array([numbers(header, "ImagePositionPatient") for _, header in slices])
    step = np.cross(across, down) * float(first.get("SliceThickness") or 1)
    notes: tuple[str, ...] = ()
    if len(slices) > 1:
        step = (corners[-1] - corners[0]) / (len(slices) - 1)
        places = (corners - corners[0]) @ step / (step @ step)
        if abs(places - np.arange(len(places))).max() > 0.05:
            index = np.interp(np.arange(len(places)), places, np.arange(len(places)))
            low = np.minimum(index.astype(int), len(places) - 2)
            share = (index - low).astype(np.float32)[:, None, None]
            values = values[low] * (1 - share) + values[low + 1] * share
            widest = np.diff(places).max() * np.linalg.norm(step)
            notes = (
                f"{folder} has uneven or missing slices: gaps of {widest:.3g} mm are bridged.",
            )
    spacing = numbers(first, "PixelSpacing")
    affine = np.column_stack([step, down * spacing[0], across * spacing[1], corners[0]])
    if not abs(np.linalg.det(affine[:, :3])) > 1e-9:
        raise InputError(
            f"{folder}: its PixelSpacing or orientation is impossible. Export it again."
        )
    frame = first.get("FrameOfReferenceUID")
    return Stored(
        values, affine=affine, placed=True, unit="HU", frame=frame and str(frame), warnings=notes
    )
