"""A scanner's projections, whatever the format that they came in."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array

Window = tuple[float, float] | None  # lower and upper energy in keV, where the file says


@dataclass(frozen=True)
class Scan:
    """Counts and geometry only: nothing about the patient is ever kept."""

    path: Path
    convention: str  # DICOM, STIR or SIMIND
    counts: Array  # (windows, views, rows, bins), as stored
    windows: tuple[Window, ...]
    heads: int
    starts: Array  # for each view: its head's start angle, in the file's convention
    turns: Array  # for each view: degrees turned since then, positive anticlockwise
    bin_width: float  # cm
    row_height: float  # cm
    parts: tuple[Path, ...] = ()  # other files that were read
    warnings: tuple[str, ...] = ()

    @property
    def direction(self) -> str:
        moving = self.turns[self.turns != 0]
        return "cw" if len(moving) and moving[0] < 0 else "ccw"

    def angles(self, start: float | None = None, direction: str | None = None) -> tuple[float, ...]:
        """ω of each view. A new `start` moves all the heads together."""
        starts = self.starts if start is None else self.starts - self.starts[0] + start
        turns = self.turns if direction in (None, self.direction) else -self.turns
        zero = 90 - starts if self.convention == "SIMIND" else starts - 90
        return tuple(np.round((zero + turns) % 360, 9).tolist())
