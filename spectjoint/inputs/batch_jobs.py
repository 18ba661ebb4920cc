"""A site's config and one scan of its archive, as a job that holds no path.

An archive's folders are often named after patients, so no path may reach a report or a table.
"""

from dataclasses import dataclass, replace
from pathlib import Path

from spectjoint.config.document import Document, split_key
from spectjoint.config.load import WITHHELD, assign, look_up, renamed, settle
from spectjoint.errors import InputError, message_of
from spectjoint.files.report import digest_files
from spectjoint.findings import Finding
from spectjoint.inputs.images.maps import as_map, read_image
from spectjoint.inputs.job import Job
from spectjoint.inputs.job_images import map_rules
from spectjoint.inputs.preparation import prepare
from spectjoint.inputs.projections.archive import Entry
from spectjoint.messages import Message

_OF_ONE_SCAN = (
    *("simulate", "sweep", "data.file", "data.scan", "evaluate.truth", "evaluate.require"),
    *("evaluate.vois", "reconstruct.known_attenuation", "reconstruct.known_source"),
    *("evaluate.voi_names", "evaluate.voi_only", "reconstruct.earlier_ct"),
)
_CT = "evaluate.truth.attenuation"


def check_site(site: Document, archive: Path) -> dict[str, object]:
    """The config with its defaults, if it can serve for every scan."""
    for name in _OF_ONE_SCAN:
        if _is_given(look_up(site.tree, name)):
            site.faults.append((split_key(name), "is for one scan, and not for a batch. Remove it"))
    settle(_naming(site, [archive]), ["reconstruct"])
    return dict(renamed(settle(site, []).as_tree(), {}))


def _is_given(value: object) -> bool:
    """A saved config lists every key, with these left empty or at a simulation's defaults."""
    if isinstance(value, dict):
        return bool(value.get("phantom")) if "phantom" in value else any(value.values())
    return bool(value)


def _naming(site: Document, files: list[Path]) -> Document:
    return assign(site, ("data", "file"), [str(file.absolute()) for file in files], site.name)


@dataclass(frozen=True)
class BatchJob:
    job: Job
    ct_folder: Path | None = None
    why_no_ct: str = ""  # where it has one


def job_for(site: Document, entry: Entry) -> BatchJob:
    """Raises InputError, whose own text may name files."""
    if entry.fault:
        raise entry.fault
    job = prepare(_naming(site, entry.files), ["reconstruct"]).with_findings(*entry.findings)
    # With nothing typed, its reports show every file by its role.
    config = job.config.changed("data", file=WITHHELD)
    job = replace(job, config=config, typed={}, without_config=False)
    if not entry.ct:
        return BatchJob(
            job, why_no_ct=entry.why_no_ct and f"Its CT is not used: {entry.why_no_ct}."
        )
    try:
        return _with_ct(job, entry.ct)
    except InputError as fault:
        cause = message_of(fault) or "it cannot be read"
        return BatchJob(job, why_no_ct=Message("Its CT is not used: {cause}", cause=cause).text())


def _with_ct(job: Job, files: tuple[Path, ...]) -> BatchJob:
    rules, findings = replace(map_rules(job), ct_files=files), list[Finding]()
    stored = read_image(files[0].parent, "attenuation", rules)
    folder = stored.parts[0].parent
    job = replace(
        job,
        steps=(*job.steps, "evaluate"),
        images=job.images | {_CT: as_map(stored, folder, "attenuation", rules, True, findings)},
        inputs=job.inputs | {_CT: digest_files(stored.parts)},
    )
    return BatchJob(job.with_findings(*findings), folder)
