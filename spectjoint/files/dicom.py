"""DICOM NM tomographic projections (PS3.3, C.8.4)."""

from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.files.scan import Scan, Window
from spectjoint.files.stored import check_size, reading

_ADVICE = "Give the projections of a parallel-hole SPECT scan."
_COLLIMATORS = {
    "PINH": "a pinhole",
    "FANB": "a fan-beam",
    "CONE": "a cone-beam",
    "SLNT": "a slant-hole",
    "ASTG": "an astigmatic",
    "DIVG": "a diverging",
}


def read_scan(path: Path) -> Scan:
    import pydicom

    with reading(path, "DICOM"):
        dataset = pydicom.dcmread(path, force=True, defer_size="1 MB")
        _check_kind(dataset, path)
        frames = _read_frames(dataset, path)
        window, head, rotation, view = (
            _vector(dataset, name, len(frames), path)
            for name in ("EnergyWindow", "Detector", "Rotation", "AngularView")
        )
        order = np.lexsort((view, head, rotation, window))
        windows = np.unique(window)
        places = np.stack([rotation, head, view], axis=1)[order]
        first = places[window[order] == windows[0]]
        complete = np.array_equal(places, np.tile(first, (len(windows), 1)))
        if not complete or len(np.unique(first, axis=0)) < len(first):
            raise InputError(f"{path}: its frame vectors skip or repeat views. Export it again.")
        starts, turns = np.array([_angle(dataset, path, *place) for place in first]).T
        row_height, bin_width = (float(v) / 10 for v in _need(dataset, "PixelSpacing", path))
        if not (0 < row_height < 1e5 and 0 < bin_width < 1e5 and np.isfinite(starts + turns).all()):
            raise InputError(f"{path}: its PixelSpacing or angles are impossible. Export it again.")
        return Scan(
            path,
            "DICOM",
            frames[order].reshape(len(windows), len(first), *frames.shape[1:]),
            tuple(_window(dataset, index) for index in windows),
            len(np.unique(head)),
            starts,
            turns,
            bin_width,
            row_height,
            warnings=_oddities(dataset, path),
        )


def _need(dataset: Any, name: str, path: Path) -> Any:
    value = dataset.get(name)
    if value is None or value == "" or value == []:
        raise InputError(f"{path}: has no {name}: it is truncated or incomplete. Export it again.")
    return value


def _check_kind(dataset: Any, path: Path) -> None:
    if _need(dataset, "Modality", path) != "NM":
        raise InputError(f"{path}: its modality is not NM. {_ADVICE}")
    image_type = [str(value).upper() for value in _need(dataset, "ImageType", path)]
    kind = image_type[2] if len(image_type) > 2 else ""
    if "RECON" in kind:
        raise InputError(f"{path}: is already reconstructed (RECON TOMO). {_ADVICE}")
    if "GATED" in kind:
        raise InputError(f"{path}: is a gated study. Sum the gates first.")
    if kind != "TOMO":
        raise InputError(f"{path}: is a planar study: its ImageType is not TOMO. {_ADVICE}")
    if "TRANSMISSION" in image_type:
        raise InputError(f"{path}: is a transmission scan. {_ADVICE}")
    for detector in dataset.get("DetectorInformationSequence") or ():
        if name := _COLLIMATORS.get(detector.get("CollimatorType")):
            raise InputError(f"{path}: comes from {name} collimator. {_ADVICE}")
    traverses = {
        item.get("TableTraverse") for item in dataset.get("RotationInformationSequence", ())
    }
    if len(traverses) > 1:
        raise InputError(f"{path}: holds several bed positions. Export one for each file.")


def _read_frames(dataset: Any, path: Path) -> Array:
    from pydicom.uid import ImplicitVRLittleEndian

    shape = [int(_need(dataset, name, path)) for name in ("NumberOfFrames", "Rows", "Columns")]
    check_size(shape, path)
    syntax = dataset.file_meta.setdefault("TransferSyntaxUID", ImplicitVRLittleEndian).value
    stored = len(_need(dataset, "PixelData", path))
    needed = int(np.prod(shape)) * dataset.BitsAllocated // 8
    if not syntax.is_compressed and stored < needed:
        sizes = f"{stored:,} of {needed:,} bytes"
        raise InputError(f"{path}: its pixel data is truncated: {sizes}. Copy it again.")
    try:
        frames = dataset.pixel_array.reshape(shape)
    except (RuntimeError, NotImplementedError):
        cause = f"its compression ({syntax.name}) cannot be decoded"
        raise InputError(f"{path}: {cause}. Export it uncompressed.") from None
    slope, intercept = dataset.get("RescaleSlope"), dataset.get("RescaleIntercept")
    return frames.astype(np.float32) * float(slope or 1) + float(intercept or 0)


def _vector(dataset: Any, name: str, frames: int, path: Path) -> Array:
    """Each frame's index, from 0, along one dimension."""
    counter = {"EnergyWindow": "NumberOfEnergyWindows", "Detector": "NumberOfDetectors"}.get(name)
    single = name != "AngularView" and (dataset.get(counter or "NumberOfRotations") or 1) == 1
    if single and dataset.get(name + "Vector") is None:
        return np.zeros(frames, int)
    vector = np.array(_need(dataset, name + "Vector", path), int, ndmin=1) - 1
    if len(vector) != frames or vector.min() < 0:
        raise InputError(f"{path}: its {name}Vector does not match its frames. Export it again.")
    return vector


def _angle(dataset: Any, path: Path, rotation: int, head: int, view: int) -> tuple[float, float]:
    """A view's start angle, and how far its head has turned since."""
    rotations = _need(dataset, "RotationInformationSequence", path)
    detectors = dataset.get("DetectorInformationSequence") or ()
    motion = rotations[rotation]
    start = detectors[head].get("StartAngle") if head < len(detectors) else None
    if start is None and head > 0:
        start = _start_from_orientation(detectors, head, rotations[0], path)
    elif start is None:
        start = _need(rotations[0], "StartAngle", path)
    if rotation > 0:
        start += _need(motion, "StartAngle", path) - _need(rotations[0], "StartAngle", path)
    direction = _need(motion, "RotationDirection", path)
    if direction not in ("CW", "CC", "CCW"):
        raise InputError(f"{path}: its RotationDirection is neither CW nor CC. Export it again.")
    step = motion.get("AngularStep") or _need(motion, "ScanArc", path) / _need(
        motion, "NumberOfFramesInRotation", path
    )
    return float(start), (-1 if direction == "CW" else 1) * abs(float(step)) * view


def _start_from_orientation(detectors: Any, head: int, motion: Any, path: Path) -> float:
    """The standard prefers no StartAngle for each head; their row directions then tell."""
    rows = [detectors[i].get("ImageOrientationPatient") for i in (0, head) if i < len(detectors)]
    if len(rows) == 2 and all(rows):
        # The patient's y axis points to the back, so it is turned over to match the display.
        first, this = (complex(float(row[0]), -float(row[1])) for row in rows)
        if abs(this - first) > 0.1 and first:
            return float(_need(motion, "StartAngle", path) + np.angle(this / first, deg=True))
    raise InputError(
        f"{path}: gives no StartAngle or orientation of its own for head {head + 1}, so that "
        "head cannot be placed. Export it with the heads merged."
    )


def _window(dataset: Any, index: int) -> Window:
    windows = dataset.get("EnergyWindowInformationSequence") or ()
    ranges = windows[index].get("EnergyWindowRangeSequence") if index < len(windows) else None
    if not ranges or len(ranges) > 1:
        return None
    lower, upper = ranges[0].get("EnergyWindowLowerLimit"), ranges[0].get("EnergyWindowUpperLimit")
    known = lower is not None and upper is not None and 0 <= lower < upper < 1e6
    return (float(lower), float(upper)) if known else None


def _oddities(dataset: Any, path: Path) -> tuple[str, ...]:
    notes = []
    for detector in dataset.get("DetectorInformationSequence") or ():
        orientation = detector.get("ImageOrientationPatient")
        if orientation and len(orientation) == 6 and orientation[5] > 0.5:
            notes.append(
                f"{path} has its rows running from feet to head. Slices keep that order, so the "
                "NIfTI volume is upside down; check left and right, and see data.reverse_bins."
            )
        if detector.get("CenterOfRotationOffset") and "COR" not in dataset.get(
            "CorrectedImage", ""
        ):
            notes.append(
                f"{path} states a centre-of-rotation offset that it has not corrected. "
                "It is not applied: set acquisition.offset."
            )
    return tuple(dict.fromkeys(notes))
