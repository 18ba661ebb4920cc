"""Choosing a scan's photopeak, and estimating scatter from the windows beside it."""

from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.files.projections import ProjectionSet
from spectjoint.physics.scatter.response import Limits

# A window's counts, as (views, rows, bins), and its limits.
Band = tuple[Array, Limits | None]


def describe_windows(projections: ProjectionSet) -> list[str]:
    """Return each window's number, energies and counts, as a phrase."""
    return [
        f"{number}: {window}, {counts.sum(dtype=float):,.0f} counts"
        for number, (window, counts) in enumerate(
            zip(projections.windows, projections.counts, strict=True), 1
        )
    ]


def listing(projections: ProjectionSet) -> str:
    """Return the sentence that lists a scan's windows in a message."""
    return f"Its windows are {'; '.join(describe_windows(projections))}"


def band(projections: ProjectionSet, number: int) -> Band:
    """Return the counts and the limits of a window, by its number from 1."""
    if number > len(projections.windows):
        raise InputError(
            "{scan} has no window {number}. {listing}.",
            scan=projections.path,
            number=number,
            listing=listing(projections),
        )
    return projections.counts[number - 1], projections.windows[number - 1].limits


def photopeak(projections: ProjectionSet) -> int:
    """Return the number of the one window that has all the others as its side windows."""
    totals = projections.counts.sum(axis=(1, 2, 3), dtype=float)

    def is_beside(side: int, best: int) -> bool:
        window, peak = projections.windows[side].limits, projections.windows[best].limits
        if window is None or peak is None:
            return bool(totals[side] < totals[best] / 2)
        width, own_width = peak[1] - peak[0], window[1] - window[0]
        touches = max(window[0] - peak[1], peak[0] - window[1]) < width / 2
        brightness = totals[side] / own_width / max(totals[best] / width, 1e-30)
        # A window above is another line's, unless it is narrow or much fainter.
        faint = window[0] < peak[0] or own_width < width / 2 or brightness < 0.6
        return bool(touches and brightness < 1 and faint)

    for best in np.argsort(-totals, kind="stable").tolist():
        if all(is_beside(side, best) for side in range(len(totals)) if side != best):
            return int(best) + 1
    raise InputError(
        "{scan} has no clear photopeak. {listing}. Choose one by number.",
        scan=projections.path,
        listing=listing(projections),
    )


def higher_photopeak(projections: ProjectionSet, peak: int) -> int | None:
    """Find a window that is clear above this one, and bright enough to be a photopeak."""
    low, high = _limits(projections.windows[peak - 1].limits, projections.path)
    totals = projections.counts.sum(axis=(1, 2, 3), dtype=float)
    for index in np.argsort(-totals, kind="stable").tolist():
        limits = projections.windows[index].limits
        if limits and limits[0] > high + (high - low) / 2 and totals[index] > totals[peak - 1] / 2:
            return int(index) + 1
    return None


def neighbour(projections: ProjectionSet, peak: int, above: bool) -> Band | None:
    """Return the nearest window on one side of the photopeak, within its width of it."""
    low, high = _limits(projections.windows[peak - 1].limits, projections.path)
    gaps = {
        number: window[0] - high if above else low - window[1]
        for number, window in enumerate((window.limits for window in projections.windows), 1)
        if window and (sum(window) > 2 * high if above else sum(window) < 2 * low)
    }
    nearest = min(gaps, key=lambda number: gaps[number], default=None)
    return band(projections, nearest) if nearest and gaps[nearest] < high - low else None


def triple_window_scatter(peak: Limits | None, sides: list[Band], path: Path) -> Array:
    """Return the trapezoid under the photopeak. A missing side counts as zero."""

    def width(window: Limits | None) -> float:
        low, high = _limits(window, path)
        return high - low

    per_kev = np.sum([counts / width(window) for counts, window in sides], axis=0)
    return per_kev * width(peak) / 2


def _limits(window: Limits | None, path: Path) -> tuple[float, float]:
    if window is None:
        raise InputError(
            "{scan} or its scatter file does not state its windows' limits in keV. "
            "Add them, or use {{method: dual, lower: ...}}, which needs none.",
            scan=path,
        )
    return window
