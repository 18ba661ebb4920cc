"""Finds every scan in a tree of exports, and the CTs that were taken with it.

Only paths are kept of the tree. A study's counts are read when its turn comes.
"""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from spectjoint import limits
from spectjoint.errors import InputError, bad_file
from spectjoint.files.dicom.dataset import text
from spectjoint.files.dicom.patient import Patient
from spectjoint.files.projections import ProjectionSet
from spectjoint.files.report import digest_files
from spectjoint.findings import Finding
from spectjoint.inputs.projections.contents import Content, Kind, content_of, left_out, may_belong
from spectjoint.inputs.projections.marks import marks_of_counts, marks_of_objects
from spectjoint.inputs.projections.protocol import Protocol, read_protocol
from spectjoint.inputs.projections.study import as_scans, files_of, read_each
from spectjoint.messages import Message
from spectjoint.physics.clock import Moment
from spectjoint.text import exists


@dataclass(frozen=True)
class Study:
    """One study in an archive. Its fields identify a patient."""

    patient: Patient = field(default_factory=Patient)
    uid: str = ""
    files: list[str] = field(default_factory=list)
    frame_of_reference: str = ""  # of a CT series
    fault: InputError | None = None


@dataclass(frozen=True)
class Entry:
    """One scan; or one file or folder that cannot be read."""

    study: Study
    files: list[Path]
    fault: InputError | None = None
    digest: str = ""  # as a report has it for `data.file`
    signatures: frozenset[str] = frozenset()  # of its files, which a copy shares
    findings: Sequence[Finding] = ()
    marks: frozenset[str] = frozenset()  # which another export of it shares
    ct: tuple[Path, ...] = ()  # the files of every series that may be its own, the likeliest first
    why_no_ct: str = ""  # where there is one that cannot be its own
    protocol: Protocol = field(default_factory=Protocol)
    is_gated: bool = False
    began: Moment | None = None


def check_folder(root: Path) -> None:
    """Refuse an archive that is no folder."""
    if not (exists(root) and root.is_dir()):
        found = "is not a folder" if exists(root) else "does not exist"
        raise InputError(
            "{folder}: {found}. Name the folder that holds the exports.", folder=root, found=found
        )


class Archive:
    """The scans and the CTs under a folder, grouped by their studies."""

    def __init__(self, root: Path, output: Path) -> None:
        """Nothing under `output` is looked at."""
        self.root = root
        self._studies: dict[tuple[object, ...], Study] = {}
        self._cts: dict[tuple[object, ...], Study] = {}
        self._copies: Counter[str] = Counter()
        self._faulty: dict[Path, Content] = {}
        count = 0
        for count, path in enumerate(self._files(root.absolute(), output.resolve()), 1):
            self._add(path)
            _check_limit(root, count, limits.ARCHIVE_FILES, "files")
            _check_limit(root, len(self._studies), limits.STUDIES, "studies")
        self._beside = self._faults_by_study(root.absolute())
        if not self._studies:
            raise InputError(
                "{folder}: none of its {count:,} files holds SPECT projections. Name a folder of "
                "exports with the raw tomographic data, and not the reconstructed slices alone.",
                folder=root,
                count=count,
            )

    @property
    def studies(self) -> list[Study]:
        return list(self._studies.values())

    def entries(self, study: Study) -> list[Entry]:
        files = list(map(Path, study.files))
        if study.fault:
            return [Entry(study, files, study.fault)]
        try:
            sets, faults = read_each(files, files[0].parent)
            scans = as_scans(sets)
        except InputError as fault:
            return [Entry(study, files, fault)]
        findings = [*map(left_out, faults.values()), *self._beside.get(study.files[0], ())]
        entries = [self._entry(study, beds, sets, findings) for beds in scans]
        return entries + [Entry(study, [file], fault) for file, fault in faults.items()]

    def _entry(
        self,
        study: Study,
        beds: list[ProjectionSet],
        sets: list[ProjectionSet],
        findings: list[Finding],
    ) -> Entry:
        parts, signatures = files_of(beds), {one.path: one.signature() for one in sets}
        own = [part for part in parts if part in signatures]
        signed = frozenset(signatures[file] for file in own)
        files = [one for one in sets if one.path in own]
        marks = marks_of_counts(files) | marks_of_objects(files, str(own[0].absolute()))
        entry = Entry(study, own, None, digest_files(parts), signed, findings, frozenset(marks))
        first = beds[0]
        entry = replace(
            entry,
            protocol=read_protocol(first.path),
            is_gated=first.gates > 1,
            began=first.timing.clock or first.study_time,
        )
        return self._with_ct(entry, first.frame_of_reference)

    def _files(self, root: Path, output: Path) -> Iterator[Path]:
        def unlisted(error: OSError) -> None:
            self._add_unreadable_folder(Path(error.filename), error)

        seen = {output}
        for parent, folders, names in os.walk(root, onerror=unlisted, followlinks=True):
            if (real := Path(parent).resolve()) in seen and Path(parent) != root:
                folders.clear()
                continue
            seen.add(real)
            folders.sort()
            try:
                # A folder may be listed and yet not be entered.
                os.stat(os.path.join(parent, os.curdir))  # noqa: PTH116, PTH118
                files = [path for name in sorted(names) if (path := Path(parent, name)).is_file()]
            except OSError as error:
                self._add_unreadable_folder(Path(parent), error)
                folders.clear()
                continue
            yield from files

    def _add_unreadable_folder(self, path: Path, error: OSError) -> None:
        cause = Message(
            "{folder} cannot be read ({reason}). Check its rights.",
            folder=path,
            reason=error.strerror,
        )
        self._add_fault(path, Content(Kind.UNREADABLE, fault=InputError(cause)), path)

    def _add_fault(self, path: Path, content: Content, row: Path) -> None:
        """Faults with the same `row` share one."""
        self._faulty[path] = content
        study = self._studies.setdefault((str(row), "fault"), Study(fault=content.fault))
        study.files.append(str(path))

    def _add(self, path: Path) -> None:
        content, key = content_of(path), tuple[object, ...]()
        header = content.header
        match content.kind:
            case Kind.DICOM_SCAN:
                patient, uid = Patient.of(header), text(header, "StudyInstanceUID")
                # A second copy of a file is no further head or window of its study.
                self._copies[instance := text(header, "SOPInstanceUID") or str(path)] += 1
                key = patient, uid or str(path.parent), str(self._copies[instance])
                self._studies.setdefault(key, Study(patient, uid)).files.append(str(path))
            case Kind.INTERFILE_SCAN:
                # SIMIND gives each file's name as its patient's.
                names = () if header.is_from_simind else header.texts("patient name")
                patient = Patient(
                    *(next(iter(own), "") for own in (header.texts("patient ID"), names))
                )
                key = str(path.parent), *header.owner
                self._studies.setdefault(key, Study(patient)).files.append(str(path))
            case Kind.CT:
                patient, uid = Patient.of(header), text(header, "StudyInstanceUID")
                frame = text(header, "FrameOfReferenceUID")
                key = patient, frame, text(header, "SeriesInstanceUID") or str(path.parent)
                self._cts.setdefault(key, Study(patient, uid, [], frame)).files.append(str(path))
            case Kind.DAMAGED:
                self._add_fault(path, content, path)
            case Kind.UNREADABLE:
                self._add_fault(path, content, path.parent)
            case Kind.BLANK:
                self._faulty[path] = content

    def _faults_by_study(self, root: Path) -> dict[str, list[Finding]]:
        """Return the findings of each study, by its first file.

        A faulty file concerns every study in its folder, or else the only study near it. A blank
        one that concerns none gets a row, if it is named as scans are.
        """
        within, under = defaultdict(list), defaultdict(list)
        for study in (study for study in self._studies.values() if not study.fault):
            folders = {Path(file).parent for file in study.files}
            for folder in folders:
                within[folder].append(study)
            for folder in {above for own in folders for above in (own, *own.parents)}:
                under[folder].append(study)
        found = defaultdict(list)
        for path, content in list(self._faulty.items()):
            nearby = under.get(path.parent) or under.get(path.parent.parent, [])
            is_own = len({(study.patient, study.uid) for study in nearby}) == 1
            studies = within.get(path.parent) or (nearby if is_own and path.parent != root else [])
            if content.kind == Kind.BLANK:
                studies = [s for s in studies if may_belong(path, list(map(Path, s.files)))]
                if not studies and may_belong(path, []):
                    self._add_fault(path, content, path)
            for study in studies:
                assert content.fault
                found[study.files[0]].append(left_out(content.fault))
        return found

    def _with_ct(self, entry: Entry, frame: str | None) -> Entry:
        """Add the CTs in the scan's frame of reference: its study's, the nearest, the longest."""
        study = entry.study
        near = [
            ct
            for ct in self._cts.values()
            if (frame and ct.frame_of_reference == frame) or (ct.uid and ct.uid == study.uid)
        ]
        own = [ct for ct in near if not ct.patient.contradicts(study.patient)]
        fitting = [ct for ct in own if frame and ct.frame_of_reference == frame]
        if not fitting:
            has_other_id = any(ct.patient.id not in (study.patient.id, "") for ct in near)
            whose = "it has another patient's ID" if has_other_id else "it names another patient"
            reason = "it has another frame of reference" if own else whose
            return replace(entry, why_no_ct=reason if near else "")

        def merit(ct: Study) -> tuple[bool, int, int]:
            shared = Path(os.path.commonpath([ct.files[0], entry.files[0]]))
            return ct.uid == study.uid, len(shared.parts), len(ct.files)

        ordered = sorted(fitting, key=merit, reverse=True)
        return replace(entry, ct=tuple(Path(file) for ct in ordered for file in ct.files))


def _check_limit(root: Path, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise bad_file(root, f"holds over the limit of {limit:,} {what}. Name a part of it.")
