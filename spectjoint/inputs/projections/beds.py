"""Joins the beds of one study into one scan of all their rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.files.projections import ProjectionSet
from spectjoint.files.stored import check_size
from spectjoint.inputs.projections.decay import evened
from spectjoint.inputs.projections.merging import (
    angles_apart,
    difference,
    is_at_same_bed,
    seconds_after,
    with_windows_of,
)
from spectjoint.messages import Message
from spectjoint.physics.geometry import Margins

_WHOLLY = 0.99  # of a row, that a bed's crystal must cover


def joined(beds: Sequence[ProjectionSet], duration: float | None) -> ProjectionSet:
    """Join beds into one scan. Where they overlap, each fades out towards its crystal's end."""
    earliest = min(beds, key=lambda bed: seconds_after(bed, beds[0]))
    beds = [evened(bed, earliest, duration) for bed in beds]
    if len(beds) == 1:
        return beds[0]
    first = beds[0]
    for number, bed in enumerate(beds):
        for other in beds[:number]:
            if fault := why_not_beds(bed, other):
                raise InputError(fault)
    beds = [_in_order_of(first, bed) for bed in beds]
    along = 10 * first.row_height * (1 if first.feet_first else -1)
    places = np.array([bed.position.axis[2] / along for bed in beds if bed.position])
    top, places = beds[int(places.argmin())], places - places.min()
    rows = int(max(p + bed.counts.shape[2] for p, bed in zip(places, beds, strict=True)) + 0.5)
    windows, views, _, bins = first.counts.shape
    check_size((windows, views, rows, bins), first.path)
    total = np.zeros((windows, views, rows, bins), np.float32)
    weights = np.zeros((views, rows, bins), np.float32)
    for bed, place in zip(beds, places, strict=True):
        counts, weight = _shifted(bed, place, rows)
        total += counts * weight
        weights += weight
    live = weights > 0
    covered = np.flatnonzero(live.any(axis=(0, 2)))
    if gap := (covered[-1] + 1 - covered[0] - len(covered)) * first.row_height:
        raise InputError(
            "the beds leave a gap of {gap:.3g} cm. List every bed of the study", gap=gap
        )
    radii = [bed.radii for bed in beds if bed.radii is not None]
    stated = len(radii) == len(beds)
    return replace(
        first,
        counts=np.divide(total, weights, out=total, where=live),
        gate_shares=None,
        count_rate=max((bed.count_rate for bed in beds if bed.count_rate), default=None),
        live=None if live.all() else live,
        position=top.position,
        radii=np.mean(radii, axis=0) if stated else None,
        widest_radii=np.max(radii, axis=0) if stated else None,
        parts=(*first.parts, *(path for bed in beds[1:] for path in (bed.path, *bed.parts))),
        findings=tuple(finding for bed in beds for finding in bed.findings),
    )


def why_not_beds(bed: ProjectionSet, other: ProjectionSet) -> Message | None:
    """Return what keeps two scans from being beds of one study, if anything."""
    pair = Message("{file} and {other}", file=bed.path, other=other.path)
    for projections in (other, bed):
        if projections.position is None:
            return Message(
                "{file} states no position, so the beds cannot be joined. "
                "List DICOM files that have ImagePositionPatient",
                file=projections.path,
            )
    apart = angles_apart(other, bed)
    unlike = difference(bed, other)
    if sorted(w.ranges for w in bed.windows) != sorted(w.ranges for w in other.windows):
        unlike = unlike or "energy windows"
    if apart.shape[0] != apart.shape[1] or apart.min(axis=1).max() >= 0.5:
        unlike = unlike or "angles"
    if unlike:
        return Message(
            "{pair} differ in their {unlike}. List the files of one study", pair=pair, unlike=unlike
        )
    if is_at_same_bed(bed, other):
        return Message(
            "{pair} hold the same views at the same bed position. List one of them", pair=pair
        )
    return None


def _in_order_of(first: ProjectionSet, bed: ProjectionSet) -> ProjectionSet:
    """Put a bed's windows and views in the first bed's order."""
    order = angles_apart(first, bed).argmin(axis=1)
    bed = with_windows_of(first, bed)
    return replace(
        bed,
        counts=bed.counts[:, order],
        live=None if bed.live is None else bed.live[order],
        radii=None if bed.radii is None else bed.radii[order],
    )


def _shifted(bed: ProjectionSet, place: float, rows: int) -> tuple[Array, Array]:
    """Return a bed's counts on the whole scan's rows, and each pixel's weight."""
    blank = Margins.of(bed.live)
    first, last = blank.first_rows, bed.counts.shape[2] - 1 - blank.last_rows
    own = np.arange(rows) - place
    index = np.clip(own, first, last)
    low, share = index.astype(int), (index % 1).astype(np.float32)[:, None]

    def moved(views: Array) -> Array:
        return views[..., low, :] * (1 - share) + views[..., np.minimum(low + 1, last), :] * share

    fade = np.maximum(np.minimum(own - first, last - own) + 0.51, 0).astype(np.float32)[:, None]
    if bed.live is None:
        return moved(bed.counts), fade
    return moved(bed.counts), np.where(moved(bed.live) > _WHOLLY, fade, np.float32(0))
