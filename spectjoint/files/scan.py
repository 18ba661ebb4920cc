"""A scanner's projections, whatever the format that they came in."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.physics.geometry import Position

Window = tuple[float, float] | None  # lower and upper energy in keV, where the file says


@dataclass(frozen=True)
class Timing:
    durations: Array | None = None  # seconds, for each view
    starts: Array | None = None  # seconds since the first view began
    half_life: float | None = None  # seconds; None where the counts need no decay correction
    clock: float | None = None  # when the first view began, in seconds since some fixed day


@dataclass(frozen=True)
class Scan:
    """Counts and geometry only: nothing about the patient is ever kept."""

    path: Path
    convention: str  # DICOM, STIR, SIMIND, GATE, MedCon or MetaImage
    counts: Array  # (windows, views, rows, bins), each view as the camera sees the patient
    windows: tuple[Window, ...]
    heads: int
    starts: Array  # for each view: its head's start angle, in the file's convention
    turns: Array  # for each view: degrees turned since then, positive anticlockwise
    bin_width: float  # cm
    row_height: float  # cm
    parts: tuple[Path, ...] = ()  # other files that were read
    warnings: tuple[str, ...] = ()
    radii: Array | None = None  # cm from the axis to the collimator, for each view
    collimator: str = ""  # its name
    holes: tuple[float, float] | None = None  # their diameter and length in cm
    timing: Timing = Timing()
    position: Position | None = None
    feet_first: bool = False  # the rows run from the feet to the head
    frame_of_reference: str | None = None
    corrected: tuple[str, ...] = ()  # ATTN and SCAT, where the counts already are
    # What the file states in a way that writers disagree on, so that the counts must decide:
    offset: tuple[str, float] | None = None  # a field that moves the axis, and by how many cm
    maybe_mirrored: str | None = None  # a field by which the bins may run the other way

    @property
    def direction(self) -> str:
        moving = self.turns[self.turns != 0]
        return "cw" if len(moving) and moving[0] < 0 else "ccw"

    def angles(self, start: float | None = None, direction: str | None = None) -> tuple[float, ...]:
        """ω of each view. A new `start` moves all the heads together."""
        starts = self.starts if start is None else self.starts - self.starts[0] + start
        turns = self.turns if direction in (None, self.direction) else -self.turns
        if self.convention == "GATE":  # further heads count along the rotation
            along = -1 if (direction or self.direction) == "cw" else 1
            starts = starts[0] + along * (starts - starts[0])
        zero = 90 - starts if self.convention in ("SIMIND", "MedCon") else starts - 90
        return tuple(np.round((zero + turns) % 360, 9).tolist())
