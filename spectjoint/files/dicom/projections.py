"""DICOM NM tomographic projections (PS3.3, C.8.4)."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import bad_file
from spectjoint.files.dicom.dataset import (
    image_kind,
    need,
    numbers,
    patient_digest,
    read_dataset,
    text,
    words,
)
from spectjoint.files.dicom.injection import tracers_isotope
from spectjoint.files.dicom.pixels import read_counts
from spectjoint.files.dicom.placement import placed
from spectjoint.files.dicom.views import Views
from spectjoint.files.projections import (
    EnergyWindow,
    ProjectionSet,
    about_sweep,
    check_gates,
    shares_of,
)
from spectjoint.files.report import digest
from spectjoint.files.stored import reading
from spectjoint.files.vendors import Vendor, vendor_of
from spectjoint.findings import Code, Finding
from spectjoint.physics.isotopes import Isotope, by_name

_ADVICE = "Give the projections of a parallel-hole SPECT scan."
_COLLIMATORS = {
    "PINH": "a pinhole",
    "FANB": "a fan-beam",
    "CONE": "a cone-beam",
    "SLNT": "a slant-hole",
    "ASTG": "an astigmatic",
    "DIVG": "a diverging",
}
# The terms of BodyPartExamined (PS3.16, annex L) that lie in each part.
_BODY_PARTS = {
    "chest": ("CHEST", "THORAX", "HEART", "LUNG", "MEDIASTINUM", "TSPINE", "RIB"),
    "abdomen": ("ABDOMEN", "LIVER", "KIDNEY", "SPLEEN", "PANCREAS", "ADRENAL", "LSPINE"),
    "pelvis": ("PELVIS", "HIP", "PROSTATE", "BLADDER"),
    "head": ("HEAD", "BRAIN", "SKULL"),
}
_COUNTERS = {
    "EnergyWindow": "NumberOfEnergyWindows",
    "Detector": "NumberOfDetectors",
    "Rotation": "NumberOfRotations",
    "RRInterval": "NumberOfRRIntervals",
    "TimeSlot": "NumberOfTimeSlots",
}


def holds_projections(header: Any) -> bool:
    """Tell whether this is an emission scan's projections, whatever its collimator."""
    emission = header.get("Modality") == "NM" and "TRANSMISSION" not in words(header, "ImageType")
    return emission and image_kind(header) in ("TOMO", "GATED TOMO")


def read_projections(path: Path, content: bytes | None = None) -> ProjectionSet:
    """Read projections from the file, or from its `content` where that is in memory."""
    with reading(path, "DICOM"):
        dataset = read_dataset(path, content)
        _check_kind(dataset, path)
        frames, about_counts = read_counts(dataset, path)
        gated, indices, places = _sorted_frames(frames, dataset, path)
        views, vendor = Views(dataset, path, places), vendor_of(text(dataset, "Manufacturer"))
        starts, turns = views.angles()
        row_height, bin_width = (float(v) / 10 for v in need(dataset, "PixelSpacing", path))
        if not (0 < row_height < 1e5 and 0 < bin_width < 1e5 and np.isfinite(starts + turns).all()):
            raise bad_file(path, "its PixelSpacing or angles are impossible. Export it again.")
        names = (text(item, "CollimatorGridName") for item in views.detectors)
        windows = tuple(_window(dataset, path, int(index)) for index in indices)
        radii, about_radii = _radii(views, vendor, path)
        owner = [text(dataset, n) for n in ("PatientID", "PatientName", "StudyInstanceUID")]
        projections = ProjectionSet(
            path,
            "DICOM",
            gated.sum(axis=0),
            windows,
            len(views.heads),
            starts,
            turns,
            bin_width,
            row_height,
            findings=(
                *about_counts,
                *_unapplied(dataset, views, path),
                *about_radii,
                *([about_sweep(path)] if views.sweeps else []),
            ),
            places=np.column_stack([views.rotation, views.head]),
            radii=radii,
            vendor=vendor,
            collimator=next(filter(None, names), ""),
            timing=views.timing(),
            isotopes=_isotopes(dataset, windows),
            gates=len(gated),
            gate_shares=shares_of(gated),
            body_part=_body_part(dataset),
            frame_of_reference=text(dataset, "FrameOfReferenceUID") or None,
            patient=patient_digest(dataset),
            study=digest(repr(owner).encode()),
            instance=digest(text(dataset, "SOPInstanceUID").encode(errors="replace")),
            corrected=tuple(w for w in ("ATTN", "SCAT") if w in words(dataset, "CorrectedImage")),
            offset=_offset(dataset, views.detectors),
        )
        return placed(projections, dataset, views)


def _sorted_frames(frames: Array, dataset: Any, path: Path) -> tuple[Array, Array, Array]:
    """Sort the frames into (time slots, windows, views, rows, bins), summing the R-R intervals.

    Each window's index in the header, and each view's rotation, head and step, come with them.
    """
    dimensions = "EnergyWindow", "Rotation", "Detector", "AngularView", "RRInterval", "TimeSlot"
    window, rotation, head, step, interval, slot = (
        _vector(dataset, name, len(frames), path) for name in dimensions
    )
    windows, by_window = np.unique(window, return_inverse=True)
    places, by_view = np.unique(np.c_[rotation, head, step], axis=0, return_inverse=True)
    _, by_interval = np.unique(interval, return_inverse=True)
    slots, by_slot = np.unique(slot, return_inverse=True)
    check_gates(len(slots), path)
    gates, by_gate = np.unique(np.c_[by_interval, by_slot], axis=0, return_inverse=True)
    shape = len(gates), len(windows), len(places)
    ranks = np.ravel_multi_index((by_gate.ravel(), by_window, by_view.ravel()), shape)
    if not len(np.unique(ranks)) == len(frames) == np.prod(shape):
        raise bad_file(path, "its frame vectors skip or repeat views. Export it again.")
    gated = frames[ranks.argsort()].reshape(*shape, *frames.shape[1:])
    summed = [gated[gates[:, 1] == number].sum(axis=0) for number in range(len(slots))]
    return np.stack(summed), windows, places


def _check_kind(dataset: Any, path: Path) -> None:
    if need(dataset, "Modality", path) != "NM":
        raise bad_file(path, f"its modality is not NM. {_ADVICE}")
    need(dataset, "ImageType", path)
    if "RECON" in image_kind(dataset):
        raise bad_file(path, f"is already reconstructed (RECON TOMO). {_ADVICE}")
    if "TRANSMISSION" in words(dataset, "ImageType"):
        raise bad_file(path, f"is a transmission scan. {_ADVICE}")
    if not holds_projections(dataset):
        raise bad_file(path, f"is a planar study: its ImageType is not TOMO. {_ADVICE}")
    for detector in dataset.get("DetectorInformationSequence") or ():
        if name := _COLLIMATORS.get(detector.get("CollimatorType")):
            raise bad_file(path, f"comes from {name} collimator. {_ADVICE}")
        if numbers(detector, "FocalDistance").any() and detector.get("CollimatorType") != "PARA":
            cause = "its FocalDistance is not 0, as for a fan-beam or cone-beam collimator"
            raise bad_file(path, f"{cause}. {_ADVICE}")
    traverses = {
        item.get("TableTraverse") for item in dataset.get("RotationInformationSequence", ())
    }
    if len(traverses) > 1:
        raise bad_file(path, "holds several bed positions. Export a file for each, and list them.")


def _vector(dataset: Any, name: str, frames: int, path: Path) -> Array:
    """Return each frame's index, from 0, along one dimension."""
    single = name in _COUNTERS and (dataset.get(_COUNTERS[name]) or 1) == 1
    if single and dataset.get(name + "Vector") is None:
        return np.zeros(frames, int)
    vector = np.array(need(dataset, name + "Vector", path), int, ndmin=1) - 1
    if len(vector) != frames or vector.min() < 0:
        raise bad_file(path, f"its {name}Vector does not match its frames. Export it again.")
    return vector


def _window(dataset: Any, path: Path, index: int) -> EnergyWindow:
    items = dataset.get("EnergyWindowInformationSequence") or ()
    if index >= len(items):
        return EnergyWindow(origin=(path, index))
    ranges = []
    for stated in items[index].get("EnergyWindowRangeSequence") or ():
        lower, upper = stated.get("EnergyWindowLowerLimit"), stated.get("EnergyWindowUpperLimit")
        if lower is not None and upper is not None and 0 <= lower < upper < 1e6:
            ranges.append((float(lower), float(upper)))
    return EnergyWindow(tuple(ranges), text(items[index], "EnergyWindowName"), (path, index))


def _body_part(dataset: Any) -> str | None:
    stated = text(dataset, "BodyPartExamined").upper()
    return next((part for part, terms in _BODY_PARTS.items() if stated in terms), None)


def _isotopes(dataset: Any, windows: tuple[EnergyWindow, ...]) -> tuple[Isotope, ...]:
    found = map(tracers_isotope, dataset.get("RadiopharmaceuticalInformationSequence") or ())
    named = [isotope for window in windows if (isotope := by_name(window.name))]
    stated = [isotope for isotope in found if isotope and (isotope.half_life or not named)]
    return tuple(dict.fromkeys([*stated, *named]))


def _radii(views: Views, vendor: Vendor | None, path: Path) -> tuple[Array | None, list[Finding]]:
    """Return the orbit's radii, and a warning if the file holds some that cannot be used."""
    radii = views.radii()
    if radii is None or not (vendor and vendor.private_radii):
        return radii, []
    offsets = views.private_radial_offsets()
    if offsets is None:
        return radii, []
    if len(offsets) == len(radii) and (radii + offsets > 0).all():
        return radii + offsets, []
    return None, [
        Finding(
            Code.NO_ORBIT,
            "{scan} has {offsets} private offsets of the orbit's radius, which do not fit its "
            "{views} views, so its orbit is not known. The collimator's blur cannot be modelled "
            "without it, and small hot regions then read too low. Set camera.radius.",
            scan=path,
            offsets=len(offsets),
            views=len(radii),
        )
    ]


def _offset(dataset: Any, detectors: Any) -> tuple[str, float] | None:
    """Return the field that moves the axis across the views, and by how many cm."""
    shifts = {"ZoomCenter": [numbers(item, "ZoomCenter")[-1:] for item in detectors]}
    if "COR" not in words(dataset, "CorrectedImage"):
        name = "CenterOfRotationOffset"
        shifts[name] = [numbers(item, name)[:1] for item in detectors]
    stated = {name: np.concatenate([[], *found]) for name, found in shifts.items()}
    stated = {name: values for name, values in stated.items() if 0 < abs(values).sum() < 1e4}
    if not stated:
        return None
    return " and ".join(stated), sum(float(abs(values).mean()) for values in stated.values()) / 10


def _unapplied(dataset: Any, views: Views, path: Path) -> Iterator[Finding]:
    code = Code.FIELD_NOT_APPLIED
    if any(abs(numbers(item, "GantryDetectorTilt")).sum() > 0.5 for item in views.detectors):
        yield Finding(
            code,
            "{scan} states a GantryDetectorTilt, which is not applied. If the heads were tilted, "
            "the images are blurred along the axis. Check the tilt at the camera.",
            scan=path,
        )
    if len({str(item.get("CollimatorGridName")) for item in views.detectors}) > 1:
        yield Finding(
            code,
            "{scan} has another CollimatorGridName on each head; the first is used. If the "
            "collimators do differ, the blur is wrong for the other heads. Check which were "
            "mounted, and set camera.collimator.",
            scan=path,
        )
    if len({float(numbers(item, "TableHeight").sum()) for item in views.rotations}) > 1:
        yield Finding(
            code,
            "{scan} has a TableHeight that changes between rotations; it is not applied. If the "
            "patient table did move, the images are blurred or doubled from front to back. Export "
            "each rotation by itself.",
            scan=path,
        )
    if dataset.get("LossyImageCompression") == "01":
        yield Finding(
            Code.LOSSY,
            "{scan} has been through LossyImageCompression, which changes the counts, so the "
            "activity and its noise may be wrong. Export the scan again without lossy compression.",
            scan=path,
        )
