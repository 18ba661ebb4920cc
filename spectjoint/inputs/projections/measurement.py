"""Measured data as the steps use it, and the rows of it that are chosen."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array, Mask
from spectjoint.config.schema import Config, DataSettings, RowRange
from spectjoint.errors import BadKeyError
from spectjoint.files.dicom.injection import Injection
from spectjoint.findings import Code, Finding
from spectjoint.inputs.projections.camera import ChosenCamera
from spectjoint.messages import Message
from spectjoint.methods.scan.problem import ForeignLine, Photopeak, Window
from spectjoint.physics.clock import Moment
from spectjoint.physics.geometry import Geometry
from spectjoint.physics.isotopes import Isotope


@dataclass(frozen=True)
class WholeScan:
    """All of a scanner file's rows, chosen or not. Counts are (views, rows, bins)."""

    camera: ChosenCamera
    peak: Window
    lower: Window | None
    upper: Window | None
    further: tuple[Photopeak, ...]  # of the same isotope
    foreign_lines: tuple[ForeignLine, ...]
    line_findings: list[Finding]  # which hold unless the other lines are modelled
    estimate: Array | None  # of the photopeak's scatter, from the side windows
    models_scatter: bool  # data.scatter is auto
    live: Mask | None  # the measured pixels, if not all are; see `live.filled_in` for the others
    live_by_head: list[str]
    heads: Array  # each view's, from 0
    head_gains: Array  # (windows, heads), which the counts were divided by
    count_rate: float | None  # a head's highest, per second, as it was counted
    rotations: int  # over the same angles, that were joined
    steps: Array  # each view's place in time
    other_direction: tuple[float, ...]  # the angles if each head turned the other way
    seconds: float | None  # for each view
    isotope: Isotope | None
    decay_corrected: bool
    dead_time_corrected: bool  # by camera.dead_time
    gates: int
    body_part: str | None
    frame_of_reference: str | None
    patient: str  # a digest
    identity: dict[str, Any]  # the patient and the study: empty unless output.dicom is set
    clock: Moment | None  # when it began
    injection: Injection  # empty unless evaluate.vois is set


@dataclass(frozen=True)
class Measurement:
    """A job's sinograms, with what reading them found."""

    sinograms: Array  # (slices, views, bins)
    scatter: Array | None = None
    inputs: dict[str, str] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    all_rows: Array | None = None  # of a stack: their sum, chosen or not
    scan: WholeScan | None = None

    @property
    def busiest(self) -> int:
        """Return the slice with the most counts."""
        return int(self.sinograms.sum(axis=(1, 2), dtype=float).argmax())


def _files(data: DataSettings) -> tuple[Path, ...]:
    return tuple(map(Path, data.files))


def refuse_keys(config: Config, names: tuple[str, ...], why: str) -> None:
    """Refuse any of these `data` keys that is set. `why` says what the file is or lacks."""
    for name in names:
        value = getattr(config.data, name)
        if value is not None and value != DataSettings.model_fields[name].default:
            found = Message(
                "does not apply, since {file} {why}. Remove it", file=_files(config.data), why=why
            )
            raise BadKeyError(f"data.{name}", found)


def select_rows(
    data: DataSettings, geometry: Geometry, measurement: Measurement
) -> tuple[Geometry, Measurement]:
    """Keep the rows that `data.slices` names, and sum them as `data.sum_rows` says."""
    total, chosen, size = len(measurement.sinograms), data.slices, data.sum_rows
    if isinstance(chosen, RowRange):
        chosen = tuple(range(chosen.first, chosen.last + 1))
    rows = sorted(range(total) if chosen is None else chosen)
    if not rows or rows[-1] >= total or len(set(rows)) < len(rows):
        found = Message(
            "found {first} to {last}, expected distinct rows from 0 to {most}, the last in {file}",
            first=str(rows[:3]),
            last=str(rows[-1:]),
            most=total - 1,
            file=_files(data),
        )
        raise BadKeyError("data.slices", found)
    groups = [rows[first : first + size] for first in range(0, len(rows) - size + 1, size)]
    if not groups or any(group[-1] - group[0] >= size for group in groups):
        found = Message(
            "found {size}, but data.slices does not hold runs of {size} neighbouring rows. "
            "Select such runs",
            size=size,
        )
        raise BadKeyError("data.sum_rows", found)
    if len(groups) * geometry.grid.size**2 > limits.ARRAY_VALUES:
        found = Message(
            "the volume would be over the limit of {limit:,} values. Lower it, or select rows "
            "with data.slices",
            limit=limits.ARRAY_VALUES,
        )
        raise BadKeyError("grid.size", found)
    findings = measurement.findings
    if spare := tuple(rows[len(groups) * size :]):
        findings += (
            Finding(
                Code.ROWS_LEFT_OUT,
                "data.sum_rows leaves out rows [{rows}], too few for a slice. Their counts are "
                "not in the result. To use every row, choose a multiple of data.sum_rows with "
                "data.slices.",
                rows=spare,
            ),
        )

    def summed(stack: Array) -> Array:
        return stack[np.array(groups)].sum(axis=1)

    all_rows = measurement.sinograms.sum(axis=0, dtype=float) if total > 1 else None
    scatter = None if measurement.scatter is None else summed(measurement.scatter)
    return (
        replace(geometry, slices=tuple(map(tuple, groups)), rows=total),
        replace(
            measurement,
            sinograms=summed(measurement.sinograms),
            scatter=scatter,
            findings=findings,
            all_rows=all_rows,
        ),
    )


def checked_values(measurement: Measurement, config: Config) -> Measurement:
    """Refuse data with no source, and counts that are clearly negative."""
    values, files = measurement.sinograms, _files(config.data)
    # Rows that were chosen on purpose may well be empty.
    if config.data.slices is None and values.sum(axis=(1, 2), dtype=float).max() <= 0:
        fault = "sums to less than zero" if values.any() else "is all zero"
        found = Message("{file} {fault}. Give projections of a source", file=files, fault=fault)
        raise BadKeyError("data.file", found)
    if config.noise.model != "poisson":
        return measurement
    if values.min() < -1e-6 * values.max():
        found = Message(
            "{file} holds values down to {least:g}, which counts cannot be. Use gaussian, or the "
            "raw counts",
            file=files,
            least=values.min(),
        )
        raise BadKeyError("noise.model", found)
    return replace(measurement, sinograms=np.maximum(values, 0))
