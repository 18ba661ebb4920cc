"""A validated config together with everything that it names, read into memory."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from spectjoint.arrays import Array
from spectjoint.config.load import renamed
from spectjoint.config.schema import Config
from spectjoint.files.report import Output, make_output
from spectjoint.files.report_fields import Report
from spectjoint.findings import Finding, gravest_first
from spectjoint.inputs.dose import Dose
from spectjoint.inputs.images.ct_vois import CtGrid
from spectjoint.inputs.images.maps import chosen_slices
from spectjoint.inputs.images.vois import Vois
from spectjoint.inputs.phantoms.scan import ScanPhantom
from spectjoint.inputs.phantoms.slice import SlicePhantom
from spectjoint.inputs.projections.measurement import Measurement
from spectjoint.inputs.scan_problem import has_map
from spectjoint.methods.scan.anatomy.template import Template
from spectjoint.physics.geometry import Geometry

# The keys that name images: what each image is, and whether resampling must keep its values.
MAPS = {
    "reconstruct.known_attenuation": ("attenuation", False),
    "reconstruct.known_source": ("source", False),
    "reconstruct.initial_attenuation": ("attenuation", False),
    "reconstruct.support": ("mask", False),
    "evaluate.truth.attenuation": ("attenuation", True),
    "evaluate.truth.source": ("source", False),
}


@dataclass(frozen=True)
class Job:
    """A validated config with its files in memory, which can be sent to another machine."""

    name: str  # of its config, for errors
    steps: tuple[str, ...]
    config: Config
    geometry: Geometry
    phantom: SlicePhantom | ScanPhantom | None = None
    measurement: Measurement | None = None
    # By config key. Each has a slice for every row, or else for every chosen slice.
    images: dict[str, Array] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)  # SHA-256, by config key
    findings: tuple[Finding, ...] = ()
    typed: Mapping[str, str] = field(default_factory=dict)  # as in `Document`
    paths_from: str | None = None  # the way from its result's folder to where those count from
    names_files: bool = True  # in its report's findings; else they are shown by their roles
    origin: frozenset[str] = frozenset()  # the marks of its data: see `inputs/origin.py`
    admissible_spread: tuple[float, ...] | None = None  # how far estimated values could be off
    without_config: bool = False  # a scanner's file stood in for one
    earlier_ct: Template | None = None
    ct_grid: CtGrid | None = None  # the earlier CT's
    vois: Vois = field(default_factory=Vois)
    dose: Dose = field(default_factory=Dose)

    @property
    def data(self) -> Measurement:
        """Return the measurement, which must have been read or simulated by now."""
        assert self.measurement is not None
        return self.measurement

    def map(self, key: str) -> Array | None:
        """Return an image, on the chosen slices."""
        image = self.images.get(key)
        return None if image is None else chosen_slices(image, MAPS[key][0], self.geometry)

    def without_gates(self) -> "Job":
        if not (scan := self.data.scan):
            return self
        summed = replace(scan, peak=replace(scan.peak, gates=()))
        return replace(self, measurement=replace(self.data, scan=summed))

    @property
    def corrects_attenuation(self) -> bool:
        return has_map(self.config, self.images)

    @property
    def wants_pair(self) -> bool:
        if self.config.output.pair == "auto":
            return self.config.evaluate.heart is not None and self.corrects_attenuation
        return self.config.output.pair

    def with_findings(self, *findings: Finding) -> "Job":
        return replace(self, findings=(*self.findings, *findings))

    def saved_config(self) -> dict[str, Any]:
        """Return the config with its files as typed, since other folders can name a patient."""
        return dict(renamed(self.config.as_tree(), self.typed))

    def output(
        self,
        step: str,
        started: float,
        fields: Report,
        files: dict[str, bytes],
        findings: Sequence[Finding] = (),
    ) -> Output:
        """Return a step's result, with what every report holds."""
        common = Report(
            config=self.saved_config(),
            paths_from=self.paths_from,
            geometry=self.geometry.as_fields(),
            inputs=self.inputs,
            seconds=time.perf_counter() - started,
        )
        if self.origin:
            common["origin"] = sorted(self.origin)
        findings = gravest_first([*self.findings, *findings])
        return make_output(step, common | fields, files, findings, self.as_typed)

    def as_typed(self, file: Path) -> str | None:
        return self.typed.get(str(file)) if self.names_files else None
