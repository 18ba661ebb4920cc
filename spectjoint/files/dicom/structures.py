"""RT Structure Sets (PS3.3, C.8.8): closed contours, each of which stands for a slab."""

import functools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.errors import bad_file
from spectjoint.files.dicom.dataset import need, numbers, optional_number, text
from spectjoint.files.dicom.sections import Section, stacked
from spectjoint.files.dicom.slabs import SAME_PLANE, Evidence, Footprint, Slab, Slabs
from spectjoint.findings import Finding
from spectjoint.physics.overlap import Piece, Region
from spectjoint.text import brief

_ACROSS = 160  # pixels over the width of each part of a structure
_PARALLEL = 0.9999  # the least cosine between two structures' normals


@dataclass(frozen=True)
class _Structure:
    name: str
    contours: list[Array]  # each as (points, 3), in mm


def frames_of_reference(dataset: Any) -> set[str]:
    """Return the UIDs of the frames that a structure set's ROIs were drawn in."""
    listed = dataset.get("StructureSetROISequence") or ()
    return {text(roi, "ReferencedFrameOfReferenceUID") for roi in listed}


def structures(
    dataset: Any, path: Path, evidence: Evidence, findings: list[Finding]
) -> list[Region]:
    """Return the file's structures in the order of their numbers.

    A contour within another is a hole.

    A structure adds to `findings` only once its pieces are asked for.
    """
    items = {item.ReferencedROINumber: item for item in need(dataset, "ROIContourSequence", path)}
    listed = [contour for item in items.values() for contour in item.get("ContourSequence") or ()]
    if len(listed) > limits.CONTOURS:
        found = f"has {len(listed):,} contours, over the limit of {limits.CONTOURS:,}"
        raise bad_file(path, f"{found}. Export fewer structures.")
    stated = (optional_number(contour, "ContourSlabThickness") for contour in listed)
    evidence = replace(evidence, thickness=next(filter(None, stated), None))
    rois = sorted(need(dataset, "StructureSetROISequence", path), key=lambda roi: roi.ROINumber)
    drawn = [
        _Structure(text(roi, "ROIName") or str(roi.ROINumber), _closed(items.get(roi.ROINumber)))
        for roi in rois
    ]
    normals = {n: _normal(one.contours) for n, one in enumerate(drawn) if one.contours}

    @functools.cache
    def slabs_of(parallel: tuple[int, ...]) -> tuple[Array, Slabs]:
        axes = _axes(normals[parallel[0]])
        drawings = [[_footprint(c @ axes.T) for c in drawn[n].contours] for n in parallel]
        return axes, Slabs(drawings, axes[0], evidence, path)

    def pieces(number: int) -> Iterator[Piece]:
        if number not in normals:
            return
        structure, own = drawn[number], normals[number]
        if max(np.ptp(points @ own) for points in structure.contours) > 10 * SAME_PLANE:
            found = f"the contours of {brief(structure.name)} do not lie in parallel planes"
            raise bad_file(path, f"{found}. Export it as a label image.")
        parallel = tuple(n for n, normal in normals.items() if abs(normal @ own) > _PARALLEL)
        axes, slabs = slabs_of(parallel)
        findings.extend(slabs.findings(parallel.index(number), structure.name))
        for part in _parts([points @ axes.T for points in structure.contours]):
            yield from _filled(part, axes, slabs)

    return [Region(one.name, functools.partial(pieces, n)) for n, one in enumerate(drawn)]


def _closed(item: Any) -> list[Array]:
    listed = (item and item.get("ContourSequence")) or ()
    closed = (c for c in listed if text(c, "ContourGeometricType").startswith("CLOSED"))
    outlines = (numbers(contour, "ContourData").reshape(-1, 3) for contour in closed)
    return [points for points in outlines if _area(points).any()]


def _area(points: Array) -> Array:
    """Return a contour's area as a vector along its normal."""
    about = points - points[:1]
    return np.cross(about, np.roll(about, -1, axis=0)).sum(axis=0).round(6) / 2


def _normal(contours: list[Array]) -> Array:
    largest = max(map(_area, contours), key=lambda area: abs(area).max())
    return largest / np.linalg.norm(largest)


def _axes(normal: Array) -> Array:
    """Return three rows: the normal of the planes, and two directions in them."""
    first = np.cross(normal, np.eye(3)[abs(normal).argmin()])
    first /= np.linalg.norm(first)
    return np.array([normal, first, np.cross(normal, first)])


def _footprint(points: Array) -> Footprint:
    """Return the height and the box of a contour whose points have their height first."""
    heights, flat = points[:, 0], points[:, 1:]
    return Footprint(float(heights.mean()), flat.min(axis=0), flat.max(axis=0))


def _parts(contours: list[Array]) -> list[list[Array]]:
    """Return groups that lie side by side, so that each of several lesions gets fine pixels."""
    parts = [contours]
    for axis in (1, 2):
        parts = [group for part in parts for group in _apart_along(part, axis)]
    return parts


def _apart_along(contours: list[Array], axis: int) -> list[list[Array]]:
    groups, reach = list[list[Array]](), -np.inf
    for points in sorted(contours, key=lambda points: points[:, axis].min()):
        if points[:, axis].min() > reach:
            groups.append([])
        groups[-1].append(points)
        reach = max(reach, points[:, axis].max())
    return groups


def _filled(contours: list[Array], axes: Array, slabs: Slabs) -> Iterator[Piece]:
    from matplotlib.path import Path as Polygon

    flat = np.concatenate(contours)[:, 1:]
    pixel = np.ptp(flat, axis=0) / _ACROSS
    first = flat.min(axis=0) + pixel / 2
    centres = first + pixel * np.indices((_ACROSS, _ACROSS)).reshape(2, -1).T
    by_slab: dict[Slab, list[Array]] = defaultdict(list)
    for points in contours:
        by_slab[slabs.slab(points[:, 0].mean())].append(points[:, 1:])

    def section(slab: Slab) -> Section:
        inside, (low, high) = np.zeros(len(centres), bool), slab
        for outline in by_slab[slab]:
            near = ((centres >= outline.min(axis=0)) & (centres <= outline.max(axis=0))).all(axis=1)
            inside[near] ^= Polygon(outline).contains_points(centres[near])
        return Section([(low + high) / 2, *first] @ axes, high - low, inside.reshape(_ACROSS, -1))

    normal, *in_plane = axes
    down, across = pixel[:, None] * in_plane
    return stacked(map(section, sorted(by_slab)), down, across, normal)
