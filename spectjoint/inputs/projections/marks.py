"""Marks by which a scan is recognised after it was moved, renamed or exported again.

Reports hold them, so they must identify nobody. The patient's fields are therefore hashed only
together with the counts or the object's UID: a guessed name cannot be tested without the scan.
"""

from collections.abc import Iterable

import numpy as np

from spectjoint.files.projections import ProjectionSet
from spectjoint.files.report import digest

_NO_UID = "", digest(b"")


def mark(*parts: object) -> str:
    """Return a short digest of these values that stays the same from release to release."""
    return digest(repr(parts).encode())[:32]


def marks_of_counts(files: Iterable[ProjectionSet]) -> set[str]:
    """Return a mark for each file's study and raw counts, however those are encoded."""
    return {
        mark(file.study, digest(file.counts.astype(np.dtype("<f4")).tobytes()))
        for file in files
        if file.counts.any()  # any two empty windows are alike
    }


def marks_of_objects(files: Iterable[ProjectionSet], place: str) -> set[str]:
    """Return a mark for each DICOM object at this place, which outlasts a repair of the file."""
    return {
        mark(place, file.patient, file.instance, file.timing.clock and file.timing.clock.seconds)
        for file in files
        if file.instance not in _NO_UID
    }
