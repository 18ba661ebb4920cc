"""The images that a structure set or a segmentation was drawn on, where they are at hand."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.files.dicom import folder
from spectjoint.files.dicom.dataset import functional_group, numbers, text

# The sequences that lead to a referenced series or image.
_WAYS = (
    *("ReferencedFrameOfReferenceSequence", "RTReferencedStudySequence"),
    *("RTReferencedSeriesSequence", "ContourImageSequence", "ROIContourSequence"),
    *("ContourSequence", "ReferencedSeriesSequence", "ReferencedInstanceSequence"),
)


def image_corners(drawing: Any, files: Iterable[Path]) -> Array:
    """In mm, as (images, 3): of every image among these files in a series that it refers to."""
    wanted = set(_references(drawing))
    corners: dict[str, list[Array]] = {}
    used = set()
    for _, header in folder.headers(files if wanted else ()):
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            series = text(header, "SeriesInstanceUID")
            corners.setdefault(series, []).extend(_corners(header))
            if {series, text(header, "SOPInstanceUID")} & wanted:
                used.add(series)
    # The slices of two series would be taken for one finer series.
    return np.reshape(corners[used.pop()] if len(used) == 1 else [], (-1, 3))


def _references(item: Any) -> Iterator[str]:
    for name in _WAYS:
        for inner in item.get(name) or ():
            uids = text(inner, "SeriesInstanceUID"), text(inner, "ReferencedSOPInstanceUID")
            yield from filter(None, uids)
            yield from _references(inner)


def _corners(header: Any) -> list[Array]:
    frames = header.get("PerFrameFunctionalGroupsSequence") or [header]
    planes = (functional_group("PlanePosition", [frame], header) for frame in frames)
    stated = (numbers(plane, "ImagePositionPatient") for plane in planes)
    return [corner for corner in stated if np.isfinite(corner).sum() == 3]
