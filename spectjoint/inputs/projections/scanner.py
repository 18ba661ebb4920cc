"""A scanner's projections under a config: the grid, the rays, the windows and the camera."""

from dataclasses import replace
from typing import Any

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.assess.consistency import Stated, turns_the_other_way
from spectjoint.config.document import Document
from spectjoint.config.schema import Config, ScatterSettings
from spectjoint.config.usage import unused
from spectjoint.files import windows
from spectjoint.files.dicom.identity import frame_identity, read_identity
from spectjoint.files.dicom.injection import Injection, read_injection
from spectjoint.files.projections import ProjectionSet
from spectjoint.findings import Code, Finding
from spectjoint.inputs.grid_and_rays import blaming, refuse, with_geometry
from spectjoint.inputs.projections.camera import choose_camera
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
    foreign_photopeaks,
    further_ranges,
    higher_photopeaks,
)
from spectjoint.inputs.projections.rotations import with_rotations_joined
from spectjoint.inputs.projections.scatter import read_sides
from spectjoint.inputs.projections.spectrum import (
    ENERGIES,
    other_line_findings,
    spectrum_findings,
)
from spectjoint.messages import Message
from spectjoint.methods.scan.problem import ForeignLine, Photopeak, Window
from spectjoint.physics.geometry import Geometry, Margins
from spectjoint.physics.scatter.response import photopeak_energy

_CORRECTIONS = {"ATTN": "attenuation", "SCAT": "scatter"}


def measure_projections(
    projections: ProjectionSet, digest: str, config: Config, document: Document
) -> tuple[Config, Geometry, Measurement]:
    refuse_keys(config, document, ("transpose", "variable"), "is a scanner's file")
    with blaming(document, "data.window"):
        chosen = choose_photopeaks(projections, config.data.window)
    peak, *others = chosen
    helpers = higher_photopeaks(projections, chosen)
    if digest:
        check_dead_time(projections, config.camera.dead_time, document)
    if not _speaks_of_each_view(config):
        projections = with_rotations_joined(projections, peak)
    projections, config = settle_mirroring(
        projections, peak, config.changed("data", window=tuple(chosen) if others else peak)
    )
    config, geometry = _geometry(projections, peak, config, document)
    projections, gains = _with_even_heads(projections, peak, config, geometry)
    config = config.changed("noise", model=config.noise.model or "poisson")
    data, findings, durations = (
        config.data,
        _findings(projections, peak, config),
        projections.timing.durations,
    )
    if data.sensitivity and durations is None:
        found = Message(
            "is missing, and {scan} does not state how long each view took. data.sensitivity "
            "needs the seconds",
            scan=projections.path,
        )
        raise refuse(document, "data.frame_duration", found)

    def arranged(views: Array) -> Array:
        return views[..., ::-1] if data.reverse_bins else views

    def as_window(band: windows.Band) -> Window:
        counts, limits = band
        return Window(np.maximum(arranged(counts), 0), limits)

    def with_gates(window: Window, number: int) -> Window:
        if data.gates == "sum" or projections.gate_shares is None:
            return window
        shares = arranged(projections.gate_shares[:, number - 1])
        return replace(window, gates=tuple(np.maximum(shares * window.counts, 0)))

    if data.gates == "each" and projections.gates > 1 and projections.gate_shares is None:
        found = Message(
            "is each, but {scan} joins several beds, or files with unlike gates. Give one bed, or "
            "use sum",
            scan=projections.path,
        )
        raise refuse(document, "data.gates", found)
    if data.gates == "each" and projections.gates == 1:
        findings.append(unused("data.gates", "is each, but the scan is not gated"))
    counts, peak_limits = windows.band(projections, peak)
    counts = filled_in(counts, projections.live)
    config, geometry = settle_offset(projections, arranged(counts), config, geometry, findings)
    with blaming(document, "data.scatter"):
        sides = read_sides(projections, peak, data)
    with blaming(document, "camera.radius"):
        camera = choose_camera(projections, config.camera, geometry)
        if digest:  # a scan that is still to be simulated has no counts
            check_orbit(arranged(counts), camera.camera, geometry.margins, projections.path)
    estimate = None if sides.estimate is None else arranged(sides.estimate)

    def further_photopeak(number: int) -> Photopeak:
        counts, limits = windows.band(projections, number)
        beside = read_sides(projections, number, data.model_copy(update={"scatter": "auto"}))
        return Photopeak(
            with_gates(as_window((filled_in(counts, projections.live), limits)), number),
            as_window(beside.lower) if beside.lower else None,
            as_window(beside.upper) if beside.upper else None,
            is_wanted=number in chosen,
        )

    def foreign_line(number: int, energy: float) -> ForeignLine:
        counts, limits = windows.band(projections, number)
        return ForeignLine(as_window((filled_in(counts, projections.live), limits)), energy)

    ranges, foreign = further_ranges(projections, peak), foreign_photopeaks(projections, peak)
    about_lines, regardless = other_line_findings(projections, peak), []
    higher = [n for n in (*others, *helpers) if projections.windows[n - 1].ranges > (peak_limits,)]
    if foreign or not (higher or ranges):
        regardless = other_line_findings(projections, peak, foreign)
    findings += regardless
    own = with_gates(as_window((counts, peak_limits if geometry.energy else None)), peak)
    # A side window is of no use to the model where it holds another line's photopeak or scatter.
    taken = [w.limits for n, w in enumerate(projections.windows, 1) if n in foreign or w.ranges[1:]]
    lower = as_window(sides.lower) if sides.lower else None
    whole = WholeScan(
        camera=camera,
        peak=replace(own, further_ranges=ranges),
        lower=None if lower and lower.limits in taken else lower,
        upper=as_window(sides.upper) if sides.upper and not (ranges or foreign) else None,
        foreign_lines=tuple(map(foreign_line, foreign, foreign.values())),
        further=tuple(map(further_photopeak, [*others, *helpers])),
        line_findings=[finding for finding in about_lines if finding not in regardless],
        estimate=estimate,
        models_scatter=sides.automatic,
        live=None if projections.live is None else arranged(projections.live),
        live_by_head=describe_live(projections),
        heads=head_of_view(projections),
        head_gains=gains,
        count_rate=projections.count_rate,
        rotations=projections.rotations,
        steps=_steps(projections),
        other_direction=_other_direction(projections, config),
        seconds=None if durations is None else float(durations[0]),
        isotope=isotope_of(projections, projections.windows[peak - 1]),
        decay_corrected=corrects_decay(projections, projections.windows[peak - 1]),
        gates=projections.gates,
        body_part=projections.body_part,
        frame_of_reference=projections.frame_of_reference,
        patient=projections.patient,
        identity=_identity(projections, peak, config, findings),
        clock=projections.timing.clock,
        injection=_injection(projections, peak, config),
    )
    measurement = Measurement(
        arranged(counts).swapaxes(0, 1),
        None if estimate is None else estimate.swapaxes(0, 1),
        {"data.file": digest, **sides.inputs},
        (*findings, *sides.findings),
        scan=whole,
    )
    geometry, measurement = select_rows(data, geometry, measurement, document)
    return config, geometry, checked_values(measurement, config, document)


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
    """Whether it lists a value for each of the file's views, which must then stay as they are."""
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
                    "acquisition.angles replaces the angles in {scan}.",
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
    """Each view's place in time, from 0. Heads record their views together."""
    times = (
        abs(projections.turns) if projections.timing.starts is None else projections.timing.starts
    )
    return np.unique(times.round(6), return_inverse=True)[1]


def _identity(
    projections: ProjectionSet, peak: int, config: Config, findings: list[Finding]
) -> dict[str, Any]:
    if not config.output.dicom:
        return {}
    if not config.data.file:  # a simulated scan has no patient, and no file yet
        return frame_identity(projections.frame_of_reference)
    if (origin := projections.windows[peak - 1].origin) is None:
        return {}
    identity, dropped = read_identity(
        *origin, projections.timing.clock, placed=projections.position is not None
    )
    findings += dropped
    return identity


def _injection(projections: ProjectionSet, peak: int, config: Config) -> Injection:
    window = projections.windows[peak - 1]
    if not (config.evaluate.vois and config.data.file and window.origin):
        return Injection()
    return read_injection(window.origin[0], isotope_of(projections, window))


def _geometry(
    projections: ProjectionSet, peak: int, config: Config, document: Document
) -> tuple[Config, Geometry]:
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
    config, geometry = with_geometry(config, document)
    if geometry.acquisition.shape != (views, bins):
        found = Message(
            "describes {given}, but {scan} has {stated} views and bins. Remove angles and bins",
            given=str(geometry.acquisition.shape),
            scan=projections.path,
            stated=str((views, bins)),
        )
        raise refuse(document, "acquisition", found)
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
        "SCAT": "data.scatter: auto leaves it alone; dual and triple would correct it twice.",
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
