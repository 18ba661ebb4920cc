"""Finds a CT series among an export's files: one slice to a file, or one Enhanced CT object."""

import contextlib
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import bad_file
from spectjoint.files.dicom import folder
from spectjoint.files.dicom.contrast import has_contrast
from spectjoint.files.dicom.dataset import (
    functional_group,
    numbers,
    optional_number,
    patient_digest,
    text,
    words,
)
from spectjoint.physics.tissue import effective_energy

_KILOVOLTS = 60, 160  # the range of CT scanners' tubes
_MONOENERGETIC_KEV = 40, 200


@dataclass(frozen=True)
class Slice:
    """The few fields of a CT slice's header that are kept, since a series can have thousands."""

    path: Path
    index: int  # of the frame in that file
    series: str
    frame_of_reference: str | None
    corner: Array  # mm
    orientation: Array  # (2, 3): the directions of a row and of a column
    spacing: Array  # mm between rows, and between columns
    shape: tuple[int, int]
    thickness: float | None
    slope: float
    intercept: float
    unit: str  # RescaleType
    padding: tuple[int, int] | None  # the first and last of the stored values that are no image
    diameter: float | None  # of the reconstructed field, in mm
    image_type: tuple[str, ...]
    beam_energy: float | None  # effective, in keV
    has_contrast: bool  # by its header
    patient: str  # a digest

    @property
    def normal(self) -> Array:
        return np.cross(*self.orientation)


def find_series(
    path: Path, frame_of_reference: str | None, chosen: Sequence[Path] = ()
) -> list[list[Slice]]:
    """Find the CT series at `path`: only those in that frame of reference, if any are.

    Every other file is passed over.
    """
    files = list(chosen) or (folder.exported_files(path) if folder.is_export(path) else [path])
    found: dict[str, list[Slice]] = defaultdict(list)
    for file, header in folder.headers(files):
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            for one in _slices(file, header):
                found[one.series].append(one)
    if not found:
        raise bad_file(
            path,
            "holds no DICOM CT slices with a position. Name the folder of a CT series, "
            "or convert it to NIfTI in 1/cm.",
        )
    series = [s for s in found.values() if s[0].frame_of_reference == frame_of_reference]
    series = series or list(found.values())
    # A dose report or a locator is a series of one picture.
    return [s for s in series if len(s) > 1] or series


def check_alike(slices: list[Slice], path: Path) -> None:
    """Refuse slices that differ in their size, their spacing or their orientation."""
    fields = {"shape": "Rows and Columns", "spacing": "PixelSpacing"}
    for name, field in (fields | {"orientation": "ImageOrientationPatient"}).items():
        if np.ptp([getattr(one, name) for one in slices], axis=0).max() > 1e-3:
            raise bad_file(path, f"its slices differ in {field}. Keep one CT series in it.")


def is_ct(header: Any) -> bool:
    """Tell whether a header is that of a CT image, other than a localiser."""
    return header.get("Modality") == "CT" and "LOCALIZER" not in words(header, "ImageType")


def _slices(path: Path, header: Any) -> list[Slice]:
    if not is_ct(header):
        return []
    shared = list(header.get("SharedFunctionalGroupsSequence") or ())
    found, enhanced = [], has_contrast(header)
    for index, own in enumerate(header.get("PerFrameFunctionalGroupsSequence") or [header]):
        position, plane, measures, rescale, field = (
            functional_group(name, [own, *shared], header)
            for name in (
                *("PlanePosition", "PlaneOrientation", "PixelMeasures"),
                *("PixelValueTransformation", "CTReconstruction"),
            )
        )
        corner, spacing = (
            numbers(position, "ImagePositionPatient"),
            numbers(measures, "PixelSpacing"),
        )
        orientation = numbers(plane, "ImageOrientationPatient")
        if [np.isfinite(values).sum() for values in (corner, orientation, spacing)] != [3, 6, 2]:
            return []
        found.append(
            Slice(
                path,
                index,
                text(header, "SeriesInstanceUID"),
                text(header, "FrameOfReferenceUID") or None,
                corner,
                orientation.reshape(2, 3),
                spacing,
                (int(header.Rows), int(header.Columns)),
                optional_number(measures, "SliceThickness"),
                float(rescale.get("RescaleSlope") or 1),
                float(rescale.get("RescaleIntercept") or 0),
                text(rescale, "RescaleType").upper(),
                _padding(header),
                optional_number(field, "ReconstructionDiameter"),
                tuple(words(header, "ImageType")),
                _beam_energy([own, *shared], header),
                enhanced,
                patient_digest(header),
            )
        )
    return found


def _beam_energy(groups: list[Any], header: Any) -> float | None:
    """Return the energy that the CT numbers refer to. A spectral CT may compute them for any."""
    spectral = functional_group("MultienergyCTCharacteristics", groups, header)
    energy = optional_number(spectral, "MonoenergeticEnergyEquivalent") or 0
    if _MONOENERGETIC_KEV[0] <= energy <= _MONOENERGETIC_KEV[1]:
        return energy
    tube = functional_group("CTXRayDetails", groups, header)
    kilovolts = optional_number(tube, "KVP") or optional_number(header, "KVP") or 0
    return effective_energy(kilovolts) if _KILOVOLTS[0] <= kilovolts <= _KILOVOLTS[1] else None


def _padding(header: Any) -> tuple[int, int] | None:
    ends = []
    for name in ("PixelPaddingValue", "PixelPaddingRangeLimit"):
        if (value := header.get(name)) is None:
            continue
        # Writers mix up the signed and the unsigned type.
        raw = value if isinstance(value, bytes) else (value % 2**16).to_bytes(2, "little")
        ends.append(int.from_bytes(raw, "little", signed=bool(header.PixelRepresentation)))
    return (min(ends), max(ends)) if ends else None
