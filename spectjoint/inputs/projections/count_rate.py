"""How fast a scan's heads counted, and the counts that their dead time lost."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spectjoint.errors import BadKeyError
from spectjoint.files.projections import ProjectionSet
from spectjoint.findings import Code, Finding
from spectjoint.messages import Message
from spectjoint.physics.dead_time import MICROSECOND, highest_rate, loss_factors

_HIGH_RATE = 30_000  # a second: 2 µs then lose 6% of the counts


def with_lost_counts(
    bed: ProjectionSet, duration: float | None, dead_time: float | None
) -> ProjectionSet:
    """Give a bed back the counts lost to dead time, and note its peak rate.

    `duration` replaces the stated ones, and `dead_time` is in µs.
    """
    durations = bed.timing.durations if duration is None else duration
    if durations is None:
        return bed
    rates = bed.counts.sum(axis=(0, 2, 3), dtype=float) / durations
    bed = replace(bed, count_rate=float(rates.max()))
    if not dead_time:
        return bed
    factors = loss_factors(rates, dead_time * MICROSECOND).astype(np.float32)
    return replace(bed, counts=bed.counts * factors[:, None, None], loss_factors=factors)


def check_dead_time(scan: ProjectionSet, dead_time: float | None) -> None:
    """Refuse a dead time that the scan's count rate contradicts, or that lacks a duration."""
    if not dead_time:
        return
    if scan.count_rate is None:
        found = Message(
            "is missing, and {scan} does not state how long each view took. camera.dead_time "
            "needs the seconds",
            scan=scan.path,
        )
        raise BadKeyError("data.frame_duration", found)
    if scan.count_rate > (most := highest_rate(dead_time * MICROSECOND)):
        found = Message(
            "found {dead_time:g} µs, with which no head counts over {most:,.0f} a second, but "
            "{scan} has {rate:,.0f}. Lower it, or check data.frame_duration",
            dead_time=dead_time,
            most=most,
            scan=scan.path,
            rate=scan.count_rate,
        )
        raise BadKeyError("camera.dead_time", found)


def rate_findings(scan: ProjectionSet, dead_time: float | None) -> Iterator[Finding]:
    """Warn where dead time is corrected twice, or is not corrected at a high count rate."""
    if dead_time and not scan.timing.loses_counts:
        yield Finding(
            Code.ALREADY_CORRECTED,
            "{scan} is already corrected for dead time (DTIM), and camera.dead_time corrects it "
            "again, so the activity is too high. Remove that key.",
            scan=scan.path,
        )
    is_high = scan.count_rate is not None and scan.count_rate > _HIGH_RATE
    if dead_time is None and is_high and scan.timing.loses_counts:
        yield Finding(
            Code.COUNT_RATE,
            "A head of {scan} counted up to {rate:,.0f} photons a second, and each µs of dead "
            "time loses about {loss:.0%} of those. The loss is not corrected, so the activity may "
            "be too low. Set camera.dead_time, which may be 0.",
            scan=scan.path,
            rate=scan.count_rate,
            loss=min((scan.count_rate or 0) * MICROSECOND, 1),
        )
