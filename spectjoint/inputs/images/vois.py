"""`evaluate.vois`: each volume of interest, as the share of each of the result's voxels in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array, Volume
from spectjoint.config.schema import EvaluateSettings
from spectjoint.errors import BadKeyError, InputError, bad_file, blaming
from spectjoint.files.stored import reading
from spectjoint.findings import Code, Finding
from spectjoint.inputs.images.ct_vois import CtGrid, OnCt, on_cubes
from spectjoint.inputs.images.labels import Drawn, on_rows
from spectjoint.inputs.images.maps import MapRules, chosen_slices
from spectjoint.inputs.images.unchosen import unchosen_nearby
from spectjoint.inputs.images.voi_sources import sphere_volume, volumes_in
from spectjoint.messages import Message, Private
from spectjoint.physics.geometry import Geometry
from spectjoint.physics.overlap import Box, Region, bounding_box
from spectjoint.text import brief

_NOTABLE_LOSS, _GRAZE = 0.02, 1e-3  # shares of a volume
_NOTABLE_CHANGE = 0.05  # of a volume's activity
_NAMES_SHOWN = 8
_KEY = "evaluate.vois"


@dataclass(frozen=True)
class Voi:
    """One volume of interest on the result's grid."""

    name: str
    box: Box  # of the result
    shares: Array  # within that
    lost: float  # the share of it that lies outside the result
    moved_mm: float | None = None  # onto its own uptake, if it was carried from a CT
    findings: tuple[Code, ...] = ()  # that concern its row

    @staticmethod
    def absent(name: str) -> "Voi":
        """Return a volume with no voxels. None of it is in the result, so its row stays empty."""
        nothing = np.zeros((0, 0, 0), np.float32)
        return Voi(name, bounding_box(nothing), nothing, 1.0, findings=(Code.VOI_ABSENT,))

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
    """A job's volumes of interest, with what reading them found."""

    measured: Sequence[Voi] = ()
    findings: Sequence[Finding] = ()
    digest: str | None = None  # of their file
    on_ct: Sequence[OnCt] = ()  # in place of `measured`, until the CT has been fitted
    # The volumes of `on_ct` as they lie on the scan, if they could have been drawn on either.
    if_on_scan: Sequence[Voi] = ()
    unchosen: Sequence[OnCt] = ()  # near those; they are not measured, but keep their own uptake

    def __bool__(self) -> bool:
        return bool(self.measured or self.on_ct)

    def open_question(self, carried: Sequence[Voi], source: Volume) -> Message | None:
        """Ask which image the volumes were drawn on, if that is unknown and changes an activity."""
        changes = {}
        for pair in zip(carried, self.if_on_scan, strict=False):
            sums = [(source[voi.box] * voi.shares).sum(dtype=float) for voi in pair]
            if min(sums) < (1 - _NOTABLE_CHANGE) * max(sums):
                changes[pair[0].name] = float(1 - min(sums) / max(sums))
        if not changes:
            return None
        return Message(
            "could have been drawn on the earlier CT or on this scan, since both lie where it "
            "does. That changes the activity of {names} by up to {change:.0%}. Set "
            "evaluate.vois_drawn_on to earlier_ct or to scan, and run `spectjoint evaluate`.",
            names=listed(list(changes)),
            change=max(changes.values()),
        )


def read_vois(keys: EvaluateSettings, rules: MapRules, ct: CtGrid | None = None) -> Vois:
    """Read the chosen volumes onto the result's voxels, or into the frame of the earlier CT."""
    assert keys.vois
    findings, geometry, path, digest = list[Finding](), rules.geometry, None, None
    if keys.vois_drawn_on == "earlier_ct" and not (ct and isinstance(keys.vois, str)):
        found = "is earlier_ct, which needs reconstruct.earlier_ct and a file as evaluate.vois"
        raise BadKeyError("evaluate.vois_drawn_on", f"{found}. Give those, or remove it")
    with blaming(_KEY):
        if isinstance(keys.vois, str):
            path = Path(keys.vois)
            drawn, digest = volumes_in(path, rules, ct, keys.vois_drawn_on, findings)
        else:
            drawn = [sphere_volume(s, n, geometry) for n, s in enumerate(keys.vois, 1)]
    is_on_ct = any(volume.on_ct for volume in drawn)
    if path and ct and not is_on_ct and keys.vois_drawn_on == "auto":
        findings.append(
            Finding(
                Code.VOIS_NOT_CARRIED,
                "{vois} does not lie in the frame of the earlier CT, so it is taken to be drawn "
                "on this scan, and is not moved. If it was drawn on the CT, the volumes are "
                "measured in the wrong place: save it in the CT's frame. To confirm that it was "
                "drawn on this scan, set evaluate.vois_drawn_on to scan.",
                vois=path,
            )
        )
    chosen = _chosen(drawn, keys)
    with blaming(_KEY):
        _check_count(len(chosen), path)
        if path and is_on_ct:
            vois = _in_frame_of_ct(chosen, path, geometry, findings)
            every, own = (
                [Region(v.name, v.on_ct) for v in vs if v.on_ct] for vs in (drawn, chosen)
            )
            vois = replace(vois, unchosen=unchosen_nearby(every, own, path, geometry))
        else:
            vois = Vois(list(_on_scan(chosen, geometry, findings)))
            _refuse_if_none_is_in_view(vois.measured, path, geometry)
        rows: list[Voi | OnCt] = [*vois.measured, *vois.on_ct]
        absent = [row.name for row in rows if Code.VOI_ABSENT in row.findings]
        # One patient of a series may lack all that is chosen, but a file of nothing is a mistake.
        if not rows or (len(absent) == len(rows) and not keys.voi_only):
            raise InputError("{vois} holds no volume of interest. Check the file", vois=path)
    if absent:
        findings.append(
            Finding(
                Code.VOI_ABSENT,
                "No voxel is labelled as {names}, so each has an empty row. If this patient should "
                "have one, check the file of volumes and evaluate.voi_names.",
                names=listed(absent),
            )
        )
    return replace(vois, findings=[*findings, *about_losses(vois.measured)], digest=digest)


def _in_frame_of_ct(
    drawn: list[Drawn], path: Path, geometry: Geometry, findings: list[Finding]
) -> Vois:
    on_ct = []
    for volume in drawn:
        with reading(path, "volumes of interest"):
            sampled = on_cubes(Region(volume.name, volume.on_ct or tuple), 10 * geometry.grid.pixel)
        if sampled or volume.keeps_its_row:
            on_ct.append(sampled or OnCt.absent(volume.name))
        else:
            findings.append(_empty(volume.name))
    if any(volume.on_scan for volume in drawn):
        return Vois(on_ct=on_ct, if_on_scan=list(_on_scan(drawn, geometry, [])))
    return Vois(on_ct=on_ct)


def _check_count(count: int, path: Path | None) -> None:
    if count > limits.VOIS:
        found = f"holds {count:,} volumes, over the limit of {limits.VOIS:,}"
        advice = "Give a label image or a structure set with fewer, or list evaluate.voi_only"
        raise bad_file(Path(path or ""), f"{found}. {advice}")


def _chosen(drawn: list[Drawn], keys: EvaluateSettings) -> list[Drawn]:
    """Keep the volumes that the config chooses, by their own names or by those it gives them.

    A site's names serve all its patients, so one that this file lacks is an empty volume.
    """
    own, given = [volume.name for volume in drawn], keys.voi_names
    candidates = []
    for volume in drawn:
        # A label stands for its volume, unless it is the name of another.
        words = [volume.name, *([volume.label] if volume.label and volume.label not in own else [])]
        if names := [given[word] for word in words if word in given]:
            volume = replace(volume, name=names[0], keeps_its_row=True)
        candidates.append((volume, {*words, volume.name}))
    for name in dict.fromkeys(given.values()):
        labels = {word for word in given if given[word] == name}
        if not any(words & {name, *labels} for _, words in candidates):
            candidates.append((Drawn(name), {name, *labels}))
    known = [*own, *given.values(), *given, *(volume.label for volume in drawn)]
    if unknown := [name for name in keys.voi_only or () if name not in known]:
        expected = listed(list(dict.fromkeys([*own, *given.values()])))
        found = Message(
            "found {unknown}, expected one of {expected}. Check its spelling and its case",
            unknown=listed(unknown),
            expected=Private(expected),
        )
        raise BadKeyError("evaluate.voi_only", found)
    return [volume for volume, words in candidates if words & set(keys.voi_only or words)]


def _on_scan(drawn: list[Drawn], geometry: Geometry, findings: list[Finding]) -> Iterator[Voi]:
    for volume in drawn:
        shares, voxels = (volume.on_scan or on_rows(tuple, geometry))()
        if voxels:
            yield _on_result(volume.name, shares, voxels, geometry)
        elif volume.keeps_its_row:
            yield Voi.absent(volume.name)
        else:
            findings.append(_empty(volume.name))


def _empty(name: str) -> Finding:
    return Finding(
        Code.VOI_EMPTY,
        "{name!r} has no closed contour and no voxel, and is left out of vois.csv. If it "
        "should be measured, draw it and export the file again.",
        name=name,
    )


def _on_result(name: str, shares: Array, voxels: float, geometry: Geometry) -> Voi:
    """`voxels` is its whole volume, in the voxels of `shares`."""
    chosen = chosen_slices(shares, "mask", geometry)
    live = np.zeros_like(chosen)
    live[geometry.live_slices] = chosen[geometry.live_slices]
    rows_in_slice = len(geometry.slices[0]) if geometry.slices and len(chosen) < len(shares) else 1
    kept, box = rows_in_slice * live.sum(dtype=float), bounding_box(live)
    return Voi(name, box, live[box].copy(), 1 - kept / voxels)


def _refuse_if_none_is_in_view(vois: Sequence[Voi], path: Path | None, geometry: Geometry) -> None:
    vois = [voi for voi in vois if Code.VOI_ABSENT not in voi.findings]
    if vois and all(voi.is_outside for voi in vois):
        raise InputError(
            "{names}{owner}: lies outside the scan, which spans {span}. Check that it was "
            "drawn on this scan or its CT",
            names=listed([voi.name for voi in vois]),
            owner=Message(" of {vois}", vois=path) if path else "",
            span=_span(geometry),
        )


def about_losses(vois: Sequence[Voi]) -> Iterator[Finding]:
    """Warn of each volume that lies partly or wholly outside the scan."""
    for voi in vois:
        if Code.VOI_ABSENT in voi.findings:
            continue
        if voi.is_outside:
            yield Finding(
                Code.VOI_OUTSIDE,
                "{name!r} lies outside the scan, so its row is empty. Check that it was drawn on "
                "this scan, and that data.slices includes it.",
                name=voi.name,
            )
        elif voi.lost > _NOTABLE_LOSS:
            yield Finding(
                Code.VOI_OUTSIDE,
                "{share:.0%} of {name!r} lies outside the scan, and is not counted, so its volume "
                "and its activity are too low. Check vois.png, and that data.slices includes all "
                "of it.",
                share=voi.lost,
                name=voi.name,
            )


def listed(names: Sequence[str]) -> str:
    """Return the first few names for a message, and count the rest."""
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(map(brief, names[:_NAMES_SHOWN])) + more


def _span(geometry: Geometry) -> str:
    rows, last = np.intersect1d(geometry.slices or 0, geometry.live_rows), geometry.grid.size - 1
    first_row, last_row = (rows[0], rows[-1]) if len(rows) else (0, 0)
    ends = geometry.affine() @ np.array([[first_row, 0, 0, 1], [last_row, last, last, 1]]).T
    spans = (f"{a} {min(e):.0f} to {max(e):.0f}" for a, e in zip("xyz", ends, strict=True))
    return ", ".join(spans) + " mm"
