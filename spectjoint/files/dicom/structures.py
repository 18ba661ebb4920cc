"""RT Structure Sets (PS3.3, C.8.8): closed contours, each of which stands for a slab."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import bad_file
from spectjoint.files.dicom.dataset import need, numbers, text
from spectjoint.files.stored import check_size
from spectjoint.findings import Code, Finding
from spectjoint.physics.overlap import Region
from spectjoint.text import brief

_ACROSS = 160  # pixels over a structure's width
_SAME_PLANE = 0.05  # mm


def frames_of_reference(dataset: Any) -> set[str]:
    listed = dataset.get("StructureSetROISequence") or ()
    return {text(roi, "ReferencedFrameOfReferenceUID") for roi in listed}


def structures(dataset: Any, path: Path, findings: list[Finding]) -> Iterator[Region]:
    """In the order of their numbers. A contour within another is a hole."""
    contours = {
        item.ReferencedROINumber: _closed(item)
        for item in need(dataset, "ROIContourSequence", path)
    }
    for roi in sorted(need(dataset, "StructureSetROISequence", path), key=lambda r: r.ROINumber):
        name = text(roi, "ROIName") or str(roi.ROINumber)
        if not (own := contours.get(roi.ROINumber)):
            findings.append(
                Finding(
                    Code.VOI_EMPTY,
                    "{vois}: {name!r} has no closed contour, and is left out.",
                    vois=path,
                    name=name,
                )
            )
            continue
        axes = _axes(own)
        flat = [points @ axes.T for points in own]
        if max(np.ptp(points[:, 0]) for points in flat) > 10 * _SAME_PLANE:
            found = f"the contours of {brief(name)} do not lie in parallel planes"
            raise bad_file(path, f"{found}. Export it as a label image.")
        others = [points @ axes.T for listed in contours.values() for points in listed]
        if (step := _spacing(flat) or _spacing(others)) is None:
            found = "all its contours lie in one plane, so their thickness is not known"
            raise bad_file(path, f"{found}. Export it as a label image.")
        shares, affine = _filled(flat, step, path)
        yield Region(name, shares, axes.T @ affine)


def _closed(item: Any) -> list[Array]:
    listed = item.get("ContourSequence") or ()
    closed = (c for c in listed if text(c, "ContourGeometricType").startswith("CLOSED"))
    outlines = (numbers(contour, "ContourData").reshape(-1, 3) for contour in closed)
    return [points for points in outlines if _area(points).any()]


def _area(points: Array) -> Array:
    """As a vector along the normal."""
    about = points - points[:1]
    return np.cross(about, np.roll(about, -1, axis=0)).sum(axis=0).round(6) / 2


def _axes(contours: list[Array]) -> Array:
    """As rows: the normal of the planes, and two directions in them."""
    normal = max(map(_area, contours), key=lambda area: abs(area).max())
    normal = normal / np.linalg.norm(normal)
    first = np.cross(normal, np.eye(3)[abs(normal).argmin()])
    first /= np.linalg.norm(first)
    return np.array([normal, first, np.cross(normal, first)])


def _spacing(contours: list[Array]) -> float | None:
    gaps = np.diff(np.sort([points[:, 0].mean() for points in contours]))
    gaps = gaps[gaps > _SAME_PLANE]
    # The lower median, since a structure in two parts has a wide gap between them.
    return float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else None


def _filled(contours: list[Array], step: float, path: Path) -> tuple[Array, Array]:
    """The voxels within them, and their affine. A slice takes the nearest plane within a step."""
    from matplotlib.path import Path as Polygon

    heights, points = np.array([c[:, 0].mean() for c in contours]), np.concatenate(contours)[:, 1:]
    pixel = np.ptp(points, axis=0) / _ACROSS
    first, count = points.min(axis=0) + pixel / 2, round(np.ptp(heights) / step) + 1
    check_size((count, _ACROSS, _ACROSS), path)
    centres = first + pixel * np.indices((_ACROSS, _ACROSS)).reshape(2, -1).T
    inside = np.zeros((count, len(centres)), bool)
    for section, height in zip(inside, heights.min() + step * np.arange(count), strict=True):
        nearest = heights[abs(heights - height).argmin()]
        if abs(nearest - height) < 0.9 * step:
            for number in np.flatnonzero(abs(heights - nearest) <= _SAME_PLANE):
                section ^= Polygon(contours[number][:, 1:]).contains_points(centres)
    affine = np.column_stack([np.diag([step, *pixel]), [heights.min(), *first]])
    return inside.reshape(count, _ACROSS, _ACROSS).astype(np.float32), affine
