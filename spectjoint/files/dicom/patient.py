"""Whether two files are of one person, by what their headers state."""

import re
from dataclasses import dataclass
from typing import Any

from spectjoint.files.dicom.dataset import text


@dataclass(frozen=True)
class Patient:
    """A header's patient. Any field may be blank, and none may reach a report."""

    id: str = ""
    name: str = ""
    born: str = ""

    @staticmethod
    def of(header: Any) -> "Patient":
        """Return the patient of a DICOM header."""
        return Patient(*(text(header, n) for n in ("PatientID", "PatientName", "PatientBirthDate")))

    def contradicts(self, other: "Patient") -> bool:
        """Tell whether something that both state shows them to be two people."""
        if any(a and b and a != b for a, b in ((self.id, other.id), (self.born, other.born))):
            return True
        if not (self._words and other._words):
            return False
        if self.id and other.id:
            # A name may be respelled or changed, but anonymisers give many people one ID.
            return self._words.isdisjoint(other._words)
        return self._words != other._words

    def matches(self, other: "Patient") -> bool:
        """Tell whether an ID or a name shows them to be one person, or neither has any."""
        if self.contradicts(other):
            return False
        is_anonymous = not (self.id or other.id or self._words or other._words)
        return is_anonymous or bool((self.id and other.id) or (self._words and other._words))

    @property
    def _words(self) -> frozenset[str]:
        """Return the name's parts, since writers differ in their case, order and separators."""
        return frozenset(re.findall(r"[^\W_]+", self.name.casefold()))
