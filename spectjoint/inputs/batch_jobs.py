"""A site's config and one scan of its archive, as a job that holds no path.

An archive's folders are often named after patients, so no path may reach a report or a table.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from spectjoint.config.document import Document, split_key
from spectjoint.config.load import WITHHELD, assign, look_up, renamed, settle
from spectjoint.config.schema import Config
from spectjoint.errors import BadKeyError, InputError
from spectjoint.files.dicom.injection import Injection, read_injection, supersedes
from spectjoint.files.dicom.patient import Patient
from spectjoint.files.dicom.times import acquisition_start
from spectjoint.files.report import digest_files, fingerprint
from spectjoint.findings import Code, Finding
from spectjoint.inputs.dose import stated_dose
from spectjoint.inputs.images.maps import as_map, read_image
from spectjoint.inputs.job import Job
from spectjoint.inputs.job_images import map_rules
from spectjoint.inputs.preparation import prepare, run_steps
from spectjoint.inputs.projections.archive import Archive, Entry
from spectjoint.inputs.projections.contents import Kind, content_of
from spectjoint.inputs.tasks import left_out
from spectjoint.messages import Message
from spectjoint.physics.clock import Moment, parse_time
from spectjoint.physics.isotopes import Isotope

_OF_ONE_SCAN = (
    *("simulate", "sweep", "data.file", "data.scan", "evaluate.truth", "evaluate.require"),
    *("reconstruct.known_attenuation", "reconstruct.known_source", "evaluate.result"),
)
_EARLIER_CT, _VOIS = "reconstruct.earlier_ct", "evaluate.vois"
CT, SUV = "evaluate.truth.attenuation", "evaluate.suv"  # their keys among a job's inputs
_HEART = "evaluate.heart"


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
    return dict(renamed(_without_date(settle(site, [])).as_tree(), {}))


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
        raise site.refusal(_EARLIER_CT, f"{found}. Name that patient's folder, or remove it")


def _is_given(value: object) -> bool:
    """A saved config lists every key, with these left empty or at a simulation's defaults."""
    if isinstance(value, dict):
        return bool(value.get("phantom")) if "phantom" in value else any(value.values())
    return bool(value)


def _naming(site: Document, files: list[Path]) -> Document:
    return assign(site, ("data", "file"), [str(file.absolute()) for file in files], site.name)


@dataclass(frozen=True)
class BatchJob:
    """One scan's work."""

    whole: Job
    reconstruction: Job  # without the inputs and the findings that only evaluation has
    ct_folder: Path | None = None
    why_no_ct: str = ""  # where it has one


def job_for(site: Document, entry: Entry, archive: Archive) -> BatchJob:
    """Prepare one scan's job, or raise InputError, whose own text may name files."""
    if entry.fault:
        raise entry.fault
    named = _naming(site, entry.files)
    job, of_cycle = _prepared(named, entry), list[Finding]()
    if later := _later_injection(job, archive):
        job = _prepared(_injected(named, later), entry)
        of_cycle.append(
            Finding(
                Code.OTHER_INJECTION,
                "Another scan's header states a later injection, which also came before this "
                "scan. This scan's hours and its SUV count from that injection, with that dose if "
                "one is stated. Check its cycle in vois.csv.",
            )
        )
    if job.vois.measured:
        found = Message("was not drawn on the earlier CT, by its grid or its frame of reference.")
        raise BadKeyError(_VOIS, found)
    job = replace(job, vois=replace(job.vois, if_on_scan=()))  # a batch's are always on the CT
    # With nothing typed, its reports show every file by its role.
    job = replace(
        job.with_findings(*entry.findings),
        config=_without_date(job.config).changed("data", file=WITHHELD),
        inputs=job.inputs | _suv_digest(job),
        typed={},
        without_config=False,
        origin=entry.marks,
    )
    job, reconstruction = job.with_findings(*of_cycle), _reconstruction(job)
    if not entry.ct:
        why = entry.why_no_ct and f"Its CT is not used: {entry.why_no_ct}."
        return BatchJob(job, reconstruction, why_no_ct=why)
    try:
        job, folder = _with_ct(job, entry.ct)
    except InputError as fault:
        why = Message("Its CT is not used: {cause}", cause=fault.message).text()
        return BatchJob(job, reconstruction, why_no_ct=why)
    return BatchJob(job, reconstruction, folder)


def _prepared(named: Document, entry: Entry) -> Job:
    """A scan at stress or at rest has its heart read unasked, where its other settings allow."""
    if entry.protocol.stress_or_rest and look_up(named.tree, _HEART) is None:
        with contextlib.suppress(InputError):
            with_heart = assign(named, split_key(_HEART), "auto", named.name)
            left_out(job := prepare(with_heart, run_steps(with_heart)))
            return job
    left_out(job := prepare(named, run_steps(named)))  # which refuses what cannot be solved so
    return job


def _later_injection(job: Job, archive: Archive) -> Injection | None:
    """Return the last injection that the patient's other scans state between its own and itself."""
    scan, own = job.data.scan, job.dose.injected
    if not (scan and own):
        return None
    later = {
        stated.clock.seconds: stated
        for stated, start in _stated_injections(archive, scan.isotope)
        if stated.clock
        and stated.clock.since(own) > 0
        # It must count as another injection for the scan that states it, too.
        and all(supersedes(stated.clock, own, at, job.dose.half_life) for at in (start, scan.clock))
    }
    return later[max(later)] if later else None


def _stated_injections(
    archive: Archive, isotope: Isotope | None
) -> Iterator[tuple[Injection, Moment | None]]:
    """Yield each DICOM scan's injection, with the scan's start."""
    files = (Path(file) for study in archive.studies if not study.fault for file in study.files)
    for file in files:
        if (content := content_of(file)).kind == Kind.DICOM_SCAN:
            with contextlib.suppress(InputError):  # that scan's own row tells of it
                yield read_injection(file, isotope), acquisition_start(content.header)


def _injected(named: Document, injection: Injection) -> Document:
    assert injection.clock
    keys = {"injected": injection.clock.as_datetime().isoformat()}
    dose = stated_dose(injection, [])
    for key, value in (keys | ({"dose_mbq": dose} if dose else {})).items():
        named = assign(named, (*split_key(SUV), key), value, named.name)
    return named


def _without_date(config: Config) -> Config:
    """Withhold the day of the injection, which helps to identify a patient."""
    suv = config.evaluate.suv
    hidden = suv.model_copy(update={"injected": suv.injected and WITHHELD})
    return config.changed("evaluate", suv=hidden)


def _suv_digest(job: Job) -> dict[str, str]:
    """Return what tells a later batch that these keys have changed, with no date in it."""
    given, start = job.config.evaluate.suv, job.data.scan.clock if job.data.scan else None
    delay = start.since(parse_time(given.injected)) if start and given.injected else None
    values = given.weight_kg, given.dose_mbq, delay
    return {SUV: fingerprint(*values)} if any(value is not None for value in values) else {}


def _reconstruction(job: Job) -> Job:
    def is_own(key: str) -> bool:
        return not key.startswith("evaluate.")

    # DICOM results state the weight and the injection.
    kept = (key for key in job.inputs if is_own(key) or (key == SUV and job.config.output.dicom))
    return replace(
        job,
        steps=("reconstruct",),
        inputs={key: job.inputs[key] for key in kept},
        findings=tuple(one for one in job.findings if is_own(str(one.facts.get("key")))),
    )


def _with_ct(job: Job, files: tuple[Path, ...]) -> tuple[Job, Path]:
    rules, findings = replace(map_rules(job), ct_files=files), list[Finding]()
    stored = read_image(files[0].parent, "attenuation", rules)
    folder = stored.parts[0].parent
    job = replace(
        job,
        steps=("reconstruct", "evaluate"),
        images=job.images | {CT: as_map(stored, folder, "attenuation", rules, True, findings)},
        inputs=job.inputs | {CT: digest_files(stored.parts)},
    )
    return job.with_findings(*findings), folder
