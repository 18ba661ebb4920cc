"""Reads `data.file`: a plain sinogram, a stack of them, or a scanner's files."""

from pathlib import Path

from spectjoint.arrays import Array
from spectjoint.config.schema import Config
from spectjoint.errors import BadKeyError, blaming
from spectjoint.files.arrays import read_array
from spectjoint.files.dicom.folder import is_export
from spectjoint.files.projections import ProjectionSet
from spectjoint.files.report import digest_files
from spectjoint.findings import Code, Finding
from spectjoint.inputs.grid_and_rays import with_geometry
from spectjoint.inputs.projections.measurement import (
    Measurement,
    checked_values,
    refuse_keys,
    select_rows,
)
from spectjoint.inputs.projections.scanner import measure_projections
from spectjoint.inputs.projections.study import Corrections, read_study
from spectjoint.messages import Message
from spectjoint.physics.geometry import Geometry

_SCANNER_KEYS = (
    *("window", "scatter", "start_angle", "direction", "reverse_bins"),
    *("sensitivity", "frame_duration", "isotope", "motion", "gates"),
)


def read_measurement(config: Config) -> tuple[Config, Geometry, Measurement]:
    """Read a job's data. The config comes back with the defaults that the file implies."""
    paths, data = [Path(name) for name in config.data.files], config.data
    with blaming("data.file"):
        is_study = len(paths) == 1 and is_export(paths[0])
        projections = _read_study(paths, config)
        if projections is None:
            values = read_array(paths[0], data.variable).values
    if not is_study:
        refuse_keys(config, ("scan",), "is no folder or DICOMDIR")
    if projections:
        return measure_projections(projections, _digest(projections, paths), config)
    return measure_array(values, _digest(None, paths), config)


def digest_projections(config: Config) -> str:
    """Return the digest that a report of these projections has for `data.file`."""
    paths = [Path(name) for name in config.data.files]
    with blaming("data.file"):
        return _digest(_read_study(paths, config), paths)


def _read_study(paths: list[Path], config: Config) -> ProjectionSet | None:
    return read_study(paths, config.data.scan, Corrections.of(config))


def _digest(projections: ProjectionSet | None, paths: list[Path]) -> str:
    return digest_files([projections.path, *projections.parts] if projections else paths)


def measure_array(
    values: Array, digest: str, config: Config
) -> tuple[Config, Geometry, Measurement]:
    """Take a plain array as a sinogram or a stack, under the config's geometry."""
    given = config.acquisition
    if given.convention != "spectjoint":
        values = values.swapaxes(-1, -2)
        config = config.changed("acquisition", bins=given.bins or max(3, values.shape[-1]))
    config, geometry = with_geometry(config)
    stack = _checked_shape(values, config, geometry)
    findings: tuple[Finding, ...] = ()
    covered = geometry.acquisition.bins / geometry.grid.size
    if given.bin_width is None and covered < 0.98:
        findings = (
            Finding(
                Code.NARROW_BINS,
                "The {bins} bins span only {share:.0%} of the grid, since acquisition.bin_width "
                "defaults to one pixel. If they span it all, the images come out too small and "
                "the attenuation is misjudged: set acquisition.bin_width: {width:.6g}.",
                bins=geometry.acquisition.bins,
                share=covered,
                width=geometry.grid.width / geometry.acquisition.bins,
            ),
        )
    measurement = Measurement(stack, None, {"data.file": digest}, findings)
    refuse_keys(config, _SCANNER_KEYS, "is not a scanner's file")
    if values.ndim == 2:
        refuse_keys(config, ("slices", "sum_rows"), "holds a single slice")
    else:
        geometry, measurement = select_rows(config.data, geometry, measurement)
    return config, geometry, checked_values(measurement, config)


def _checked_shape(values: Array, config: Config, geometry: Geometry) -> Array:
    stack = values.reshape(-1, *values.shape[-2:])
    stack = stack.swapaxes(1, 2) if config.data.transpose else stack
    expected = geometry.acquisition.shape
    if stack.shape[1:] == expected:
        return stack
    advice = "Set acquisition.angles and acquisition.bins to match the file"
    if (
        values.ndim == 3
        and (len(values) in expected and set(expected) <= set(values.shape))
        and stack.shape[1:] != expected[::-1]
    ):
        advice = "Its axes are in another order: save it as (rows, views, bins)"
    elif stack.shape[1:] == expected[::-1] or stack.shape[2] == expected[0] != stack.shape[1]:
        advice = (
            f"It looks transposed: set data.transpose: {str(not config.data.transpose).lower()}"
        )
    found = Message(
        "{file} has shape {shape}, expected (views, bins) = {expected}. {advice}",
        file=tuple(map(Path, config.data.files)),
        shape=str(values.shape),
        expected=str(expected),
        advice=advice,
    )
    raise BadKeyError("data.file", found)
