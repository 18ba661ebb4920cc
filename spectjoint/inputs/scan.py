"""A scanner's projections under a config: the grid, the rays, the windows and the camera."""

from dataclasses import replace
from typing import Any

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.config.document import Document
from spectjoint.config.schema import Config
from spectjoint.files import windows
from spectjoint.files.dicom.identity import frame_identity, read_identity
from spectjoint.files.scan import Scan
from spectjoint.inputs.camera import choose_camera
from spectjoint.inputs.centre import settle_offset
from spectjoint.inputs.decay import corrects_decay, decay_notes, isotope_of
from spectjoint.inputs.geometry import blaming, refuse, with_geometry
from spectjoint.inputs.live import describe_live, filled_in
from spectjoint.inputs.measurement import (
    Measurement,
    WholeScan,
    checked_values,
    refuse_keys,
    select_rows,
)
from spectjoint.inputs.mirroring import settle_mirroring
from spectjoint.inputs.orbit import check_orbit
from spectjoint.inputs.scatter import read_sides
from spectjoint.inputs.spectrum import ENERGIES, spectrum_warnings
from spectjoint.methods.scan.problem import Window
from spectjoint.physics.geometry import Geometry, Margins
from spectjoint.physics.scatter.response import photopeak_energy

_CORRECTIONS = {"ATTN": "attenuation", "SCAT": "scatter"}


def measure_scan(
    scan: Scan, digest: str, config: Config, document: Document
) -> tuple[Config, Geometry, Measurement]:
    refuse_keys(config, document, ("transpose", "variable"), "is a scanner's file")
    with blaming(document, "data.window"):
        peak = config.data.window or windows.photopeak(scan)
        windows.band(scan, peak)
    scan, config = settle_mirroring(scan, peak, config.changed("data", window=peak))
    config, geometry = _geometry(scan, peak, config, document)
    config = config.changed("noise", model=config.noise.model or "poisson")
    data, notes, durations = config.data, _notes(scan, peak, config), scan.timing.durations
    if data.sensitivity and durations is None:
        found = f"is missing, and {scan.path} does not state how long each view took"
        raise refuse(
            document, "data.frame_duration", f"{found}. data.sensitivity needs the seconds"
        )

    def arranged(projections: Array) -> Array:
        return projections[..., ::-1] if data.reverse_bins else projections

    def as_window(band: windows.Band) -> Window:
        counts, limits = band
        return Window(np.maximum(arranged(counts), 0), limits)

    counts, peak_limits = windows.band(scan, peak)
    counts = filled_in(counts, scan.live)
    config, geometry = settle_offset(scan, arranged(counts), config, geometry, notes)
    with blaming(document, "data.scatter"):
        sides = read_sides(scan, peak, data)
    with blaming(document, "camera.radius"):
        camera = choose_camera(scan, config.camera, geometry)
        if digest:  # a scan that is still to be simulated has no counts
            check_orbit(arranged(counts), camera.camera, geometry.margins, scan.path)
    estimate = None if sides.estimate is None else arranged(sides.estimate)
    whole = WholeScan(
        camera=camera,
        peak=as_window((counts, peak_limits if geometry.energy else None)),
        lower=as_window(sides.lower) if sides.lower else None,
        upper=as_window(sides.upper) if sides.upper else None,
        estimate=estimate,
        models_scatter=sides.automatic,
        live=None if scan.live is None else arranged(scan.live),
        live_by_head=describe_live(scan),
        steps=_steps(scan),
        other_direction=scan.angles(
            data.start_angle, "cw" if (data.direction or scan.direction) == "ccw" else "ccw"
        ),
        seconds=None if durations is None else float(durations[0]),
        isotope=isotope_of(scan, scan.windows[peak - 1]),
        decay_corrected=corrects_decay(scan, scan.windows[peak - 1]),
        gates=scan.gates,
        frame_of_reference=scan.frame_of_reference,
        identity=_identity(scan, peak, config, notes),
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


def _notes(scan: Scan, peak: int, config: Config) -> list[str]:
    notes = [*scan.warnings, *_already_corrected(scan)]
    if config.acquisition.angles is not None and scan.convention == "MetaImage":
        notes = [note for note in notes if "states no angles" not in note]
    elif config.acquisition.angles is not None:
        notes.append(f"acquisition.angles replaces the angles in {scan.path}.")
    return [*notes, *decay_notes(scan, scan.windows[peak - 1]), *spectrum_warnings(scan, peak)]


def _steps(scan: Scan) -> Array:
    """Each view's place in time, from 0. Heads record their views together."""
    times = abs(scan.turns) if scan.timing.starts is None else scan.timing.starts
    return np.unique(times.round(6), return_inverse=True)[1]


def _identity(scan: Scan, peak: int, config: Config, notes: list[str]) -> dict[str, Any]:
    if not config.output.dicom:
        return {}
    if not config.data.file:  # a simulated scan has no patient, and no file yet
        return frame_identity(scan.frame_of_reference)
    if (origin := scan.windows[peak - 1].origin) is None:
        return {}
    identity, dropped = read_identity(*origin, scan.timing.clock, placed=scan.position is not None)
    notes += dropped
    return identity


def _geometry(scan: Scan, peak: int, config: Config, document: Document) -> tuple[Config, Geometry]:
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
    window = scan.windows[peak - 1].limits
    energy = photopeak_energy(window) if window else 0.0
    # The file's angles stay out of the config, where they would silence data.start_angle.
    return config.changed("acquisition", angles=given.angles), replace(
        geometry,
        rows=rows,
        row_height=scan.row_height,
        convention=scan.convention,
        position=scan.position,
        feet_first=scan.feet_first,
        energy=energy if ENERGIES[0] <= energy <= ENERGIES[1] else None,
        margins=Margins.of(scan.live),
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
