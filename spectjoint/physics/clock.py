"""Times by a camera's clock, as seconds since the year 1. They have no time zone."""

import datetime

DAY = 86400.0
EXAMPLE = "2026-03-02T09:15"


def parse_time(text: str) -> float:
    """Raises ValueError for all but a date and a time of day, with no zone."""
    moment = datetime.datetime.fromisoformat(text.strip())
    if moment.tzinfo is not None or ":" not in text:
        raise ValueError(text)
    return (moment - datetime.datetime.min).total_seconds()


def has_date(clock: float) -> bool:
    """A time that is stated alone counts from the first day."""
    return clock >= DAY
