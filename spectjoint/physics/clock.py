"""Times as a camera's clock shows them, which may lack a date or an offset from UTC."""

import datetime
import re
from dataclasses import dataclass

HOUR, DAY = 3600.0, 86400.0
EXAMPLE = "2026-03-02T09:15"
_LONGEST_SCAN = 2 * HOUR


@dataclass(frozen=True)
class Moment:
    """A time of day, with its date and its offset from UTC where those are known."""

    seconds: float  # since the year 1; a time that is stated alone counts from the first day
    utc_offset: float | None = None  # seconds by which the clock is ahead

    @property
    def has_date(self) -> bool:
        return self.seconds >= DAY

    def as_datetime(self) -> datetime.datetime:
        """Return what the clock showed, with no offset from UTC."""
        return datetime.datetime.min + datetime.timedelta(seconds=self.seconds)

    def since(self, other: "Moment") -> float:
        """Return the seconds since another clock.

        Where either lacks a date, the two are taken to be within half a day.
        """
        apart = self.stated_since(other)
        return apart if self.has_date and other.has_date else _within_half_a_day(apart)

    def within_scan_since(self, other: "Moment") -> float:
        """Return the seconds between two files of one scan, which may both bear its first day."""
        apart = self.since(other)
        if self.seconds // DAY == other.seconds // DAY and abs(apart) > DAY - _LONGEST_SCAN:
            return _within_half_a_day(apart)
        return apart

    def stated_since(self, other: "Moment") -> float:
        """Return the seconds since another clock as both are stated, with no guess about dates.

        Unless both state an offset, they share one clock.
        """
        apart = self.seconds - other.seconds
        if self.utc_offset is None or other.utc_offset is None:
            return apart
        return apart - (self.utc_offset - other.utc_offset)


def _within_half_a_day(seconds: float) -> float:
    return (seconds + DAY / 2) % DAY - DAY / 2


def parse_time(text: str) -> Moment:
    """Read a date and a time of day, with or without an offset, or raise ValueError."""
    if ":" not in text:
        raise ValueError(text)
    spaced = " ".join(text.upper().split())
    # People leave out the leading zero of a month, a day or an hour.
    moment = datetime.datetime.fromisoformat(re.sub(r"(?<=[-T ])(\d)(?=[-T :])", r"0\1", spaced))
    offset, local = moment.utcoffset(), moment.replace(tzinfo=None)
    seconds = (local - datetime.datetime.min).total_seconds()
    return Moment(seconds, None if offset is None else offset.total_seconds())
