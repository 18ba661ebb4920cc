"""The NM Multi-gated Acquisition module of a result (PS3.3, C.8.4.13).

A scan may describe its beats view by view, and in several R-R intervals. A result holds the sum of
all those, and must describe it in one item.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spectjoint.files.dicom.dataset import item, optional_number


def summed_gating(intervals: Sequence[Any], gates: int) -> list[Any]:
    """Return a result's GatedInformationSequence, from its scan's."""
    if not intervals:
        return []
    views = [view for one in intervals for view in one.get("DataInformationSequence") or ()]
    rules: dict[str, Callable[..., Any]] = {
        "NominalInterval": np.mean,
        "LowRRValue": min,
        "HighRRValue": max,
        "IntervalsAcquired": sum,
    }
    if len(intervals) == 1:  # else the beats that one rejects may be another's
        rules["IntervalsRejected"] = sum
    summed = item()
    for name, rule in rules.items():
        if values := _stated(views, name):
            setattr(summed, name, round(rule(values)))
    if frame_times := _stated(views, "FrameTime"):
        summed.FrameTime = f"{np.mean(frame_times):.9g}"
    slots = [
        _stated(view.get("TimeSlotInformationSequence") or (), "TimeSlotTime") for view in views
    ]
    if {len(times) for times in slots} == {gates}:
        totals = np.sum(slots, axis=0)
        summed.TimeSlotInformationSequence = [item(TimeSlotTime=f"{time:.9g}") for time in totals]
    elif any("TimeSlotInformationSequence" in view for view in views):
        summed.TimeSlotInformationSequence = []
    first = intervals[0]
    kept = {
        name: first.get(name) for name in ("TriggerTime", "CardiacFramingType") if name in first
    }
    # An item must state its FrameTime.
    return [item(**kept, DataInformationSequence=[summed] if frame_times else [])]


def _stated(items: Sequence[Any], name: str) -> list[float]:
    return [value for one in items if (value := optional_number(one, name)) is not None]
