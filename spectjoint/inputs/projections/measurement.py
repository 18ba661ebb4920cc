"""Measured data as the steps use it, and the rows of it that are chosen."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array, Mask
from spectjoint.config.document import Document
from spectjoint.config.schema import Config, DataSettings, RowRange
from spectjoint.files.dicom.injection import Injection
from spectjoint.inputs.grid_and_rays import refuse
from spectjoint.inputs.projections.camera import ChosenCamera
from spectjoint.methods.scan.problem import ForeignLine, Photopeak, Window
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
    line_warnings: list[str]  # which hold unless the other lines are modelled
    estimate: Array | None  # of the photopeak's scatter, from the side windows
    models_scatter: bool  # data.scatter is auto
    live: Mask | None  # the measured pixels, if not all are; see `live.filled_in` for the others
    live_by_head: list[str]
    steps: Array  # each view's place in time
    other_direction: tuple[float, ...]  # the angles if each head turned the other way
    seconds: float | None  # for each view
    isotope: Isotope | None
    decay_corrected: bool
    gates: int
    body_part: str | None
    frame_of_reference: str | None
    identity: dict[str, Any]  # the patient and the study: empty unless output.dicom is set
    clock: float | None  # when it began, in seconds since the year 1
    injection: Injection  # empty unless evaluate.vois is set
    paths: tuple[str, ...]  # of its files


@dataclass(frozen=True)
class Measurement:
    sinograms: Array  # (slices, views, bins)
    scatter: Array | None = None
    inputs: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    all_rows: Array | None = None  # of a stack: their sum, chosen or not
    scan: WholeScan | None = None

    @property
    def busiest(self) -> int:
        """The slice with the most counts."""
        return int(self.sinograms.sum(axis=(1, 2), dtype=float).argmax())


def refuse_keys(config: Config, document: Document, names: tuple[str, ...], why: str) -> None:
    for name in names:
        value = getattr(config.data, name)
        if value is not None and value != DataSettings.model_fields[name].default:
            found = f"does not apply, since {config.data.file} {why}. Remove it"
            raise refuse(document, f"data.{name}", found)


def select_rows(
    data: DataSettings, geometry: Geometry, measurement: Measurement, document: Document
) -> tuple[Geometry, Measurement]:
    total, chosen, size = len(measurement.sinograms), data.slices, data.sum_rows
    if isinstance(chosen, RowRange):
        chosen = tuple(range(chosen.first, chosen.last + 1))
    rows = sorted(range(total) if chosen is None else chosen)
    if not rows or rows[-1] >= total or len(set(rows)) < len(rows):
        found = f"expected distinct rows from 0 to {total - 1}, the last in {data.file}"
        raise refuse(document, "data.slices", f"found {rows[:3]} to {rows[-1:]}, {found}")
    groups = [rows[first : first + size] for first in range(0, len(rows) - size + 1, size)]
    if not groups or any(group[-1] - group[0] >= size for group in groups):
        found = f"found {size}, but data.slices does not hold runs of {size} neighbouring rows"
        raise refuse(document, "data.sum_rows", f"{found}. Select such runs")
    if len(groups) * geometry.grid.size**2 > limits.ARRAY_VALUES:
        found = f"the volume would be over the limit of {limits.ARRAY_VALUES:,} values"
        raise refuse(document, "grid.size", f"{found}. Lower it, or select rows with data.slices")
    notes = measurement.warnings
    if spare := rows[len(groups) * size :]:
        notes += (f"data.sum_rows leaves out rows {spare}, too few for a slice.",)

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
            warnings=notes,
            all_rows=all_rows,
        ),
    )


def checked_values(measurement: Measurement, config: Config, document: Document) -> Measurement:
    values, name = measurement.sinograms, config.data.file
    # Rows that were chosen on purpose may well be empty.
    if config.data.slices is None and values.sum(axis=(1, 2), dtype=float).max() <= 0:
        found = "sums to less than zero" if values.any() else "is all zero"
        raise refuse(document, "data.file", f"{name} {found}. Give projections of a source")
    if config.noise.model != "poisson":
        return measurement
    if values.min() < -1e-6 * values.max():
        found = f"{name} holds values down to {values.min():g}, which counts cannot be"
        raise refuse(document, "noise.model", f"{found}. Use gaussian, or the raw counts")
    return replace(measurement, sinograms=np.maximum(values, 0))
