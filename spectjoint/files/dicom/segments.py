"""DICOM Segmentations (PS3.3, C.8.20): binary, fractional, or a map of labels.

Plain pydicom reads the few fields that are needed. The tests write their files with highdicom.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.errors import bad_file
from spectjoint.files.dicom.dataset import functional_group, need, numbers, optional_number, text
from spectjoint.files.dicom.pixels import some_stored_frames
from spectjoint.files.stored import check_size
from spectjoint.physics.overlap import Region, cropped


def segments(header: Any, path: Path) -> Iterator[Region]:
    """In the order of their numbers."""
    shared = list(header.get("SharedFunctionalGroupsSequence") or ())
    frames = need(header, "PerFrameFunctionalGroupsSequence", path)

    def group(name: str, frame: Any) -> Any:
        return functional_group(name, [frame, *shared], header)

    measures = group("PixelMeasures", frames[0])
    plane = need(group("PlaneOrientation", frames[0]), "ImageOrientationPatient", path)
    across, down = np.array(plane, float).reshape(2, 3)
    corners = np.array([numbers(group("PlanePosition", f), "ImagePositionPatient") for f in frames])
    normal = np.cross(across, down)
    heights = corners @ normal
    step = _spacing(measures, heights, path)
    levels = np.rint((heights - heights.min()) / step).astype(int)
    rows, columns = map(float, need(measures, "PixelSpacing", path))
    affine = np.column_stack(
        [normal * step, down * rows, across * columns, corners[levels.argmin()]]
    )
    shape = levels.max() + 1, header.Rows, header.Columns
    check_size(shape, path)

    is_map = text(header, "SegmentationType") == "LABELMAP"
    owners = [group("SegmentIdentification", f).get("ReferencedSegmentNumber") for f in frames]
    full = header.get("MaximumFractionalValue") or 1
    for segment in sorted(need(header, "SegmentSequence", path), key=lambda s: s.SegmentNumber):
        if (number := segment.SegmentNumber) == 0:  # a label map's background
            continue
        own = [index for index, owner in enumerate(owners) if is_map or owner == number]
        shares = np.zeros(shape, np.float32)
        for index, frame in zip(own, some_stored_frames(path, own) if own else (), strict=True):
            shares[levels[index]] = frame == number if is_map else frame / full
        yield cropped(text(segment, "SegmentLabel") or str(number), shares, affine)


def _spacing(measures: Any, heights: np.ndarray, path: Path) -> float:
    """Empty frames may be left out, so a stated spacing comes first if the frames keep to it."""
    gaps = np.diff(np.unique(heights.round(2)))
    stated = [optional_number(measures, n) for n in ("SpacingBetweenSlices", "SliceThickness")]
    least = (
        (heights.max() - heights.min()) / np.rint(gaps / gaps.min()).sum() if len(gaps) else None
    )
    for step in map(abs, filter(None, [*stated, least])):
        levels = (heights - heights.min()) / step
        if abs(levels - levels.round()).max() < 0.1:
            return float(step)
    raise bad_file(path, "its frames have no even spacing. Export it as a label image.")
