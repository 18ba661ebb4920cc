"""The job that evaluates a stored result: for its own projections, and with its own settings."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from spectjoint.config.document import Document, split_key
from spectjoint.config.load import assign, by_file_names, differs, files_in, look_up, settle
from spectjoint.config.schema import Config
from spectjoint.errors import BadKeyError, InputError
from spectjoint.files.arrays import file_format
from spectjoint.files.report import digest_files
from spectjoint.files.report_fields import Report
from spectjoint.findings import Code, Finding
from spectjoint.inputs.images.maps import digest_image
from spectjoint.inputs.job import Job
from spectjoint.inputs.job_images import digest_now
from spectjoint.inputs.preparation import prepare, with_defaults
from spectjoint.inputs.projections.formats import read_projections
from spectjoint.inputs.projections.reading import digest_projections
from spectjoint.physics.geometry import Geometry
from spectjoint.text import exists

_SECTIONS = "reconstruct", "noise", "camera", "data"
# These are evaluation's own too, so they may be given after the reconstruction.
_MAY_CHANGE = "data.sensitivity", "data.frame_duration", "data.mirror_maps"
# Left out of a config, these take their values from the data.
_IF_GIVEN = (
    *("admissible", "grid.size", "grid.width", "acquisition.angles", "acquisition.bins"),
    *("acquisition.bin_width", "acquisition.offset", "acquisition.convention"),
    "data.reverse_bins",
)
_CHOOSE_COUNTS = "data.window", "data.variable"
_BY_CONTENT = "data.file", "data.scan", *_CHOOSE_COUNTS
_EARLIER_CT, _SCATTER = "reconstruct.earlier_ct", "data.scatter"
_AGAIN = "Run `spectjoint reconstruct` again, or choose the --output that belongs to it"


def prepare_evaluation(document: Document, stored: Report, simulation: Report | None) -> Job:
    """`simulation` is the report of the one that is stored beside the result, if any."""
    geometry = Geometry.from_fields(stored["geometry"])
    config = with_defaults(settle(document, ["evaluate"]), geometry)
    findings = list(_check_projections(config, document, stored, simulation))
    given, changed = document, list(_changed_settings(config, document, stored))
    document = _as_stored(document, [*changed, *_stated(stored, _CHOOSE_COUNTS)], stored)
    new_files = list(_changed_files(config, document, stored, geometry))
    document = _as_stored(document, new_files, stored)
    changed = list(dict.fromkeys([*changed, *new_files]))
    if changed:
        findings.append(
            Finding(
                Code.SETTINGS_CHANGED,
                "The stored result was made with other settings than this config's: {keys}. It is "
                "measured as it was made; run `spectjoint reconstruct` to apply them.",
                keys=tuple(changed),
            )
        )
    job = prepare(document, ["evaluate"], geometry)
    if _EARLIER_CT in changed and isinstance(config.evaluate.vois, str):
        of_the_scan = [key for key in changed if not key.startswith("reconstruct.")]
        with_new_ct = _as_stored(given, [*of_the_scan, *_stated(stored, _CHOOSE_COUNTS)], stored)
        _check_vois(job, with_new_ct, stored)
    # What was read again only for the evaluation is listed as the result had it.
    used = {key: digest for key, digest in stored["inputs"].items() if key.startswith(_SCATTER)}
    job = replace(job, inputs=job.inputs | used)
    if job.measurement:  # the stored result tells of most flaws in these projections already
        told = {entry["code"] for entry in stored["findings"]}
        repeated = [finding for finding in job.measurement.findings if finding.code in told]
        job = replace(job, findings=tuple(one for one in job.findings if one not in repeated))
    return job.with_findings(*findings)


def _check_vois(job: Job, with_new_ct: Document, stored: Report) -> None:
    """Refuse volumes that may lie on a CT which the stored result was not fitted to."""
    has_ct = look_up(with_new_ct.tree, _EARLIER_CT)
    if job.inputs.get(_EARLIER_CT) != stored["inputs"].get(_EARLIER_CT):
        found = "may be drawn on the earlier CT, whose files have changed since the reconstruction"
    elif has_ct and prepare(with_new_ct, ["evaluate"], job.geometry).vois.on_ct:
        found = "was drawn on a CT that the stored result has not used"
    else:
        return
    advice = f"Reconstruct again with this {_EARLIER_CT}, so that the volumes can be carried"
    raise BadKeyError("evaluate.vois", f"{found}. {advice}")


def _check_projections(
    config: Config, document: Document, stored: Report, simulation: Report | None
) -> Iterator[Finding]:
    """Raise InputError if the result came from other projections than the config's."""
    made = simulation["outputs"] if simulation else {}
    measured, simulated = stored["inputs"].get("data.file"), stored["inputs"].get("sinogram")
    if not config.data.file:
        is_other = measured or (made and simulated != made.get("sinogram.npy"))
        if config.simulate.phantom and is_other:
            found = "the stored reconstruction was not made from the stored simulated data"
            raise BadKeyError("simulate", f"{found}. {_AGAIN}")
        return
    if not all(exists(Path(file)) for file in config.data.files):
        yield Finding(
            Code.INPUT_NOT_CHECKED,
            "data.file does not exist, so nothing shows that the stored result came from it.",
        )
        return
    own = {measured, simulated}
    if simulated and simulated == made.get("sinogram.npy"):
        own.add(made.get("scan.dcm"))
    other = "the stored reconstruction was made from other projections"
    if digest_projections(config) not in own:
        raise BadKeyError("data.file", f"{other} than these. {_AGAIN}")
    tree = config.as_tree()
    for key in _CHOOSE_COUNTS:
        now, then = look_up(tree, key), look_up(stored["config"], key)
        if None not in (now, then) and _listed(now) != _listed(then):
            raise BadKeyError(key, f"found {now}, but {other}: {then}. {_AGAIN}")


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _stated(stored: Report, keys: tuple[str, ...]) -> list[str]:
    return [key for key in keys if look_up(stored["config"], key) is not None]


def _is_comparable(tree: Any, key: str, stored: Report) -> bool:
    """Tell whether this key names a file that is there, and the stored result has its digest."""
    name = look_up(tree, key)
    is_file = isinstance(name, str) and Path(name).is_absolute() and exists(Path(name))
    return is_file and key in stored["inputs"]


def _changed_settings(config: Config, document: Document, stored: Report) -> Iterator[str]:
    tree = config.as_tree()
    now, then = by_file_names(tree), by_file_names(stored["config"])
    for key in (f"{name}.{key}" for name in _SECTIONS for key in now[name]):
        if key in (*_BY_CONTENT, *_MAY_CHANGE, *_IF_GIVEN) or _is_comparable(tree, key, stored):
            continue
        if differs(look_up(now, key), look_up(then, key)):
            yield key
    for key in _IF_GIVEN:
        given, used = look_up(now, key), look_up(then, key)
        is_estimated = key == "admissible" and isinstance(given, dict)
        if look_up(document.tree, key) in (None, "auto") or used is None or is_estimated:
            continue
        if differs(given, used):
            yield key


def _changed_files(
    config: Config, document: Document, stored: Report, geometry: Geometry
) -> Iterator[str]:
    """Yield the keys whose files or folders hold something else than the result was made from."""
    tree = config.as_tree()

    @functools.cache
    def with_scan() -> Job:
        is_there = all(exists(Path(file)) for file in config.data.files)
        return prepare(document, [], geometry, reads_scan=is_there)

    for key, digest in stored["inputs"].items():
        if key.startswith(("reconstruct.", _SCATTER)) and _is_comparable(tree, key, stored):
            try:
                is_same = _digest(key, Path(look_up(tree, key)), with_scan) == digest
            except InputError:  # it could be read when the result was made
                is_same = False
            if not is_same:
                yield _SCATTER if key.startswith(_SCATTER) else key


def _digest(key: str, path: Path, with_scan: Callable[[], Job]) -> str | None:
    if key.startswith(_SCATTER):
        window = read_projections(path)
        return digest_files([window.path, *window.parts]) if window else None
    if path.is_dir() or file_format(path) == "DICOM":
        return digest_now(with_scan(), key, path)
    return digest_image(path)


def _as_stored(document: Document, keys: list[str], stored: Report) -> Document:
    """Return the document with the stored result's values of these keys."""
    tree = stored["config"]
    for key in keys:
        if stored["paths_from"]:  # its paths are then known to be as they were typed
            document.typed.update({file: file for file in files_in(tree)})
        parts = split_key(key)
        document = assign(document, parts, look_up(tree, key), document.place(parts))
    return document
