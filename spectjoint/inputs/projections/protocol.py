"""A scan's place in its examination: what its header calls it, and whether it is stress or rest."""

import contextlib
import warnings
from dataclasses import dataclass
from pathlib import Path

from spectjoint.files.dicom.state import State, descriptions, is_prone, named_state, patient_state
from spectjoint.inputs.projections.contents import Kind, content_of


@dataclass(frozen=True)
class Protocol:
    """What a header says of its scan. The description may name a patient: no file may hold it."""

    description: str = ""
    state: State | None = None
    is_prone: bool = False

    @property
    def stress_or_rest(self) -> str:
        """Return `stress`, `rest` or an empty text."""
        return self.state if self.state in ("stress", "rest") else ""


def read_protocol(path: Path) -> Protocol:
    """Read a file of projections, which says nothing unless it is DICOM or Interfile."""
    content = content_of(path)
    if content.kind == Kind.DICOM_SCAN:
        # pydicom has no one error for a bad value, and a scan can do without these fields.
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            header = content.header
            first = next(iter(descriptions(header)), "")
            return Protocol(first, patient_state(header), is_prone(header))
    if content.kind == Kind.INTERFILE_SCAN:
        stated = [t for key in ("exam type", "study ID") for t in content.header.texts(key) if t]
        return Protocol(next(iter(stated), ""), named_state(stated))
    return Protocol()
