"""A scanner's energy windows as the methods take them: photopeaks, side windows and gates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.config.schema import DataSettings
from spectjoint.config.usage import unused
from spectjoint.errors import BadKeyError
from spectjoint.files import windows
from spectjoint.files.projections import ProjectionSet
from spectjoint.findings import Finding
from spectjoint.inputs.projections.live import filled_in
from spectjoint.inputs.projections.photopeaks import foreign_photopeaks, further_ranges
from spectjoint.inputs.projections.scatter import Sides, read_sides
from spectjoint.inputs.projections.spectrum import other_line_findings
from spectjoint.messages import Message
from spectjoint.methods.scan.problem import ForeignLine, Photopeak, Window


@dataclass(frozen=True)
class Bands:
    """Windows are numbered from 1, as the file has them."""

    projections: ProjectionSet
    keys: DataSettings

    def arranged(self, views: Array) -> Array:
        """Put the bins in the order of `physics/geometry.py`."""
        return views[..., ::-1] if self.keys.reverse_bins else views

    def counts(self, number: int) -> Array:
        counts, _ = windows.band(self.projections, number)
        return self.arranged(filled_in(counts, self.projections.live))

    def gate_findings(self) -> list[Finding]:
        """Refuse gates that cannot each get a source, and warn if there are none."""
        projections = self.projections
        if self.keys.gates == "sum":
            return []
        if projections.gates == 1:
            return [unused("data.gates", "is each, but the scan is not gated")]
        if projections.gate_shares is None:
            found = Message(
                "is each, but {scan} joins several beds, or files with unlike gates. Give one "
                "bed, or use sum",
                scan=projections.path,
            )
            raise BadKeyError("data.gates", found)
        return []

    def first_photopeak(self, number: int, sides: Sides, has_energy: bool) -> Photopeak:
        projections, own = self.projections, self._with_gates(number)
        ranges, foreign = (
            further_ranges(projections, number),
            foreign_photopeaks(projections, number),
        )
        # A side window is of no use where it holds another line's photopeak or scatter.
        taken = [
            w.limits for n, w in enumerate(projections.windows, 1) if n in foreign or w.ranges[1:]
        ]
        lower = self._side(sides.lower)
        return Photopeak(
            replace(own, limits=own.limits if has_energy else None, further_ranges=ranges),
            None if lower and lower.limits in taken else lower,
            None if ranges or foreign else self._side(sides.upper),
        )

    def further_photopeak(self, number: int, is_wanted: bool) -> Photopeak:
        sides = read_sides(
            self.projections, number, self.keys.model_copy(update={"scatter": "auto"})
        )
        lower, upper = self._side(sides.lower), self._side(sides.upper)
        return Photopeak(self._with_gates(number), lower, upper, is_wanted=is_wanted)

    def foreign_lines(self, peak: int) -> tuple[ForeignLine, ...]:
        found = foreign_photopeaks(self.projections, peak)
        return tuple(ForeignLine(self._window(n), energy) for n, energy in found.items())

    def line_findings(
        self, peak: int, further: Sequence[int]
    ) -> tuple[list[Finding], list[Finding]]:
        """Return those that always hold, and those that hold unless other lines are modelled."""
        projections, always = self.projections, []
        foreign, own = foreign_photopeaks(projections, peak), projections.windows[peak - 1]
        has_higher = any(projections.windows[n - 1].ranges > (own.limits,) for n in further)
        if foreign or not (has_higher or further_ranges(projections, peak)):
            always = other_line_findings(projections, peak, foreign)
        return always, [f for f in other_line_findings(projections, peak) if f not in always]

    def _window(self, number: int) -> Window:
        return Window(
            np.maximum(self.counts(number), 0), self.projections.windows[number - 1].limits
        )

    def _with_gates(self, number: int) -> Window:
        window, shares = self._window(number), self.projections.gate_shares
        if self.keys.gates == "sum" or shares is None:
            return window
        gates = np.maximum(self.arranged(shares[:, number - 1]) * window.counts, 0)
        return replace(window, gates=tuple(gates))

    def _side(self, band: windows.Band | None) -> Window | None:
        if band is None:
            return None
        counts, limits = band
        return Window(np.maximum(self.arranged(counts), 0), limits)
