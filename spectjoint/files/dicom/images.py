"""NM RECON TOMO objects: attenuation maps as scanners export them, and our own results."""

from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import bad_file
from spectjoint.files.dicom.dataset import need, numbers, optional_number, read_dataset, text
from spectjoint.files.dicom.pixels import read_frames, real_world_mapping
from spectjoint.files.stored import Stored, reading, upright
from spectjoint.text import brief

_PER_CM = {"/cm": 1, "1/cm": 1, "cm-1": 1, "/mm": 10, "1/mm": 10, "mm-1": 10}
_MOST_PER_CM = 5.0  # above any tissue's attenuation, and under any whole number that stands for it


def read_image(path: Path, is_map: bool) -> Stored:
    """A map comes in 1/cm."""
    with reading(path, "DICOM"):
        dataset = read_dataset(path)
        values = read_frames(dataset, path)
        if len(order := numbers(dataset, "SliceVector")) == len(values):
            values = values[order.argsort(kind="stable")]
        if is_map:
            values = values * _to_per_cm(dataset, values, path)
        row, column = (float(size) for size in need(dataset, "PixelSpacing", path))
        step = optional_number(dataset, "SpacingBetweenSlices")
        step = step or optional_number(dataset, "SliceThickness") or column
        item = next(iter(dataset.get("DetectorInformationSequence") or ()), dataset)
        corner, cosines = (
            numbers(item if item.get(name) else dataset, name)
            for name in ("ImagePositionPatient", "ImageOrientationPatient")
        )
        if len(cosines) != 6:
            raise bad_file(path, "has no ImageOrientationPatient. Export it again, or as NIfTI.")
        across, down = cosines.reshape(2, 3)
        directions = np.column_stack([np.cross(across, down) * step, down * row, across * column])
        affine = np.column_stack([directions, corner if len(corner) == 3 else np.zeros(3)])
        if not (np.isfinite(affine).all() and abs(np.linalg.det(directions)) > 1e-9):
            raise bad_file(path, "its spacing or orientation is impossible. Export it again.")
        frame = text(dataset, "FrameOfReferenceUID") or None
    return upright(Stored(values, affine=affine, placed=len(corner) == 3, frame=frame))


def _to_per_cm(dataset: Any, values: Array, path: Path) -> int:
    mapping = real_world_mapping(dataset)
    units = mapping.get("MeasurementUnitsCodeSequence") if mapping else None
    unit = text(units[0], "CodeValue") if units else ""
    if unit.lower() in _PER_CM:
        return _PER_CM[unit.lower()]
    if unit not in ("", "1"):
        raise bad_file(path, f"is in {brief(unit)}, so it is no attenuation map. Name the map.")
    if values.max() > _MOST_PER_CM:
        raise bad_file(
            path,
            f"states no unit, and holds values up to {values.max():g}: it is an emission "
            "image, or a map with a private scale. Give a map in 1/cm.",
        )
    return 1
