"""From a config to a job: validates it, and reads all that its steps need."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from spectjoint.arrays import Array
from spectjoint.config.document import Document
from spectjoint.config.load import SIMULATED, look_up, settle
from spectjoint.config.schema import Config, ValueCount
from spectjoint.config.usage import millimetres, radian_angles, unused, unused_keys
from spectjoint.errors import BadKeyError
from spectjoint.files.projections import ProjectionSet
from spectjoint.files.report import digest, npy_bytes
from spectjoint.inputs.grid_and_rays import with_geometry
from spectjoint.inputs.idle_keys import idle_keys
from spectjoint.inputs.job import Job
from spectjoint.inputs.job_images import with_earlier_ct, with_maps, with_vois
from spectjoint.inputs.other_result import ROLES, with_other_result
from spectjoint.inputs.phantoms.scan import ScanPhantom, is_scan, read_scan_phantom
from spectjoint.inputs.phantoms.slice import read_slice_phantom
from spectjoint.inputs.projections.centre_of_rotation import find_offset
from spectjoint.inputs.projections.formats import is_scanner_file
from spectjoint.inputs.projections.measurement import Measurement
from spectjoint.inputs.projections.reading import measure_array, read_measurement
from spectjoint.inputs.projections.scanner import measure_projections
from spectjoint.inputs.projections.study import Corrections, with_corrections
from spectjoint.inputs.requirements import check_requirements
from spectjoint.messages import Message
from spectjoint.methods.settings import USUAL_TOLERANCE
from spectjoint.physics import tissue
from spectjoint.physics.geometry import Geometry
from spectjoint.text import exists


def run_steps(document: Document) -> tuple[str, ...]:
    """Simulate where there is a phantom, and evaluate where there is truth.

    Another program's result takes the place of a reconstruction.
    """
    phantom, measured, *wishes = (
        look_up(document.tree, name)
        for name in (
            *("simulate.phantom", "data.file", "evaluate.require", "evaluate.vois"),
            *("evaluate.truth.attenuation", "evaluate.truth.source", "evaluate.heart"),
        )
    )
    if others := [role for role in ROLES if look_up(document.tree, f"evaluate.result.{role}")]:
        has_truth = all(look_up(document.tree, f"evaluate.truth.{role}") for role in others)
        return ("simulate", "evaluate") if phantom or not (measured or has_truth) else ("evaluate",)
    simulates = bool(phantom or not measured)
    evaluates = simulates or any(
        wish and str(wish).lower() not in ("off", "none") for wish in wishes
    )
    wanted = {"simulate": simulates, "reconstruct": True, "evaluate": evaluates}
    return tuple(step for step, is_wanted in wanted.items() if is_wanted)


def prepare(
    document: Document,
    steps: Sequence[str],
    geometry: Geometry | None = None,
    arrays: Mapping[str, Array] | None = None,
    projections: ProjectionSet | None = None,
    reads_scan: bool = False,
) -> Job:
    """Validate and read all that the steps need. Evaluation alone gives its result's geometry.

    `arrays`, by config key, take the place of all files, and `projections` of a scanner's.
    `reads_scan` reads data.file even if the steps do not need it.
    """
    config = settle(document, steps, files=not arrays)
    with document.locating():
        job = _read_projections_and_phantom(
            document.name, config, steps, geometry, arrays, projections, reads_scan
        )
        is_bare = not arrays and is_scanner_file(Path(document.name))
        return _with_images(
            replace(job, typed=document.typed, without_config=is_bare), arrays or {}
        )


def _read_projections_and_phantom(
    name: str,
    config: Config,
    steps: Sequence[str],
    geometry: Geometry | None,
    arrays: Mapping[str, Array] | None,
    projections: ProjectionSet | None,
    reads_scan: bool,
) -> Job:
    measurement = None
    findings, phantom = [*radian_angles(config), *millimetres(config)], None
    whole: ScanPhantom | None = None
    if ("simulate" in steps or not (config.data.file or geometry)) and is_scan(config):
        config, whole = read_scan_phantom(config)
    scores_other = "evaluate" in steps and bool(config.evaluate.other_images)
    # With no stored result, only the data can say which grid another program's images are on.
    reads_scan |= scores_other or "reconstruct" in steps or _evaluation_reads_scan(config, geometry)
    if config.data.file and reads_scan:
        config, found, measurement = _measured(config, arrays, projections)
        if geometry and (geometry.grid, geometry.slices) != (found.grid, found.slices):
            raise BadKeyError(
                "data",
                "the stored result has another grid or other rows. Reconstruct again",
            )
        geometry = found
        findings += measurement.findings
    elif whole:
        geometry = _projections_in_memory(whole.blank, "", config)[0]
    elif geometry is None:
        config, geometry = with_geometry(config)
    if config.acquisition.convention != "spectjoint" and (
        geometry.convention or not config.data.file
    ):
        raise BadKeyError("acquisition.convention", "is for a plain data.file only. Remove it")
    config = _with_admissible(config, geometry, steps)
    if "simulate" in steps:
        phantom = whole or read_slice_phantom(config)
    if "reconstruct" in steps:
        findings += unused_keys(config, scanner=geometry.convention is not None)
        _check_reconstruction(config, geometry)
    config = with_defaults(config, geometry)
    if phantom and measurement:
        findings.append(
            unused(
                "data.file",
                "is reconstructed, not the data that simulate.phantom makes",
                "The phantom may not be the truth of that data. Remove one of the two keys",
            )
        )
    inputs = {**(phantom.inputs if phantom else {}), **(measurement.inputs if measurement else {})}
    return Job(
        name,
        tuple(steps),
        config,
        geometry,
        phantom,
        measurement,
        inputs=inputs,
        findings=tuple(findings),
    )


def _with_images(job: Job, arrays: Mapping[str, Array]) -> Job:
    """Add the maps, the earlier CT and the volumes of interest that the job's steps need."""
    config, geometry, steps = job.config, job.geometry, job.steps
    scores_other = "evaluate" in steps and bool(config.evaluate.other_images)
    if "evaluate" in steps:
        check_requirements(config, geometry, _evaluation_reads_scan(config, geometry))
    job = with_maps(job, arrays)
    if scores_other:
        job = with_other_result(job)
    if "reconstruct" in steps:
        job = job.with_findings(*idle_keys(job))
    if "reconstruct" in steps or ("evaluate" in steps and isinstance(config.evaluate.vois, str)):
        job = with_earlier_ct(job)
    job = with_vois(job) if "evaluate" in steps else job
    if scores_other and job.vois.on_ct:
        cause = "was drawn on the earlier CT, and only spectjoint's own result can carry it over"
        raise BadKeyError("evaluate.vois", f"{cause}. Draw it on evaluate.result instead")
    return job


def with_defaults(config: Config, geometry: Geometry) -> Config:
    """Fill in the defaults that depend on whether the data is a scanner's, and on the method."""
    keys, is_scanners = config.reconstruct, geometry.convention is not None
    joint = keys.method != "mlem" and not (keys.known_attenuation or keys.known_source)
    support = keys.support or ("body" if is_scanners and joint else "none")
    config = config.changed("reconstruct", support=support)
    if keys.tolerance == "auto" and keys.method != "admm":
        config = config.changed("reconstruct", tolerance=USUAL_TOLERANCE)
    if not is_scanners and config.data.scatter == "auto":
        config = config.changed("data", scatter=None)  # plain data has no windows
    model = config.noise.model or ("poisson" if is_scanners else "gaussian")
    return config.changed("noise", model=model)


def with_simulated_projections(job: Job, projections: ProjectionSet, sha256: str) -> Job:
    """Return the job with a simulated scan as its data, read as a scanner's file is."""
    projections = Corrections.of(job.config).applied(projections)
    geometry, measurement = _projections_in_memory(projections, sha256, job.config)
    job = replace(job, geometry=geometry, measurement=measurement)
    return job.with_findings(*measurement.findings, *idle_keys(job))


def _projections_in_memory(
    projections: ProjectionSet, sha256: str, config: Config
) -> tuple[Geometry, Measurement]:
    config = config.changed("acquisition", angles=None).changed(
        "data", window=config.data.window or 1
    )
    if not sha256 and config.acquisition.offset == "auto":
        config = config.changed("acquisition", offset=0.0)
    return measure_projections(projections, sha256, config)[1:]


def _measured(
    config: Config,
    arrays: Mapping[str, Array] | None,
    projections: ProjectionSet | None,
) -> tuple[Config, Geometry, Measurement]:
    if projections:
        sha256, whole = (
            digest(npy_bytes(projections.counts)),
            with_corrections([projections], Corrections.of(config)),
        )
        config, geometry, measurement = measure_projections(whole, sha256, config)
    elif arrays:
        values = arrays["data.file"]
        config, geometry, measurement = measure_array(values, digest(npy_bytes(values)), config)
    else:
        config, geometry, measurement = read_measurement(config)
    if config.acquisition.offset == "auto":
        rows = measurement.sinograms[0] if measurement.all_rows is None else measurement.all_rows
        config, geometry = find_offset(rows, config, geometry)
    return config, geometry, measurement


def _evaluation_reads_scan(config: Config, geometry: Geometry | None) -> bool:
    """Tell whether evaluation needs the scan: for a true map, volumes, SUV or DICOM results."""
    keys, scanner = config.evaluate, bool(geometry and geometry.convention)
    present = all(exists(Path(name)) for name in config.data.files)
    is_needed = keys.truth.attenuation or keys.vois or (keys.heart and config.output.dicom)
    return scanner and present and bool(config.data.file and is_needed)


def _with_admissible(config: Config, geometry: Geometry, steps: Sequence[str]) -> Config:
    keys = config.reconstruct
    source_only = keys.known_attenuation or (
        keys.method == "mlem" and keys.support in (None, "none")
    )
    needed = "reconstruct" in steps and not source_only
    constrained = geometry.convention or source_only or keys.support not in (None, "none")
    if isinstance(config.admissible, ValueCount) and "reconstruct" in steps and constrained:
        found = "count needs plain data, with no outline and no known map"
        advice = "List the values, or for a scan use auto"
        raise BadKeyError("admissible", Message("{found}. {advice}", found=found, advice=advice))
    if config.admissible not in (None, "auto"):
        return config
    values = tissue.usual_values(geometry.energy) if geometry.energy else None
    if values is None and needed:
        found = "is missing" if config.admissible is None else "is auto"
        if geometry.convention or config.admissible:
            found += ", and the data states no energy window"
        example = "[0, 0.04, 0.154] for Tc-99m" if geometry.convention else "[0, 0.5, 1]"
        raise BadKeyError(
            "admissible",
            Message(
                "{found}. Give the values that the attenuation can take, such as {example}",
                found=found,
                example=example,
            ),
        )
    return config.model_copy(update={"admissible": values})


def _check_reconstruction(config: Config, geometry: Geometry) -> None:
    settings, values = config.reconstruct, config.values
    if values and settings.soft_tissue != "auto" and settings.soft_tissue not in values:
        found = f"found {settings.soft_tissue:g}, expected one of {list(values)}"
        raise BadKeyError("reconstruct.soft_tissue", found)
    first = settings.initial_attenuation
    if values and isinstance(first, float) and not values[0] <= first <= values[-1]:
        found = f"found {first:g}, expected a value from {values[0]:g} to {values[-1]:g}"
        raise BadKeyError("reconstruct.initial_attenuation", found)
    for name in ("known_attenuation", "known_source"):
        if getattr(settings, name) == SIMULATED and config.data.file:
            raise BadKeyError(f"reconstruct.{name}", "data.file is not simulated. Name a file")
    if config.output.dicom and not geometry.convention:
        raise BadKeyError("output.dicom", "needs a scanner's file, for its lengths. Remove it")
