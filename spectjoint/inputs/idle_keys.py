"""Keys that the method knows, but that have no effect beside this job's data and other keys."""

from collections.abc import Iterator
from functools import reduce

from spectjoint.config.schema import Config, ScatterSettings
from spectjoint.config.usage import foreign_keys, unused
from spectjoint.findings import Finding
from spectjoint.inputs.job import MAPS, Job
from spectjoint.inputs.phantoms.scan import ScanPhantom
from spectjoint.inputs.scan_problem import why_slices
from spectjoint.methods.slice.fast.run import SCHEDULED_ROUNDS

# Why some keys have no effect, and those keys with spaces between them.
Rule = tuple[str, str]


def idle_keys(job: Job) -> list[Finding]:
    """Return a finding for each key that is away from its default, and changes nothing.

    A simulated scan's job is asked again once it has its projections.
    """
    reasons: dict[str, str] = {}
    for rules in (_of_the_unknowns, _of_the_outline, _of_the_data, _of_the_rest, _of_the_solver):
        for reason, keys in rules(job):
            for key in keys.split():
                reasons.setdefault(key, reason)
    named_already = {f"reconstruct.{name}" for name in foreign_keys(job.config.reconstruct.method)}
    return [
        unused(key, reason)
        for key, reason in reasons.items()
        if key not in named_already and _is_set(job.config, key)
    ]


def _is_set(config: Config, key: str) -> bool:
    *sections, name = key.replace("lambda", "lambda_").split(".")
    section = reduce(getattr, sections, config)
    fields = getattr(type(section), "model_fields", {})  # a word may stand for the section
    return name in fields and getattr(section, name) != fields[name].default


def _of_the_unknowns(job: Job) -> Iterator[Rule]:
    keys = job.config.reconstruct
    if keys.known_attenuation:
        names = "alpha lambda regions anatomy soft_tissue initial_attenuation admm_iterations"
        names += " tolerance.primal tolerance.dual" + (" support" if keys.support != "none" else "")
        yield "is not used, since the attenuation map is known", _in("reconstruct", names)
        yield (
            "is not used, since it is the map's uncertainty that is estimated, and the map is "
            "known. There is no doubt and no uncertainty image",
            "reconstruct.uncertainty",
        )
    if keys.known_source:
        names = "eta source_prior regions source_iterations tolerance.source"
        yield "is not used, since the source is known", _in("reconstruct", names)
    if keys.method != "fast":
        yield f"is not used by method {keys.method}", "reconstruct.anatomy"
    if keys.alpha == 0:
        yield "is not used with alpha: 0, which holds the map to no anatomy", "reconstruct.anatomy"


def _of_the_outline(job: Job) -> Iterator[Rule]:
    keys = job.config.reconstruct
    if keys.support != "none":
        yield "is not used within a body's outline, which support gives", "reconstruct.regions"
        return
    yield "needs the body's outline, and is not used with support: none", "reconstruct.anatomy"
    if keys.method == "mlem":
        yield "is not used by method mlem with support: none", "reconstruct.soft_tissue"


def _of_the_data(job: Job) -> Iterator[Rule]:
    config = job.config
    if config.data.file and not config.simulate.phantom:
        names = "noise.level noise.counts noise.seed simulate.grid_size simulate.source_scale"
        yield "is for simulated data, and is not used with data.file", f"{names} simulate.scan"
    if isinstance(job.phantom, ScanPhantom):
        yield "is used for a slice's shapes only", "simulate.source_scale"
    if config.data.file and config.acquisition.angles is not None:
        yield "is not used, since acquisition.angles is given", "data.start_angle data.direction"
    if isinstance(scatter := config.data.scatter, ScatterSettings):
        other = "upper" if scatter.method == "dual" else "factor"
        yield f"is not used by data.scatter.method {scatter.method}", f"data.scatter.{other}"


def _of_the_rest(job: Job) -> Iterator[Rule]:
    config, is_scanners = job.config, job.geometry.convention is not None
    images = (reduce(getattr, key.split("."), config) for key in MAPS)
    has_image = any(isinstance(name, str) and name not in ("none", "body") for name in images)
    if not (has_image or isinstance(config.evaluate.vois, str)):
        yield "is not used, since no map, mask, truth or label image is given", "data.mirror_maps"
    if not isinstance(config.evaluate.vois, str):
        yield "is not used unless evaluate.vois names a file or a folder", "evaluate.vois_drawn_on"
    if not (config.evaluate.vois or config.output.dicom):
        names = _in("evaluate.suv", "weight_kg dose_mbq injected")
        yield "is not used without evaluate.vois or output.dicom", names
    if is_scanners and job.geometry.count == 1 and config.output.viewer is True:
        yield "is not used, since the viewer needs more than one slice", "output.viewer"


def _of_the_solver(job: Job) -> Iterator[Rule]:
    """Yield the rules that depend on whether a scan is solved whole or slice by slice."""
    config, keys = job.config, job.config.reconstruct
    scan = job.measurement.scan if job.measurement else None
    if job.geometry.convention and not scan:  # it is still to be simulated
        return
    has_idle_camera = scan and config.data.file and not config.simulate.phantom
    if scan and not why_slices(config, job.geometry, scan, job.images):
        yield "is used on a slice only, and this scan is solved whole", "reconstruct.regions"
        if keys.source_prior != "relative-tv":
            yield "is not used on a whole scan, which has relative-tv", "reconstruct.source_prior"
        if has_idle_camera and not scan.camera.camera.collimator:
            yield "is not used, since the camera's blur is left out", "camera.intrinsic_resolution"
        return
    names = "reconstruct.anatomy" + (" data.motion camera.penetration" if scan else "")
    if has_idle_camera:
        names += " camera.collimator camera.intrinsic_resolution"
    yield "is used only where a scan is solved whole", names
    if keys.support == "none":
        yield "is not used on a slice with support: none", "reconstruct.soft_tissue"
    if keys.iterations != "auto" and keys.iterations < SCHEDULED_ROUNDS:
        yield f"is not used with under {SCHEDULED_ROUNDS} iterations", "reconstruct.regions"


def _in(section: str, names: str) -> str:
    return " ".join(f"{section}.{name}" for name in names.split())
