"""A result's series number and description, which follow from its scan's.

A study's stress and rest results stand side by side in a viewer's list, and only these tell them
apart there.
"""

import re
from typing import Any

from spectjoint.files.dicom.dataset import optional_number
from spectjoint.files.dicom.state import descriptions

_LONGEST = 64  # bytes of a description
_UNNUMBERED = 9000
_MOST_SCANS = 20_000_000  # whose results' numbers still fit 32 bits
# Words that tell one scan of a study from another, and are the last to be cut.
_TELLING = re.compile(r"str|rest|rst|redis|delay|early|late|prone|supine|\d", re.IGNORECASE)


def series_number(scan: Any, result: int) -> int:
    """Return the scan's number with two more digits. `result` is from 1 to 9.

    They are from 91 on, since some scanners number their own series 101, 201 and so on.
    """
    number = optional_number(scan, "SeriesNumber")
    if number is None:
        return _UNNUMBERED + result
    return int(abs(number)) % _MOST_SCANS * 100 + 90 + result


def series_description(scan: Any, title: str, brief: str) -> str:
    """Lead with the scan's description, and follow it with as much of `title` as there is room for.

    `brief` is the least that must be said.
    """
    lead, whole = next(iter(descriptions(scan)), ""), f"spectjoint {title}, research only"
    if not lead:
        return whole
    for ending in (whole, f"{title}, research only", f"{brief}, research"):
        if len((description := f"{lead} - {ending}").encode()) <= _LONGEST:
            return description
    return f"{_shortened(lead, _LONGEST - len(f' - {brief}'))} - {brief}"


def _shortened(description: str, room: int) -> str:
    """Drop words from the end, and the telling ones last, until `room` bytes hold the rest."""
    words = re.split(r"(?=[ _^])", description)
    while len("".join(words).encode()) > room and len(words) > 1:
        plain = [index for index, word in enumerate(words) if not _TELLING.search(word)]
        del words[plain[-1] if plain else -1]
    return "".join(words).encode()[:room].decode(errors="ignore").strip()
