"""DICOM's dates and times, with their offsets from UTC (PS3.5, 6.2; PS3.3, C.12.1.1.8)."""

import re
from dataclasses import replace
from typing import Any

from spectjoint.files.dicom.dataset import text
from spectjoint.physics.clock import DAY, HOUR, Moment

_OFFSET = re.compile(r"([-+])(\d\d):?(\d\d)$")
_DATE_DIGITS = 8


def acquisition_start(dataset: Any) -> Moment | None:
    """Return when the acquisition began, with the series' or the study's date if it has none."""
    both = date_and_time(dataset, text(dataset, "AcquisitionDateTime"))
    if both and both.utc_offset is not None:
        return both
    time = text(dataset, "AcquisitionTime")
    date = text(dataset, "AcquisitionDate") or text(dataset, "AcquisitionDateTime")[:_DATE_DIGITS]
    if not time:
        return both
    if date:
        return _moment(dataset, date, time)
    for level in ("Series", "Study"):
        if date := text(dataset, f"{level}Date"):
            start, opened = (
                _moment(dataset, date, t) for t in (time, text(dataset, f"{level}Time"))
            )
            if start and opened and opened.since(start) > DAY / 2:  # it began before midnight
                return replace(start, seconds=start.seconds + DAY)
            return start
    return _moment(dataset, "", time)


def date_and_time(dataset: Any, both: str, time: str = "") -> Moment | None:
    """Read a moment from a DT value.

    `time` stands in where that is empty, or holds a date alone.
    """
    bare = _OFFSET.sub("", both)
    date, own = bare[:_DATE_DIGITS], bare[_DATE_DIGITS:]
    return _moment(dataset, date, (own or time) + both.removeprefix(bare))


def _moment(dataset: Any, date: str, time: str) -> Moment | None:
    """A time with no offset of its own has the dataset's, if that states one."""
    from pydicom.valuerep import DA, TM

    try:
        day, hour = DA(date or "00010101"), TM(_OFFSET.sub("", time).replace(":", ""))
        seconds = DAY * (day.toordinal() - 1) + HOUR * hour.hour + 60 * hour.minute + hour.second
    except (AttributeError, ValueError):
        return None
    stated = _OFFSET.search(time) or _OFFSET.match(text(dataset, "TimezoneOffsetFromUTC"))
    if stated is None:
        return Moment(seconds)
    sign, hours, minutes = stated.groups()
    offset = HOUR * int(hours) + 60 * int(minutes)
    return Moment(seconds, -offset if sign == "-" else offset)


def offset_text(seconds: float) -> str:
    """Return an offset from UTC as DICOM writes it, as in +0100."""
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}{minutes:02}"
