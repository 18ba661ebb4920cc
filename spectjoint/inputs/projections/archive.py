"""Finds every scan in a tree of exports, and the CT that was taken with it.

Only paths are kept of the tree. A study's counts are read when its turn comes.
"""

import contextlib
import os
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from spectjoint import limits
from spectjoint.errors import InputError, bad_file
from spectjoint.files.dicom import folder
from spectjoint.files.dicom.ct_slices import is_ct
from spectjoint.files.dicom.dataset import image_kind, text
from spectjoint.files.dicom.projections import holds_projections
from spectjoint.inputs.projections.study import as_scans, is_interfile_scan, read_each
from spectjoint.messages import Message
from spectjoint.text import exists


@dataclass(frozen=True)
class Study:
    """Its fields identify a patient."""

    patient: str = ""
    uid: str = ""
    files: list[str] = field(default_factory=list)
    frame_of_reference: str = ""  # of a CT series
    fault: InputError | None = None


@dataclass(frozen=True)
class Entry:
    """One scan, or one file that cannot be read."""

    study: Study
    files: list[Path]
    ct: tuple[Path, ...] = ()
    has_other_ct: bool = False  # in another frame of reference
    fault: InputError | None = None


def check_folder(root: Path) -> None:
    if not (exists(root) and root.is_dir()):
        found = "is not a folder" if exists(root) else "does not exist"
        raise InputError(f"{root}: {found}. Name the folder that holds the exports.")


class Archive:
    def __init__(self, root: Path, left_out: Path) -> None:
        """Nothing under `left_out` is looked at."""
        self._studies: dict[tuple[str, ...], Study] = {}
        self._cts: dict[tuple[str, ...], Study] = {}
        self._copies: Counter[str] = Counter()
        count = 0
        for path in self._files(root.absolute(), left_out.resolve()):
            count += 1
            try:
                self._add(path)
            except InputError as fault:
                self._add_fault(path, fault)
        if not self._studies:
            raise InputError(
                f"{root}: none of its {count:,} files holds SPECT projections. Name a folder of "
                "exports with the raw tomographic data, and not the reconstructed slices alone."
            )

    @property
    def studies(self) -> list[Study]:
        return list(self._studies.values())

    def entries(self, study: Study) -> list[Entry]:
        files = list(map(Path, study.files))
        if study.fault:
            return [Entry(study, files, fault=study.fault)]
        if len(files) > limits.SCAN_FILES:
            found = (
                f"has {len(files):,} files of projections, over the limit of {limits.SCAN_FILES}"
            )
            return [
                Entry(study, files, fault=InputError(Message("Its study {found}.", found=found)))
            ]
        sets, faults = read_each(files)
        unread = [file for file in files if all(file != one.path for one in sets)]
        try:
            scans = as_scans(sets)
        except InputError as fault:
            return [Entry(study, files, fault=fault)]
        entries = []
        for beds in scans:
            own = [part for bed in beds for part in (bed.path, *bed.parts) if part in files]
            entries.append(self._with_ct(Entry(study, own), beds[0].frame_of_reference))
        return entries + [
            Entry(study, [file], fault=fault) for file, fault in zip(unread, faults, strict=True)
        ]

    def _files(self, root: Path, left_out: Path) -> Iterator[Path]:
        def unlisted(error: OSError) -> None:
            self._add_fault(
                Path(error.filename),
                InputError(Message("A folder cannot be listed ({cause}).", cause=error.strerror)),
            )

        seen = {left_out}
        for parent, folders, names in os.walk(root, onerror=unlisted, followlinks=True):
            if (real := Path(parent).resolve()) in seen and Path(parent) != root:
                folders.clear()
                continue
            seen.add(real)
            folders.sort()
            yield from filter(Path.is_file, (Path(parent, name) for name in sorted(names)))

    def _add(self, path: Path) -> None:
        for _, header in folder.headers([path]):
            with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
                if self._add_dicom(path, header) or folder.is_dicomdir(path):
                    return
            raise bad_file(path, "is damaged. Export or copy it again.")
        if path.stat().st_size <= limits.CONFIG_BYTES and is_interfile_scan(path):
            self._studies.setdefault((str(path.parent),), Study()).files.append(str(path))

    def _add_dicom(self, path: Path, header: Any) -> bool:
        """Whether its header says what it is."""
        patient, uid = text(header, "PatientID"), text(header, "StudyInstanceUID")
        if holds_projections(header):
            # A second copy of a file is no further head or window of its study.
            self._copies[instance := text(header, "SOPInstanceUID") or str(path)] += 1
            key = patient, uid or str(path.parent), str(self._copies[instance])
            self._studies.setdefault(key, Study(patient, uid)).files.append(str(path))
        elif is_ct(header):
            frame = text(header, "FrameOfReferenceUID")
            key = patient, frame, text(header, "SeriesInstanceUID") or str(path.parent)
            self._cts.setdefault(key, Study(patient, uid, [], frame)).files.append(str(path))
        modality = text(header, "Modality")
        return bool(image_kind(header) if modality == "NM" else modality)

    def _add_fault(self, path: Path, fault: InputError) -> None:
        self._studies[str(path), "fault"] = Study(files=[str(path)], fault=fault)

    def _with_ct(self, entry: Entry, frame: str | None) -> Entry:
        """Of those in its frame of reference: its study's, then the nearest, then the longest."""
        study = entry.study
        own = [ct for ct in self._cts.values() if ct.patient in (study.patient, "")]
        fitting = [ct for ct in own if frame and ct.frame_of_reference == frame]
        if not fitting:
            return replace(entry, has_other_ct=any(ct.uid and ct.uid == study.uid for ct in own))

        def merit(ct: Study) -> tuple[bool, int, int]:
            shared = Path(os.path.commonpath([ct.files[0], entry.files[0]]))
            return ct.uid == study.uid, len(shared.parts), len(ct.files)

        # A dose report or a locator is a series of one picture.
        series = [ct for ct in fitting if len(ct.files) > 1] or fitting
        return replace(entry, ct=tuple(map(Path, max(series, key=merit).files)))
