"""Merges the files of one bed, where each window or each head has a file of its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.files.projections import Mirroring, ProjectionSet
from spectjoint.findings import distinct
from spectjoint.messages import by_role

SAME_ANGLE = 0.5  # degrees


def angles_apart(one: ProjectionSet, other: ProjectionSet) -> Array:
    """Return the angle in degrees from each view of the one scan to each of the other."""
    return abs((np.subtract.outer(one.angles(), other.angles()) + 180) % 360 - 180)


def difference(one: ProjectionSet, other: ProjectionSet) -> str | None:
    """Return the first thing that all files of a scan share, and that these two do not."""
    if one.convention != other.convention:
        return "format"
    if one.frame_of_reference != other.frame_of_reference:
        return "frame of reference"
    pixels = [
        (projections.bin_width, projections.row_height, projections.counts.shape[3])
        for projections in (one, other)
    ]
    if not np.allclose(pixels[0], pixels[1], rtol=1e-3) or one.feet_first != other.feet_first:
        return "pixels"
    if one.position and other.position:
        sideways = np.subtract(one.position.axis, other.position.axis)[:2]
        if abs(sideways).max() >= 10 * one.bin_width / 2 and not is_at_same_bed(one, other):
            return "table height"
    return None


def seconds_after(one: ProjectionSet, other: ProjectionSet) -> float:
    """Return the time from the start of `other` to that of `one`, both files of one scan.

    It is 0 if it is not known.
    """
    if one.timing.clock is None or other.timing.clock is None:
        return 0.0
    return one.timing.clock.within_scan_since(other.timing.clock)


def is_at_same_bed(one: ProjectionSet, other: ProjectionSet) -> bool:
    """Tell whether two files begin within half a row of each other along the axis."""
    if one.position is None or other.position is None:
        return one.position is other.position
    return abs(one.position.axis[2] - other.position.axis[2]) < 10 * one.row_height / 2


def complement(one: ProjectionSet, other: ProjectionSet) -> bool:
    """Tell whether two files can be parts of one bed: they hold other windows, or other heads."""
    same_rows = one.counts.shape[2] == other.counts.shape[2]
    if difference(one, other) or not is_at_same_bed(one, other) or not same_rows:
        return False
    stated = all(window.ranges for window in (*one.windows, *other.windows))
    shared = {window.ranges for window in one.windows} & {window.ranges for window in other.windows}
    if _has_views_of(one, other):
        return stated and not shared
    # Two heads may both pass an angle, but not at the same step.
    return one.counts.shape[1] // one.heads == other.counts.shape[1] // other.heads and not (
        set(one.starts.round() % 360) & set(other.starts.round() % 360)
    )


def merged(files: Sequence[ProjectionSet]) -> ProjectionSet:
    """Merge files that complement one another into one scan."""
    heads: list[ProjectionSet] = []
    for projections in files:
        index = next((i for i, head in enumerate(heads) if _has_views_of(head, projections)), None)
        if index is None:
            heads.append(projections)
        else:
            heads[index] = _with_further_windows(heads[index], projections)
    whole, *others = heads
    for other in others:
        whole = _with_further_views(whole, with_windows_of(whole, other))
    return whole


def with_windows_of(first: ProjectionSet, projections: ProjectionSet) -> ProjectionSet:
    """Put a scan's windows in the first's order."""
    wanted, own = ([window.ranges for window in one.windows] for one in (first, projections))
    if sorted(wanted) != sorted(own):
        raise InputError(
            "{file} and {other} hold other heads, but not the same energy windows. Give every "
            "window of every head",
            file=projections.path,
            other=first.path,
        )
    if wanted == own:
        return projections
    order = [own.index(ranges) for ranges in wanted]
    return replace(projections.rearranged(lambda counts: counts[order]), windows=first.windows)


def _has_views_of(one: ProjectionSet, other: ProjectionSet) -> bool:
    apart = angles_apart(one, other)
    return apart.shape[0] == apart.shape[1] and bool(apart.diagonal().max() < SAME_ANGLE)


def _with_findings_of(projections: ProjectionSet, other: ProjectionSet) -> ProjectionSet:
    """A warning that both files draw is given once."""
    return replace(
        projections,
        parts=(*projections.parts, other.path, *other.parts),
        findings=tuple(distinct([*projections.findings, *other.findings], by_role)),
        isotopes=tuple(dict.fromkeys([*projections.isotopes, *other.isotopes])),
        corrected=tuple(dict.fromkeys([*projections.corrected, *other.corrected])),
    )


def _with_further_windows(projections: ProjectionSet, other: ProjectionSet) -> ProjectionSet:
    return replace(
        _with_findings_of(projections, other),
        counts=np.concatenate([projections.counts, other.counts]),
        gate_shares=_joined_shares(projections, other, axis=1),
        windows=(*projections.windows, *other.windows),
    )


def _with_further_views(projections: ProjectionSet, other: ProjectionSet) -> ProjectionSet:
    def both(first: Array | None, second: Array | None) -> Array | None:
        return None if first is None or second is None else np.concatenate([first, second])

    own, later = projections.timing, other.timing
    delay = seconds_after(other, projections)
    waits = np.repeat([max(-delay, 0), max(delay, 0)], [len(projections.turns), len(other.turns)])
    starts = both(own.starts, later.starts)
    delays = [
        np.zeros(len(one.turns)) if one.timing.delays is None else one.timing.delays
        for one in (projections, other)
    ]
    return replace(
        _with_findings_of(projections, other),
        counts=np.concatenate([projections.counts, other.counts], axis=1),
        gate_shares=_joined_shares(projections, other, axis=2),
        heads=projections.heads + other.heads,
        starts=np.concatenate([projections.starts, other.starts]),
        turns=np.concatenate([projections.turns, other.turns]),
        radii=both(projections.radii, other.radii),
        timing=replace(
            own,
            durations=both(own.durations, later.durations),
            starts=None if starts is None else starts + waits,
            delays=np.concatenate(delays) + waits,
            clock=later.clock if delay < 0 else own.clock,
        ),
        places=_joined_places(projections, other),
        mirroring=_mirroring(projections, other),
    )


def _joined_places(one: ProjectionSet, other: ProjectionSet) -> Array | None:
    if one.places is None or other.places is None:
        return None
    _, heads = one.places.T
    return np.concatenate([one.places, other.places + np.array([0, heads.max() + 1])])


def _joined_shares(one: ProjectionSet, other: ProjectionSet, axis: int) -> Array | None:
    if one.gate_shares is None or other.gate_shares is None or one.gates != other.gates:
        return None
    return np.concatenate([one.gate_shares, other.gate_shares], axis)


def _mirroring(one: ProjectionSet, other: ProjectionSet) -> Mirroring | None:
    if not (one.mirroring or other.mirroring):
        return None
    views = [
        s.mirroring.views if s.mirroring else np.zeros(len(s.turns), bool) for s in (one, other)
    ]
    if one.mirroring and other.mirroring:
        return replace(one.mirroring, views=np.concatenate(views))
    return Mirroring(np.concatenate(views), likely=False, turns_otherwise=False)
