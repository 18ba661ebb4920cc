"""`evaluate.vois`: each volume of interest, as the share of each of the result's voxels in it."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.config.document import Document
from spectjoint.config.schema import EvaluateSettings
from spectjoint.config.vois import Sphere
from spectjoint.errors import InputError, bad_file
from spectjoint.files.arrays import file_format
from spectjoint.files.dicom.folder import is_export
from spectjoint.files.stored import reading
from spectjoint.findings import Code, Finding
from spectjoint.inputs.grid_and_rays import blaming, refuse
from spectjoint.inputs.images.ct_vois import CtGrid, OnCt, on_cubes, regions_on_ct
from spectjoint.inputs.images.drawings import drawn_regions, the_drawing_in
from spectjoint.inputs.images.labels import Drawn, labelled_volumes, on_rows
from spectjoint.inputs.images.maps import MapRules, chosen_slices, digest_image
from spectjoint.inputs.images.unchosen import unchosen_nearby
from spectjoint.messages import Message
from spectjoint.physics.geometry import Geometry
from spectjoint.physics.overlap import Box, Piece, Region, bounding_box
from spectjoint.text import brief

_SPHERE_VOXELS = 80  # across
_NOTABLE_LOSS, _GRAZE = 0.02, 1e-3  # shares of a volume
_NAMES_SHOWN = 8
_KEY = "evaluate.vois"
_Named = TypeVar("_Named", Drawn, Region)


@dataclass(frozen=True)
class Voi:
    name: str
    box: Box  # of the result
    shares: Array  # within that
    lost: float  # the share of it that lies outside the result
    moved_mm: float | None = None  # onto its own uptake, if it was carried from a CT
    findings: tuple[Code, ...] = ()  # that concern its row

    def shares_in(self, box: Box) -> Array:
        """Return its shares of the voxels in another box."""
        shares = np.zeros([side.stop - side.start for side in box], np.float32)
        sides = list(zip(self.box, box, strict=True))
        ends = np.array([(max(a.start, b.start), min(a.stop, b.stop)) for a, b in sides])
        if (np.diff(ends) > 0).all():
            mine, theirs = (ends - [[side.start] for side in one] for one in (self.box, box))
            shares[tuple(map(slice, *theirs.T))] = self.shares[tuple(map(slice, *mine.T))]
        return shares

    def grown(self, margins: Array, shape: tuple[int, ...], slices: slice) -> Box:
        """Return its box with these margins in voxels, within some slices of this shape."""
        ranges: list[range] = [range(shape[0])[slices], *(range(size) for size in shape[1:])]
        return tuple(
            slice(max(side.start - int(margin), own.start), min(side.stop + int(margin), own.stop))
            for side, margin, own in zip(self.box, margins, ranges, strict=True)
        )

    @property
    def is_outside(self) -> bool:
        return self.lost > 1 - _GRAZE


@dataclass(frozen=True)
class Vois:
    measured: Sequence[Voi] = ()
    findings: Sequence[Finding] = ()
    digest: str | None = None  # of their file
    on_ct: Sequence[OnCt] = ()  # in place of `measured`, until the CT has been fitted
    unchosen: Sequence[OnCt] = ()  # near those; they are not measured, but keep their own uptake

    def __bool__(self) -> bool:
        return bool(self.measured or self.on_ct)


def read_vois(
    keys: EvaluateSettings, rules: MapRules, document: Document, ct: CtGrid | None = None
) -> Vois:
    assert keys.vois
    findings, geometry, path, on_ct = list[Finding](), rules.geometry, None, None
    with blaming(document, _KEY):
        if isinstance(keys.vois, str):
            path, frames = (
                Path(keys.vois),
                (rules.frame_of_reference, ct.frame_of_reference if ct else None),
            )
            path = the_drawing_in(path, *frames) if is_export(path) else path
            on_ct = regions_on_ct(path, ct, rules, findings) if ct else None
            drawn = _from_file(path, rules, findings) if on_ct is None else []
        else:
            drawn = [on_rows(_sphere(s, n), geometry) for n, s in enumerate(keys.vois, 1)]
    if path and on_ct is not None:
        chosen = _chosen(on_ct, keys, document)
        with blaming(document, _KEY):
            sampled = _in_frame_of_ct(chosen, path, geometry, findings)
            return replace(sampled, unchosen=unchosen_nearby(on_ct, chosen, path, geometry))
    if path and ct:
        findings.append(
            Finding(
                Code.VOIS_NOT_CARRIED,
                "{vois} has neither the grid nor the frame of reference of the earlier CT, so it "
                "is taken to be drawn on this scan, and is not moved.",
                vois=path,
            )
        )
    drawn = _chosen(drawn, keys, document)
    with blaming(document, _KEY):
        _check_count(len(drawn), path)
        vois = list(_placed(drawn, geometry, findings))
        _refuse_if_none_is_in_view(vois, path, geometry)
        findings += about_losses(vois)
        return Vois(vois, findings, digest_image(path) if path else None)


def _in_frame_of_ct(
    regions: list[Region], path: Path, geometry: Geometry, findings: list[Finding]
) -> Vois:
    _check_count(len(regions), path)
    with reading(path, "volumes of interest"):
        sampled = [on_cubes(region, 10 * geometry.grid.pixel) for region in regions]
    findings += [_empty(r.name) for r, volume in zip(regions, sampled, strict=True) if not volume]
    if not any(sampled):
        _refuse_if_none_is_in_view([], path, geometry)
    return Vois((), findings, digest_image(path), list(filter(None, sampled)))


def _check_count(count: int, path: Path | None) -> None:
    if count > limits.VOIS:
        found = f"holds {count:,} volumes, over the limit of {limits.VOIS:,}"
        advice = "Give a label image or a structure set with fewer, or list evaluate.voi_only"
        raise bad_file(Path(path or ""), f"{found}. {advice}")


def _from_file(path: Path, rules: MapRules, findings: list[Finding]) -> list[Drawn]:
    if file_format(path) != "DICOM":
        return labelled_volumes(path, rules, findings)

    def guarded(volume: Drawn) -> tuple[Array, float]:
        with reading(path, "DICOM"):
            return volume.shares()

    with reading(path, "DICOM"):
        drawn = [on_rows(region, rules.geometry) for region in drawn_regions(path, rules, findings)]
    return [replace(volume, shares=functools.partial(guarded, volume)) for volume in drawn]


def _sphere(sphere: Sphere, number: int) -> Region:
    def pieces() -> Iterator[Piece]:
        step, half = 2 * sphere.radius_mm / _SPHERE_VOXELS, (_SPHERE_VOXELS - 1) / 2
        distances = np.linalg.norm(np.indices((_SPHERE_VOXELS,) * 3) - half, axis=0)
        affine = np.column_stack([step * np.eye(3), np.subtract(sphere.centre_mm, step * half)])
        yield Piece(np.clip(half + 1 - distances, 0, 1).astype(np.float32), affine)

    return Region(str(number if sphere.name is None else sphere.name), pieces)


def _chosen(drawn: list[_Named], keys: EvaluateSettings, document: Document) -> list[_Named]:
    """Keep the volumes that the config chooses, by their own names or by those it gives them."""
    own: list[str] = [volume.name for volume in drawn]
    known = {"voi_names": own, "voi_only": [*own, *keys.voi_names.values()]}
    for key, names in known.items():
        if unknown := [name for name in getattr(keys, key) or () if name not in names]:
            found = f"found {listed(unknown)}, expected one of {listed(names)}"
            raise refuse(document, f"evaluate.{key}", f"{found}. Check its spelling and its case")
    chosen = []
    for volume in drawn:
        name = keys.voi_names.get(volume.name, volume.name)
        if keys.voi_only is None or {name, volume.name} & set(keys.voi_only):
            chosen.append(replace(volume, name=name))
    return chosen


def _placed(drawn: list[Drawn], geometry: Geometry, findings: list[Finding]) -> Iterator[Voi]:
    for volume in drawn:
        shares, voxels = volume.shares()
        if voxels:
            yield _on_result(volume.name, shares, voxels, geometry)
        else:
            findings.append(_empty(volume.name))


def _empty(name: str) -> Finding:
    return Finding(
        Code.VOI_EMPTY, "{name!r} has no closed contour and no voxel, and is left out.", name=name
    )


def _on_result(name: str, shares: Array, voxels: float, geometry: Geometry) -> Voi:
    """`voxels` is its whole volume, in the voxels of `shares`."""
    chosen = chosen_slices(shares, "mask", geometry)
    live = np.zeros_like(chosen)
    live[geometry.live_slices] = chosen[geometry.live_slices]
    rows_in_slice = len(geometry.slices[0]) if geometry.slices and len(chosen) < len(shares) else 1
    kept, box = rows_in_slice * live.sum(dtype=float), bounding_box(live)
    return Voi(name, box, live[box].copy(), 1 - kept / voxels)


def _refuse_if_none_is_in_view(vois: list[Voi], path: Path | None, geometry: Geometry) -> None:
    if not vois:
        raise InputError(Message("{vois} holds no volume of interest. Check the file", vois=path))
    if all(voi.is_outside for voi in vois):
        raise InputError(
            Message(
                "{names}{owner}: lies outside the scan, which spans {span}. Check that it was "
                "drawn on this scan or its CT",
                names=listed([voi.name for voi in vois]),
                owner=Message(" of {vois}", vois=path) if path else "",
                span=_span(geometry),
            )
        )


def about_losses(vois: Sequence[Voi]) -> Iterator[Finding]:
    for voi in vois:
        if voi.is_outside:
            yield Finding(
                Code.VOI_OUTSIDE,
                "{name!r} lies outside the scan, so its row is empty.",
                name=voi.name,
            )
        elif voi.lost > _NOTABLE_LOSS:
            yield Finding(
                Code.VOI_OUTSIDE,
                "{share:.0%} of {name!r} lies outside the scan, and is not counted.",
                share=voi.lost,
                name=voi.name,
            )


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(map(brief, names[:_NAMES_SHOWN])) + more


def _span(geometry: Geometry) -> str:
    rows, last = np.intersect1d(geometry.slices or 0, geometry.live_rows), geometry.grid.size - 1
    first_row, last_row = (rows[0], rows[-1]) if len(rows) else (0, 0)
    ends = geometry.affine() @ np.array([[first_row, 0, 0, 1], [last_row, last, last, 1]]).T
    spans = (f"{a} {min(e):.0f} to {max(e):.0f}" for a, e in zip("xyz", ends, strict=True))
    return ", ".join(spans) + " mm"
