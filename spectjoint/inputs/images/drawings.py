"""RT structure sets and DICOM segmentations: found in an export, and checked against the scan."""

import contextlib
import functools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.files.dicom import folder, referenced, segments, structures
from spectjoint.files.dicom.dataset import read_dataset, text
from spectjoint.files.dicom.slabs import Evidence
from spectjoint.findings import Finding
from spectjoint.inputs.images.maps import MapRules
from spectjoint.physics.overlap import Region

_MODALITIES = "RTSTRUCT", "SEG"


def drawings_in(export: Path) -> dict[Path, set[str]]:
    """Return the files of an export that hold volumes, each with its frames of reference."""
    found = {}
    for file, header in folder.headers(folder.exported_files(export)):
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            if header.get("Modality") in _MODALITIES:
                found[file] = _frames(header)
    return found


def the_drawing_in(export: Path, *usable: str | None) -> Path | None:
    """Return its only one, or its only one in these frames of reference. It may have none."""
    found = drawings_in(export)
    files = [file for file, frames in found.items() if frames & set(usable)] or list(found)
    if len(files) > 1:
        raise InputError(
            "{folder} holds {count} files of volumes: {name}. Name one",
            folder=export,
            count=len(files),
            name=tuple(files),
        )
    return files[0] if files else None


def frames_of(path: Path) -> set[str]:
    """Return the frames of reference of a DICOM file's volumes, if it has any."""
    header = read_dataset(path, pixels=False)
    return _frames(header) if header.get("Modality") in _MODALITIES else set()


def drawn_regions(
    path: Path, rules: MapRules, findings: list[Finding], on_ct: bool = False
) -> list[Region]:
    """Read the volumes, which must be in the scan's frame unless they are `on_ct`."""
    header, geometry = read_dataset(path, pixels=False), rules.geometry
    if header.get("Modality") not in _MODALITIES:
        raise _unfit(path, "is neither an RTSTRUCT nor a SEG. Name one, or a label image")
    if geometry.position is None and not on_ct:
        raise _unfit(
            path,
            "is in a patient's frame, but the scan states no position. Draw a label image on the "
            "result's NIfTI file",
        )
    if rules.frame_of_reference and _frames(header) - {"", rules.frame_of_reference} and not on_ct:
        raise _unfit(
            path,
            "has another frame of reference than the scan, so their positions cannot be "
            "compared. Give the CT that it was drawn on as reconstruct.earlier_ct, or register it "
            "and save it as NIfTI",
        )

    @functools.cache
    def corners() -> Array:
        return referenced.image_corners(header, path, _named_files(rules))

    evidence = Evidence(10 * (geometry.row_height or 0), lambda normal: corners() @ normal)
    read = segments.segments if header.Modality == "SEG" else structures.structures
    return read(header, path, evidence, findings)


def _unfit(path: Path, cause: str) -> InputError:
    return InputError("{vois} {cause}", vois=path, cause=cause)


def _frames(header: Any) -> set[str]:
    if header.Modality == "SEG":
        return {text(header, "FrameOfReferenceUID")}
    return structures.frames_of_reference(header)


def _named_files(rules: MapRules) -> Iterator[Path]:
    """Return the config's scan and maps, with all that lies in their folders."""
    for place in (*rules.exports, *rules.maps):
        with contextlib.suppress(InputError):
            yield from folder.exported_files(place) if folder.is_export(place) else [place]
