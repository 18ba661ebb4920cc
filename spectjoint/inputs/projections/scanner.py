"""A scanner's projections under a config: the grid, the rays, the windows and the camera."""

from dataclasses import replace
from typing import Any

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.assess.consistency import Stated, turns_the_other_way
from spectjoint.config.schema import Config, ScatterSettings
from spectjoint.errors import BadKeyError, blaming
from spectjoint.files.dicom.identity import frame_identity, read_identity
from spectjoint.files.dicom.injection import Injection, read_injection, with_injection
from spectjoint.files.projections import ProjectionSet
from spectjoint.findings import Code, Finding
from spectjoint.inputs.grid_and_rays import with_geometry
from spectjoint.inputs.projections.bands import Bands
from spectjoint.inputs.projections.camera import ChosenCamera, choose_camera
from spectjoint.inputs.projections.centre_of_rotation import bulk_attenuation, settle_offset
from spectjoint.inputs.projections.count_rate import check_dead_time, rate_findings
from spectjoint.inputs.projections.decay import corrects_decay, decay_findings, isotope_of
from spectjoint.inputs.projections.heads import head_of_view, with_even_heads
from spectjoint.inputs.projections.live import describe_live, filled_in
from spectjoint.inputs.projections.measurement import (
    Measurement,
    WholeScan,
    checked_values,
    refuse_keys,
    select_rows,
)
from spectjoint.inputs.projections.mirroring import settle_mirroring
from spectjoint.inputs.projections.orbit import check_orbit
from spectjoint.inputs.projections.photopeaks import (
    choose_photopeaks,
    higher_photopeaks,
)
from spectjoint.inputs.projections.rotations import with_rotations_joined
from spectjoint.inputs.projections.scatter import Sides, read_sides
from spectjoint.inputs.projections.spectrum import (
    ENERGIES,
    spectrum_findings,
)
from spectjoint.messages import Message
from spectjoint.physics.clock import parse_time
from spectjoint.physics.geometry import Geometry, Margins
from spectjoint.physics.scatter.response import photopeak_energy

_CORRECTIONS = {"ATTN": "attenuation", "SCAT": "scatter"}


def measure_projections(
    projections: ProjectionSet, digest: str, config: Config
) -> tuple[Config, Geometry, Measurement]:
    """Choose a scan's windows, correct its counts, and work out its geometry and camera."""
    refuse_keys(config, ("transpose", "variable"), "is a scanner's file")
    with blaming("data.window"):
        chosen = choose_photopeaks(projections, config.data.window)
    peak, *others = chosen
    if digest:
        check_dead_time(projections, config.camera.dead_time)
    if not _speaks_of_each_view(config):
        projections = with_rotations_joined(projections, peak)
    projections, config = settle_mirroring(
        projections, peak, config.changed("data", window=tuple(chosen) if others else peak)
    )
    config, geometry = _geometry(projections, peak, config)
    projections, gains = _with_even_heads(projections, peak, config, geometry)
    config = config.changed("noise", model=config.noise.model or "poisson")
    findings, bands = _findings(projections, peak, config), Bands(projections, config.data)
    _check_duration(projections, config)
    findings += bands.gate_findings()
    counts = bands.counts(peak)
    config, geometry = settle_offset(projections, counts, config, geometry, findings)
    with blaming("data.scatter"):
        sides = read_sides(projections, peak, config.data)
    with blaming("camera.radius"):
        camera = choose_camera(projections, config.camera, geometry)
        if digest:  # a scan that is still to be simulated has no counts
            check_orbit(counts, camera.camera, geometry.margins, projections.path)
    whole = _whole_scan(bands, chosen, sides, camera, gains, config, geometry, findings)
    measurement = Measurement(
        counts.swapaxes(0, 1),
        None if whole.estimate is None else whole.estimate.swapaxes(0, 1),
        {"data.file": digest, **sides.inputs},
        (*findings, *sides.findings),
        scan=whole,
    )
    geometry, measurement = select_rows(config.data, geometry, measurement)
    return config, geometry, checked_values(measurement, config)


def _check_duration(projections: ProjectionSet, config: Config) -> None:
    if config.data.sensitivity and projections.timing.durations is None:
        found = Message(
            "is missing, and {scan} does not state how long each view took. data.sensitivity "
            "needs the seconds",
            scan=projections.path,
        )
        raise BadKeyError("data.frame_duration", found)


def _whole_scan(
    bands: Bands,
    chosen: list[int],
    sides: Sides,
    camera: ChosenCamera,
    gains: Array,
    config: Config,
    geometry: Geometry,
    findings: list[Finding],
) -> WholeScan:
    """Gather all that the steps use of the projections, and add to `findings`."""
    projections, (peak, *others) = bands.projections, chosen
    further = [*others, *higher_photopeaks(projections, chosen)]
    first = bands.first_photopeak(peak, sides, has_energy=bool(geometry.energy))
    always, line_findings = bands.line_findings(peak, further)
    findings += always
    durations, window = projections.timing.durations, projections.windows[peak - 1]
    return WholeScan(
        camera=camera,
        peak=first.peak,
        lower=first.lower,
        upper=first.upper,
        foreign_lines=bands.foreign_lines(peak),
        further=tuple(bands.further_photopeak(number, number in chosen) for number in further),
        line_findings=line_findings,
        estimate=None if sides.estimate is None else bands.arranged(sides.estimate),
        models_scatter=sides.automatic,
        live=None if projections.live is None else bands.arranged(projections.live),
        live_by_head=describe_live(projections),
        heads=head_of_view(projections),
        head_gains=gains,
        count_rate=projections.count_rate,
        rotations=projections.rotations,
        steps=_steps(projections),
        other_direction=_other_direction(projections, config),
        seconds=None if durations is None else float(durations[0]),
        isotope=isotope_of(projections, window),
        decay_corrected=corrects_decay(projections, window),
        dead_time_corrected=projections.loss_factors is not None,
        gates=projections.gates,
        body_part=projections.body_part,
        frame_of_reference=projections.frame_of_reference,
        patient=projections.patient,
        identity=_identity(projections, peak, config, findings),
        clock=projections.timing.clock,
        injection=_injection(projections, peak, config),
    )


def _other_direction(projections: ProjectionSet, config: Config) -> tuple[float, ...]:
    direction = config.data.direction or projections.direction
    return projections.angles(config.data.start_angle, "cw" if direction == "ccw" else "ccw")


def _with_even_heads(
    projections: ProjectionSet, peak: int, config: Config, geometry: Geometry
) -> tuple[ProjectionSet, Array]:
    """Heads that are taken to turn the wrong way meet at views that are no neighbours."""
    evened, gains = with_even_heads(projections, peak, geometry.acquisition.angles)
    if (gains == 1).all():
        return evened, gains
    sinogram = filled_in(evened.counts[peak - 1], evened.live).sum(axis=1, dtype=float)
    if config.data.reverse_bins:
        sinogram = sinogram[:, ::-1]
    bulk, other = bulk_attenuation(config, geometry), _other_direction(projections, config)
    if turns_the_other_way(sinogram, Stated(geometry.acquisition, bulk, other)):
        return projections, np.ones_like(gains)
    return evened, gains


def _speaks_of_each_view(config: Config) -> bool:
    """Tell whether a config lists a value for each view. The views must then stay as they are."""
    has_radii = isinstance(config.camera.radius, tuple) and len(config.camera.radius) > 1
    sides = config.data.scatter
    has_file = isinstance(sides, ScatterSettings) and str in (type(sides.lower), type(sides.upper))
    return has_radii or has_file or config.acquisition.angles is not None


def _findings(projections: ProjectionSet, peak: int, config: Config) -> list[Finding]:
    findings = [*projections.findings, *_already_corrected(projections)]
    if config.acquisition.angles is not None:
        if any(finding.code == Code.NO_ANGLES for finding in findings):
            findings = [finding for finding in findings if finding.code != Code.NO_ANGLES]
        else:
            findings.append(
                Finding(
                    Code.ANGLES_REPLACED,
                    "acquisition.angles replaces the angles in {scan}. The images are oriented by "
                    "the config's angles. Remove that key to use the header's.",
                    scan=projections.path,
                )
            )
    return [
        *findings,
        *decay_findings(projections, projections.windows[peak - 1]),
        *spectrum_findings(projections, peak),
        *rate_findings(projections, config.camera.dead_time),
    ]


def _steps(projections: ProjectionSet) -> Array:
    """Return each view's place in time, from 0. Heads record their views together."""
    times = projections.timing.starts
    if times is None:
        times = abs(projections.turns) if projections.places is None else projections.view_starts(1)
    return np.unique(times.round(6), return_inverse=True)[1]


def _identity(
    projections: ProjectionSet, peak: int, config: Config, findings: list[Finding]
) -> dict[str, Any]:
    if not config.output.dicom:
        return {}
    window, clock, suv = (
        projections.windows[peak - 1],
        projections.timing.clock,
        config.evaluate.suv,
    )
    identity: dict[str, Any] = {}
    if not config.data.file:  # a simulated scan has no patient, and no file yet
        identity = frame_identity(projections.frame_of_reference)
    elif window.origin:
        identity, dropped = read_identity(
            *window.origin, clock, placed=projections.position is not None
        )
        findings += dropped
    given = Injection(
        suv.weight_kg, suv.dose_mbq, parse_time(suv.injected) if suv.injected else None
    )
    is_given = config.data.isotope not in ("auto", "none")
    return with_injection(identity, given, isotope_of(projections, window), is_given, clock)


def _injection(projections: ProjectionSet, peak: int, config: Config) -> Injection:
    window = projections.windows[peak - 1]
    if not (config.evaluate.vois and config.data.file and window.origin):
        return Injection()
    return read_injection(window.origin[0], isotope_of(projections, window))


def _geometry(projections: ProjectionSet, peak: int, config: Config) -> tuple[Config, Geometry]:
    data, given, (_, views, rows, bins) = config.data, config.acquisition, projections.counts.shape
    bin_width = given.bin_width or projections.bin_width
    config = config.changed(
        "grid",
        size=config.grid.size or min(bins, limits.GRID_SIZE),
        width=config.grid.width or bins * bin_width,
    )
    config = config.changed(
        "acquisition",
        angles=given.angles or projections.angles(data.start_angle, data.direction),
        bins=given.bins or bins,
        bin_width=bin_width,
    )
    config, geometry = with_geometry(config)
    if geometry.acquisition.shape != (views, bins):
        found = Message(
            "describes {given}, but {scan} has {stated} views and bins. Remove angles and bins",
            given=str(geometry.acquisition.shape),
            scan=projections.path,
            stated=str((views, bins)),
        )
        raise BadKeyError("acquisition", found)
    window = projections.windows[peak - 1].limits
    energy = photopeak_energy(window) if window else 0.0
    # The file's angles stay out of the config, where they would silence data.start_angle.
    return config.changed("acquisition", angles=given.angles), replace(
        geometry,
        rows=rows,
        row_height=projections.row_height,
        convention=projections.convention,
        position=projections.position,
        feet_first=projections.feet_first,
        energy=energy if ENERGIES[0] <= energy <= ENERGIES[1] else None,
        margins=Margins.of(projections.live),
    )


def _already_corrected(projections: ProjectionSet) -> list[Finding]:
    effects = {
        "ATTN": "Correcting it again gives a wrong result: export the raw projections.",
        "SCAT": (
            "With data.scatter: auto the counts are left alone, and the numbers are not "
            "affected. Do not choose dual or triple, which would correct it twice and lower "
            "the activity."
        ),
    }
    return [
        Finding(
            Code.ALREADY_CORRECTED,
            "{scan} is already corrected for {effect} ({word}). {advice}",
            scan=projections.path,
            effect=_CORRECTIONS[word],
            word=word,
            advice=effects[word],
        )
        for word in projections.corrected
    ]
