"""Reads `data.file`: a plain sinogram, a stack of them, or a scanner's file."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.config.document import Document
from spectjoint.config.schema import Config, DataSettings, RowRange
from spectjoint.errors import InputError
from spectjoint.files import dicom, interfile, windows
from spectjoint.files.arrays import checked, file_format, read_array
from spectjoint.files.report import digest_files
from spectjoint.files.scan import Scan
from spectjoint.files.stored import reading
from spectjoint.inputs.geometry import refuse, with_geometry
from spectjoint.physics.geometry import Geometry

_SCANNER_KEYS = ("window", "scatter", "start_angle", "direction", "reverse_bins")


@dataclass(frozen=True)
class Measurement:
    sinograms: Array  # (slices, views, bins)
    scatter: Array | None = None
    inputs: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    all_rows: Array | None = None  # of a volume: their sum, chosen or not


@contextlib.contextmanager
def blaming(document: Document, name: str) -> Iterator[None]:
    """Say which key led to a file's fault."""
    try:
        yield
    except InputError as error:
        raise refuse(document, name, str(error)) from None


def read_scan(path: Path) -> Scan | None:
    """None for a file that is not a scanner's."""
    kind = file_format(path)
    if kind not in ("DICOM", "Interfile"):
        return None
    with reading(path, kind):
        scan = (dicom if kind == "DICOM" else interfile).read_scan(path)
    _, views, _, bins = scan.counts.shape
    if views > limits.VIEWS or not 4 <= bins <= limits.BINS:
        raise InputError(
            f"{path}: has {views:,} views of {bins:,} bins; the limit is {limits.VIEWS:,} views "
            f"of 4 to {limits.BINS:,} bins. Check the file."
        )
    return replace(scan, counts=checked(scan.counts, path, dimensions=(4,)))


def read_measurement(config: Config, document: Document) -> tuple[Config, Geometry, Measurement]:
    path = Path(config.data.file or "")
    with blaming(document, "data.file"):
        scan = read_scan(path)
        values = None if scan else read_array(path, config.data.variable).values
    if scan:
        config, geometry, measurement = _from_scan(scan, config, document)
    else:
        assert values is not None
        config, geometry = with_geometry(config, document)
        stack = _checked_shape(values, config, geometry, document)
        measurement = Measurement(stack, inputs={"data.file": digest_files([path])})
        _refuse_keys(config, document, _SCANNER_KEYS, "is not a scanner's file")
        if values.ndim == 2:
            _refuse_keys(config, document, ("slices", "sum_rows"), "holds a single slice")
    if scan or (values is not None and values.ndim == 3):
        geometry, measurement = _select_rows(config.data, geometry, measurement, document)
    return config, geometry, _checked_values(measurement, config, document)


def _refuse_keys(config: Config, document: Document, names: tuple[str, ...], why: str) -> None:
    for name in names:
        if getattr(config.data, name) != DataSettings.model_fields[name].default:
            found = f"does not apply, since {config.data.file} {why}. Remove it"
            raise refuse(document, f"data.{name}", found)


def _checked_shape(values: Array, config: Config, geometry: Geometry, document: Document) -> Array:
    stack = values.reshape(-1, *values.shape[-2:])
    stack = stack.swapaxes(1, 2) if config.data.transpose else stack
    expected = geometry.acquisition.shape
    if stack.shape[1:] == expected:
        return stack
    advice = "Set acquisition.angles and acquisition.bins to match the file"
    if stack.shape[1:] == expected[::-1] or stack.shape[2] == expected[0] != stack.shape[1]:
        advice = (
            f"It looks transposed: set data.transpose: {str(not config.data.transpose).lower()}"
        )
    found = f"{config.data.file} has shape {values.shape}, expected (views, bins) = {expected}"
    raise refuse(document, "data.file", f"{found}. {advice}")


def _from_scan(
    scan: Scan, config: Config, document: Document
) -> tuple[Config, Geometry, Measurement]:
    data, given = config.data, config.acquisition
    _refuse_keys(config, document, ("transpose", "variable"), "is a scanner's file")
    _, views, rows, bins = scan.counts.shape
    with blaming(document, "data.window"):
        peak = data.window or windows.photopeak(scan)
        counts = windows.band(scan, peak)[0]
    bin_width = given.bin_width or scan.bin_width
    config = config.changed("data", window=peak).changed(
        "grid",
        size=config.grid.size or min(bins, limits.GRID_SIZE),
        width=config.grid.width or bins * bin_width,
    )
    config = config.changed(
        "acquisition",
        angles=given.angles or scan.angles(data.start_angle, data.direction),
        bins=given.bins or bins,
        bin_width=bin_width,
    )
    config, geometry = with_geometry(config, document)
    if geometry.acquisition.shape != (views, bins):
        found = f"describes {geometry.acquisition.shape}, but {scan.path} has {(views, bins)}"
        raise refuse(document, "acquisition", f"{found} views and bins. Remove angles and bins")
    notes = list(scan.warnings)
    if given.angles is not None:
        notes.append(f"acquisition.angles replaces the angles in {scan.path}.")
    # The file's angles stay out of the config, where they would silence data.start_angle.
    config = config.changed("acquisition", angles=given.angles)
    config = config.changed("noise", model=config.noise.model or "poisson")

    def arrange(projections: Array) -> Array:
        return projections.swapaxes(0, 1)[..., :: -1 if data.reverse_bins else 1]

    inputs = {"data.file": digest_files([scan.path, *scan.parts])}
    with blaming(document, "data.scatter"):
        scatter = _scatter(scan, peak, data, inputs, notes)
    geometry = replace(geometry, rows=rows, row_height=scan.row_height, convention=scan.convention)
    scatter = None if scatter is None else arrange(scatter)
    return config, geometry, Measurement(arrange(counts), scatter, inputs, tuple(notes))


def _scatter(
    scan: Scan, peak: int, data: DataSettings, inputs: dict[str, str], notes: list[str]
) -> Array | None:
    """The expected scatter in the photopeak, smoothed since side windows hold few counts."""
    settings = data.scatter
    if settings is None:
        return None
    from scipy import ndimage

    def side(name: str, given: int | str | None) -> windows.Band | None:
        if given is None:
            stated = scan.windows[peak - 1] or not (settings.lower or settings.upper)
            several = len(scan.windows) > 1
            return windows.neighbour(scan, peak, name == "upper") if stated and several else None
        if given == peak:
            raise InputError(f"{name} is window {peak}, the photopeak itself. Name another")
        if isinstance(given, int):
            return windows.band(scan, given)
        other = read_scan(Path(given))
        if not other or other.counts[1:].size or other.counts.shape[1:] != scan.counts.shape[1:]:
            raise InputError(f"{given} is not one window of the same scan. Check the path")
        inputs[f"data.scatter.{name}"] = digest_files([other.path, *other.parts])
        return windows.band(other, 1)

    lower = side("lower", settings.lower)
    upper = side("upper", settings.upper) if settings.method == "triple" else None
    sides = [band for band in (lower, upper) if band]
    if not sides:
        raise InputError(
            f"{scan.path} has no scatter window beside window {peak}. Name one by number or by "
            "file, as in {method: dual, lower: scatter.h00}, or remove the key"
        )
    if settings.method == "dual":
        estimate = settings.factor * sides[0][0]
    else:
        estimate = windows.triple_window_scatter(scan.windows[peak - 1], sides, scan.path)
        if len(sides) == 1:
            notes.append("data.scatter has one side window; the other is taken as empty.")
    return ndimage.gaussian_filter(np.maximum(estimate, 0), (0, 0, 1.5), mode="nearest")


def _select_rows(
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
        Measurement(summed(measurement.sinograms), scatter, measurement.inputs, notes, all_rows),
    )


def _checked_values(measurement: Measurement, config: Config, document: Document) -> Measurement:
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
