"""A site's config and one scan of its archive, as a job that holds no path.

An archive's folders are often named after patients, so no path may reach a report or a table.
"""

from dataclasses import replace
from pathlib import Path

from spectjoint.config.document import Document, split_key
from spectjoint.config.load import assign, look_up, renamed, settle
from spectjoint.errors import InputError, without_names
from spectjoint.files.report import digest_files
from spectjoint.findings import Finding
from spectjoint.inputs.images.maps import as_map, read_image
from spectjoint.inputs.job import Job, map_rules, prepare
from spectjoint.inputs.projections.archive import Entry

_OF_ONE_SCAN = (
    *("simulate", "sweep", "data.file", "data.scan", "evaluate.truth", "evaluate.require"),
    *("evaluate.vois", "reconstruct.known_attenuation", "reconstruct.known_source"),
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


def job_for(site: Document, entry: Entry) -> tuple[Job, str]:
    """With why it is not compared with its CT, if it has one. Raises InputError, with paths."""
    if entry.fault:
        raise entry.fault
    job, note = prepare(_naming(site, entry.files), ["reconstruct"]), ""
    if entry.ct:
        try:
            job = _with_ct(job, entry.ct)
        except InputError as fault:
            note = f"Its CT is not used: {without_names(fault)}"
    elif entry.has_other_ct:
        note = "Its study's CT is not used, since it has another frame of reference."
    config = job.config.changed("data", file="(withheld)")
    return replace(job, config=config, typed={}, without_config=False), note


def _with_ct(job: Job, files: tuple[Path, ...]) -> Job:
    rules, notes, folder = replace(map_rules(job), ct_files=files), list[Finding](), files[0].parent
    stored = read_image(folder, "attenuation", rules)
    return replace(
        job,
        steps=(*job.steps, "evaluate"),
        images=job.images | {_CT: as_map(stored, folder, "attenuation", rules, True, notes)},
        inputs=job.inputs | {_CT: digest_files(stored.parts)},
        findings=(*job.findings, *notes),
    )
