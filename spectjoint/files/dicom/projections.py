"""DICOM NM tomographic projections (PS3.3, C.8.4)."""

from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.files.dicom.dataset import read_dataset
from spectjoint.files.dicom.pixels import read_frames
from spectjoint.files.dicom.placement import placed
from spectjoint.files.dicom.views import Views, corrections, need, numbers
from spectjoint.files.scan import Scan, Window
from spectjoint.files.stored import reading

_ADVICE = "Give the projections of a parallel-hole SPECT scan."
_COLLIMATORS = {
    "PINH": "a pinhole",
    "FANB": "a fan-beam",
    "CONE": "a cone-beam",
    "SLNT": "a slant-hole",
    "ASTG": "an astigmatic",
    "DIVG": "a diverging",
}


def read_scan(path: Path, content: bytes | None = None) -> Scan:
    """From the file, or from its `content` where that is in memory."""
    with reading(path, "DICOM"):
        dataset = read_dataset(path, content)
        _check_kind(dataset, path)
        frames = read_frames(dataset, path)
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
        views = Views(dataset, path, first)
        starts, turns = views.angles()
        row_height, bin_width = (float(v) / 10 for v in need(dataset, "PixelSpacing", path))
        if not (0 < row_height < 1e5 and 0 < bin_width < 1e5 and np.isfinite(starts + turns).all()):
            raise InputError(f"{path}: its PixelSpacing or angles are impossible. Export it again.")
        names = (str(item.get("CollimatorGridName") or "") for item in views.detectors)
        scan = Scan(
            path,
            "DICOM",
            frames[order].reshape(len(windows), len(first), *frames.shape[1:]),
            tuple(_window(dataset, index) for index in windows),
            len(np.unique(head)),
            starts,
            turns,
            bin_width,
            row_height,
            warnings=_unapplied(dataset, views, path),
            radii=views.radii(),
            collimator=next(filter(None, names), ""),
            timing=views.timing(),
            frame_of_reference=str(dataset.get("FrameOfReferenceUID") or "") or None,
            corrected=tuple(word for word in ("ATTN", "SCAT") if word in corrections(dataset)),
            offset=_offset(dataset, views.detectors),
        )
        return placed(scan, dataset, views)


def _check_kind(dataset: Any, path: Path) -> None:
    if need(dataset, "Modality", path) != "NM":
        raise InputError(f"{path}: its modality is not NM. {_ADVICE}")
    image_type = [str(value).upper() for value in need(dataset, "ImageType", path)]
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
        if numbers(detector, "FocalDistance").any() and detector.get("CollimatorType") != "PARA":
            cause = "its FocalDistance is not 0, as for a fan-beam or cone-beam collimator"
            raise InputError(f"{path}: {cause}. {_ADVICE}")
    traverses = {
        item.get("TableTraverse") for item in dataset.get("RotationInformationSequence", ())
    }
    if len(traverses) > 1:
        raise InputError(
            f"{path}: holds several bed positions. Export a file for each, and list them."
        )


def _vector(dataset: Any, name: str, frames: int, path: Path) -> Array:
    """Each frame's index, from 0, along one dimension."""
    counter = {"EnergyWindow": "NumberOfEnergyWindows", "Detector": "NumberOfDetectors"}.get(name)
    single = name != "AngularView" and (dataset.get(counter or "NumberOfRotations") or 1) == 1
    if single and dataset.get(name + "Vector") is None:
        return np.zeros(frames, int)
    vector = np.array(need(dataset, name + "Vector", path), int, ndmin=1) - 1
    if len(vector) != frames or vector.min() < 0:
        raise InputError(f"{path}: its {name}Vector does not match its frames. Export it again.")
    return vector


def _window(dataset: Any, index: int) -> Window:
    windows = dataset.get("EnergyWindowInformationSequence") or ()
    ranges = windows[index].get("EnergyWindowRangeSequence") if index < len(windows) else None
    if not ranges or len(ranges) > 1:
        return None
    lower, upper = ranges[0].get("EnergyWindowLowerLimit"), ranges[0].get("EnergyWindowUpperLimit")
    known = lower is not None and upper is not None and 0 <= lower < upper < 1e6
    return (float(lower), float(upper)) if known else None


def _offset(dataset: Any, detectors: Any) -> tuple[str, float] | None:
    """The field that moves the axis across the views, and by how many cm."""
    shifts = {"ZoomCenter": [numbers(item, "ZoomCenter")[-1:] for item in detectors]}
    if "COR" not in corrections(dataset):
        name = "CenterOfRotationOffset"
        shifts[name] = [numbers(item, name)[:1] for item in detectors]
    stated = {name: np.concatenate([[], *found]) for name, found in shifts.items()}
    stated = {name: values for name, values in stated.items() if 0 < abs(values).sum() < 1e4}
    if not stated:
        return None
    return " and ".join(stated), sum(float(abs(values).mean()) for values in stated.values()) / 10


def _unapplied(dataset: Any, views: Views, path: Path) -> tuple[str, ...]:
    notes = []
    if any(abs(numbers(item, "GantryDetectorTilt")).sum() > 0.5 for item in views.detectors):
        notes.append(f"{path} states a GantryDetectorTilt, which is not applied.")
    if len({str(item.get("CollimatorGridName")) for item in views.detectors}) > 1:
        notes.append(f"{path} has another CollimatorGridName on each head; the first is used.")
    if len({float(numbers(item, "TableHeight").sum()) for item in views.rotations}) > 1:
        notes.append(f"{path} has a TableHeight that changes between rotations; it is not applied.")
    if dataset.get("LossyImageCompression") == "01":
        notes.append(f"{path} has been through LossyImageCompression, which changes the counts.")
    return tuple(notes)
