"""A scanner's projections under a config: the grid, the rays, the windows and the camera."""

from dataclasses import replace

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.config.document import Document
from spectjoint.config.schema import Config
from spectjoint.files import windows
from spectjoint.files.scan import Scan
from spectjoint.inputs.camera import choose_camera
from spectjoint.inputs.centre import settle_doubts
from spectjoint.inputs.geometry import blaming, refuse, with_geometry
from spectjoint.inputs.measurement import (
    Measurement,
    WholeScan,
    checked_values,
    refuse_keys,
    select_rows,
)
from spectjoint.inputs.scatter import read_sides
from spectjoint.methods.scan.problem import Window
from spectjoint.physics.geometry import Geometry
from spectjoint.physics.scatter.response import photopeak_energy

_CORRECTIONS = {"ATTN": "attenuation", "SCAT": "scatter"}


def measure_scan(
    scan: Scan, digest: str, config: Config, document: Document
) -> tuple[Config, Geometry, Measurement]:
    refuse_keys(config, document, ("transpose", "variable"), "is a scanner's file")
    with blaming(document, "data.window"):
        peak = config.data.window or windows.photopeak(scan)
        counts, peak_limits = windows.band(scan, peak)
    config, geometry = _geometry(scan, config.changed("data", window=peak), document)
    config = config.changed("noise", model=config.noise.model or "poisson")
    notes = [*scan.warnings, *_already_corrected(scan)]
    if config.acquisition.angles is not None:
        notes = [note for note in notes if "states no angles" not in note]
        notes += [f"acquisition.angles replaces the angles in {scan.path}."] * (
            scan.convention != "MetaImage"
        )
    energy = photopeak_energy(peak_limits) if peak_limits else None
    geometry = replace(geometry, energy=energy if energy and 40 <= energy <= 700 else None)
    config, geometry = settle_doubts(scan, counts, config, geometry, notes)
    data = config.data

    def arranged(projections: Array) -> Array:
        return projections[..., :: -1 if data.reverse_bins else 1]

    with blaming(document, "data.scatter"):
        sides = read_sides(scan, peak, data)
    with blaming(document, "camera.radius"):
        camera = choose_camera(scan, config.camera, geometry)
    estimate = None if sides.estimate is None else arranged(sides.estimate)
    durations = scan.timing.durations
    if data.sensitivity and durations is None:
        found = f"is missing, and {scan.path} does not state how long each view took"
        raise refuse(
            document, "data.frame_duration", f"{found}. data.sensitivity needs the seconds"
        )
    identity = {}
    if config.output.dicom and scan.convention == "DICOM" and config.data.file:
        from spectjoint.files.dicom.writing import read_identity

        identity = read_identity(scan.path, peak)
    bands = ((counts, peak_limits if geometry.energy else None), sides.lower, sides.upper)
    first, lower, upper = (
        Window(np.maximum(arranged(band[0]), 0), band[1]) if band else None for band in bands
    )
    assert first is not None
    whole = WholeScan(
        camera,
        first,
        lower,
        upper,
        estimate,
        sides.automatic,
        scan.angles(
            data.start_angle, "cw" if (data.direction or scan.direction) == "ccw" else "ccw"
        ),
        None if durations is None else float(durations[0]),
        scan.timing.half_life is not None and durations is not None,
        scan.frame_of_reference,
        identity,
    )
    measurement = Measurement(
        arranged(counts).swapaxes(0, 1),
        None if estimate is None else estimate.swapaxes(0, 1),
        {"data.file": digest, **sides.inputs},
        (*notes, *sides.notes),
        scan=whole,
    )
    geometry, measurement = select_rows(data, geometry, measurement, document)
    return config, geometry, checked_values(measurement, config, document)


def _geometry(scan: Scan, config: Config, document: Document) -> tuple[Config, Geometry]:
    data, given, (_, views, rows, bins) = config.data, config.acquisition, scan.counts.shape
    bin_width = given.bin_width or scan.bin_width
    config = config.changed(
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
    # The file's angles stay out of the config, where they would silence data.start_angle.
    return config.changed("acquisition", angles=given.angles), replace(
        geometry,
        rows=rows,
        row_height=scan.row_height,
        convention=scan.convention,
        position=scan.position,
        feet_first=scan.feet_first,
    )


def _already_corrected(scan: Scan) -> list[str]:
    effects = {
        "ATTN": "Correcting it again gives a wrong result: export the raw projections.",
        "SCAT": "data.scatter: auto leaves it alone; dual and triple would correct it twice.",
    }
    return [
        f"{scan.path} is already corrected for {_CORRECTIONS[word]} ({word}). {effects[word]}"
        for word in scan.corrected
    ]
