"""A site's config and one scan of its archive, as a job that holds no path.

An archive's folders are often named after patients, so no path may reach a report or a table.
"""

from dataclasses import dataclass, replace
from pathlib import Path

from spectjoint.config.document import Document, split_key
from spectjoint.config.load import WITHHELD, assign, look_up, renamed, settle
from spectjoint.errors import InputError, message_of
from spectjoint.files.dicom.patient import Patient
from spectjoint.files.report import digest_files
from spectjoint.findings import Finding
from spectjoint.inputs.grid_and_rays import refuse
from spectjoint.inputs.images.maps import as_map, read_image
from spectjoint.inputs.job import Job
from spectjoint.inputs.job_images import map_rules
from spectjoint.inputs.preparation import prepare, run_steps
from spectjoint.inputs.projections.archive import Archive, Entry
from spectjoint.messages import Message

_OF_ONE_SCAN = (
    *("simulate", "sweep", "data.file", "data.scan", "evaluate.truth", "evaluate.require"),
    *("reconstruct.known_attenuation", "reconstruct.known_source", "evaluate.result"),
)
_EARLIER_CT, _VOIS = "reconstruct.earlier_ct", "evaluate.vois"
_CT = "evaluate.truth.attenuation"


def check_site(site: Document, archive: Path) -> dict[str, object]:
    """Return the config with its defaults, if it can serve for every scan."""
    for name in _OF_ONE_SCAN:
        if _is_given(look_up(site.tree, name)):
            site.faults.append((split_key(name), "is for one scan, and not for a batch. Remove it"))
    drawn, has_ct = look_up(site.tree, _VOIS), look_up(site.tree, _EARLIER_CT)
    if drawn and not (has_ct and isinstance(drawn, str)):
        found = (
            f"in a batch, must be a file that was drawn on {_EARLIER_CT}. Give both, or remove it"
        )
        site.faults.append((split_key(_VOIS), found))
    for name in ("evaluate.voi_names", "evaluate.voi_only"):
        if look_up(site.tree, name) and not drawn:
            site.faults.append((split_key(name), f"needs {_VOIS}. Give that, or remove it"))
    settle(_naming(site, [archive]), ["reconstruct", "evaluate"])
    return dict(renamed(settle(site, []).as_tree(), {}))


def check_patients(site: Document, archive: Archive) -> None:
    """Refuse one patient's CT for an archive of several."""
    if not look_up(site.tree, _EARLIER_CT):
        return
    people: list[list[Patient]] = []
    for patient in dict.fromkeys(study.patient for study in archive.studies if not study.fault):
        if same := next((known for known in people if all(map(patient.matches, known))), None):
            same.append(patient)
        else:
            people.append([patient])
    if len(people) > 1:
        found = f"is one patient's, but the archive has {len(people)} patient IDs or names"
        raise refuse(site, _EARLIER_CT, f"{found}. Name that patient's folder, or remove it")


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
    """Prepare one scan's job, or raise InputError, whose own text may name files."""
    if entry.fault:
        raise entry.fault
    named = _naming(site, entry.files)
    job = prepare(named, run_steps(named)).with_findings(*entry.findings)
    if job.vois.measured:
        found = Message("was not drawn on the earlier CT, by its grid or its frame of reference.")
        raise job.refusal(_VOIS, found)
    job = replace(job, vois=replace(job.vois, if_on_scan=()))  # a batch's are always on the CT
    # With nothing typed, its reports show every file by its role.
    config = job.config.changed("data", file=WITHHELD)
    job = replace(job, config=config, typed={}, without_config=False, origin=entry.marks)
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
        steps=("reconstruct", "evaluate"),
        images=job.images | {_CT: as_map(stored, folder, "attenuation", rules, True, findings)},
        inputs=job.inputs | {_CT: digest_files(stored.parts)},
    )
    return BatchJob(job.with_findings(*findings), folder)
