"""Counts that were too many for a file's integers: wrapped round, read as negative, or clipped."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.findings import Code, Finding

_MOST_BITS = 16  # no camera fills a wider integer
_FEWEST_CLIPPED, _BELOW_CEILING = 4, 5  # pixels at the ceiling; and the values that they outnumber


def without_overflow(stored: Array, bits: int, path: Path) -> tuple[Array, list[Finding]]:
    """Find overflowed counts in frames of (..., rows, bins), and repair them where certain.

    A view is repaired if its rows and its bins tell the same story.
    """
    if stored.dtype.kind not in "iu" or bits > _MOST_BITS:
        return stored, []
    period, frames = 2**bits, stored.reshape(-1, *stored.shape[-2:])
    spans = frames.max(axis=(1, 2)).astype(int) - frames.min(axis=(1, 2))
    whole, repaired, lost = frames.astype(np.int32), 0, 0
    for index in np.flatnonzero(spans > period // 2):
        frame = whole[index]
        by_rows, by_bins = (np.unwrap(frame, period=period, axis=axis) - frame for axis in (0, 1))
        if np.array_equal(by_rows, by_bins) and by_rows.min() >= 0:
            repaired += int(np.count_nonzero(by_rows))
            frame += by_rows
        elif _has_wrapped(frame, period):
            lost += 1
    ceiling = period // 2 - 1 if stored.dtype.kind == "i" else period - 1
    findings = [*_about_wrapping(repaired, lost, ceiling, path), *_clipped(frames, ceiling, path)]
    return whole.reshape(stored.shape) if repaired else stored, findings


def _has_wrapped(frame: Array, period: int) -> bool:
    """A sharp edge jumps too, but leaves no deep pit within the brightest pixels."""
    from scipy import ndimage

    if frame.min() < -period // 4:
        return True
    bright = frame > period // 2
    pits = ndimage.binary_fill_holes(bright) & ~bright
    return bool((ndimage.maximum_filter(frame, 3) - frame)[pits].max(initial=0) > period // 2)


def _about_wrapping(repaired: int, lost: int, ceiling: int, path: Path) -> Iterator[Finding]:
    if lost:
        yield Finding(
            Code.OVERFLOW,
            "Do not trust this result: in {frames} frames of {scan}, counts overflowed past "
            "{ceiling:,} and cannot be recovered, so the hottest parts come out too low. Acquire "
            "the scan with shorter views or smaller pixels.",
            frames=lost,
            scan=path,
            ceiling=ceiling,
        )
    elif repaired:
        yield Finding(
            Code.OVERFLOW_REPAIRED,
            "In {scan}, the counts of {pixels:,} pixels overflowed past {ceiling:,} and wrapped "
            "round. They are restored from their neighbours. The activity should be right, but "
            "check the hottest region for holes. Shorter views or smaller pixels prevent an "
            "overflow.",
            scan=path,
            pixels=repaired,
            ceiling=ceiling,
        )


def _clipped(frames: Array, ceiling: int, path: Path) -> Iterator[Finding]:
    # Some cameras keep to the signed range in an unsigned file.
    if (highest := int(frames.max())) not in (ceiling, ceiling // 2):
        return
    piled = int(np.count_nonzero(frames == highest))
    below = int(np.count_nonzero(frames >= highest - _BELOW_CEILING)) - piled
    if piled >= max(_FEWEST_CLIPPED, below):
        yield Finding(
            Code.OVERFLOW,
            "Do not trust this result: {pixels:,} pixels of {scan} overflowed and are clipped at "
            "{ceiling:,}, so the hottest parts come out too low. Acquire it with shorter views or "
            "smaller pixels.",
            pixels=piled,
            scan=path,
            ceiling=highest,
        )
