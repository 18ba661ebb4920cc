"""Joins the rotations that a head makes over the same angles."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array, Mask
from spectjoint.files.projections import ProjectionSet
from spectjoint.findings import Code, Finding
from spectjoint.inputs.projections.merging import SAME_ANGLE, angles_apart
from spectjoint.physics.noise import count_unit

_NOTABLE_CHANGE = 0.05  # of the counts, between two rotations
_SURE = 5.0  # standard deviations of their noise


def with_rotations_joined(scan: ProjectionSet, peak: int) -> ProjectionSet:
    """Each view is the sum of its passes over their number, so its unit stays one view's counts."""
    if scan.places is None or len(np.unique(scan.places, axis=0)) == scan.heads:
        return scan
    passes = _passes(scan, scan.places)
    if len(passes) == len(scan.turns):
        return scan
    live = np.ones(scan.counts.shape[1:], bool) if scan.live is None else scan.live
    times_measured = np.stack([live[views].sum(axis=0) for views in passes])

    def mean(counts: Array) -> Array:
        sums = np.stack([(counts[:, views] * live[views]).sum(axis=1) for views in passes], axis=1)
        return (sums / np.maximum(times_measured, 1)).astype(np.float32)

    counts, shares = mean(scan.counts), None
    if scan.gate_shares is not None:
        gates = np.stack([mean(own * scan.counts) for own in scan.gate_shares])
        shares = np.divide(gates, counts, out=np.zeros_like(gates), where=counts > 0)
    joined = replace(
        scan.at_views(np.array([views[0] for views in passes])),
        counts=counts,
        gate_shares=shares,
        live=None if times_measured.all() else times_measured > 0,
        rotations=max(map(len, passes)),
    )
    return joined.with_findings(*_about_change(scan, peak, passes, live.sum(axis=(1, 2)) > 0))


def _passes(scan: ProjectionSet, places: Array) -> list[Array]:
    """List the views at each place of each head. A rotation gives one of them at most."""
    rotation, head = places.T
    same = (angles_apart(scan, scan) < SAME_ANGLE) & (head[:, None] == head)
    same &= (rotation[:, None] != rotation) | np.eye(len(head), dtype=bool)
    first = same.argmax(axis=1)
    return [np.flatnonzero(first == view) for view in np.unique(first)]


def _about_change(
    scan: ProjectionSet, peak: int, passes: list[Array], measured: Mask
) -> Iterator[Finding]:
    most, counts = max(map(len, passes)), scan.counts[peak - 1]
    complete = [views for views in passes if len(views) == most and measured[views].all()]
    if not complete:
        return
    totals = counts.sum(axis=(1, 2), dtype=float)[np.array(complete)].sum(axis=0)
    noise = np.sqrt(2 * max(totals.mean(), 0) * count_unit(counts))
    if np.ptp(totals) > max(_NOTABLE_CHANGE * totals.mean(), _SURE * noise) and totals.min() > 0:
        yield Finding(
            Code.TRACER_CHANGES,
            "The tracer changes between the {rotations} rotations of {scan}, which hold {shares} "
            "of their mean counts, after decay. The result is that mean, and not the activity at "
            "the scan's start. For the activity at one time, export a single rotation.",
            rotations=most,
            scan=scan.path,
            shares=", ".join(f"{total / totals.mean():.0%}" for total in totals),
        )
