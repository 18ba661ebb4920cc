"""Finds the scans in an export, and tells their beds, heads and windows apart by their headers."""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from spectjoint import limits
from spectjoint.errors import InputError, bad_file, message_of
from spectjoint.files import interfile
from spectjoint.files.arrays import file_format
from spectjoint.files.dicom import folder
from spectjoint.files.dicom.projections import holds_projections
from spectjoint.files.projections import ProjectionSet
from spectjoint.files.report import digest_files
from spectjoint.findings import Code, Finding
from spectjoint.inputs.projections.beds import joined, why_not_beds
from spectjoint.inputs.projections.decay import with_isotope
from spectjoint.inputs.projections.formats import read_projections
from spectjoint.inputs.projections.live import with_live_pixels
from spectjoint.inputs.projections.merging import complement, merged

Item = TypeVar("Item")
_SAME_BED, _NEXT_BED = 120.0, 2 * 3600.0  # the most seconds between the starts of two files


@dataclass(frozen=True)
class Export:
    path: Path
    scans: list[list[ProjectionSet]]  # each as its beds
    other_files: int
    findings: tuple[Finding, ...]

    def listing(self) -> list[str]:
        """A line for each scan, which says nothing of the patient."""
        clocks = [beds[0].timing.clock for beds in self.scans]
        lines = []
        for number, (beds, clock) in enumerate(zip(self.scans, clocks, strict=True), 1):
            first = beds[0]
            line = f"{number}: {self._name(first.path)}"
            if more := sum(1 + len(bed.parts) for bed in beds) - 1:
                line += f" and {more} more"
            line += f", {len(first.turns)} views"
            if len(beds) > 1:
                line += f", {len(beds)} beds"
            if first.gates > 1:
                line += ", gated"
            line += ", " + " / ".join(map(str, first.windows))
            if first.study != self.scans[0][0].study:
                line += ", of another study than the first"
            elif clock is not None and clocks[0] is not None and clock != clocks[0]:
                line += f", {(clock - clocks[0]) / 60:.0f} minutes after the first"
            lines.append(line)
        return lines

    def chosen(self, number: int | None) -> list[ProjectionSet]:
        if number is None and len(self.scans) == 1:
            return self.scans[0]
        if number is not None and number <= len(self.scans):
            return self.scans[number - 1]
        found = (
            f"holds {len(self.scans)} unrelated scans"
            if number is None
            else f"has no scan {number}"
        )
        advice = "Choose one by number, as in --set data.scan=1, or name its files."
        raise InputError("\n".join([f"{self.path} {found}. {advice}", *self.listing()]))

    def joined(self, number: int | None, isotope: str, duration: float | None) -> ProjectionSet:
        projections = _whole(self.chosen(number), isotope, duration)
        return replace(projections, findings=(*self.findings, *projections.findings))

    def _name(self, file: Path) -> str:
        return file.relative_to(self.path if self.path.is_dir() else self.path.parent).as_posix()


def read_study(
    paths: Sequence[Path], number: int | None, isotope: str, duration: float | None
) -> ProjectionSet | None:
    """From files, or from an export, in which `number` chooses. None for a plain array."""
    if len(paths) == 1 and folder.is_export(paths[0]):
        return read_export(paths[0]).joined(number, isotope, duration)
    files = []
    for path in paths:
        if path.is_dir():
            files += read_export(path).chosen(None)
        elif projections := read_projections(path):
            files.append(projections)
        elif len(paths) > 1:
            raise InputError("a list is for a scanner's files. Stack arrays in one file")
    beds = list(map(merged, _grouped(files, complement)))
    return _whole(beds, isotope, duration) if beds else None


def _whole(beds: Sequence[ProjectionSet], isotope: str, duration: float | None) -> ProjectionSet:
    return joined([with_live_pixels(with_isotope(bed, isotope)) for bed in beds], duration)


def read_export(path: Path) -> Export:
    files = folder.exported_files(path)
    found, notes = _projection_files(files)
    found = _without_copies(found)
    if not found:
        raise InputError(
            " ".join(
                [
                    f"{path}: none of its {len(files):,} files holds SPECT projections.",
                    *map(str, notes),
                ]
            )
            + " Export the raw tomographic data, and not the reconstructed slices alone."
        )
    if len(found) > limits.SCAN_FILES:
        raise bad_file(
            path,
            f"holds {len(found):,} files of projections, over the limit of "
            f"{limits.SCAN_FILES}. Name the folder of one study.",
        )
    sets, faults = read_each(found)
    if not sets:
        raise faults[0]
    notes += [
        Finding(
            Code.FILE_LEFT_OUT,
            "A file is left out, which may be a part of the scan. {cause}",
            cause=message_of(fault),
        )
        for fault in faults
    ]
    used = sum(1 + len(projections.parts) for projections in sets)
    return Export(path, as_scans(sets), len(files) - used, tuple(notes))


def as_scans(files: list[ProjectionSet]) -> list[list[ProjectionSet]]:
    """Each scan as its beds, in the order of their times."""
    ordered = sorted(files, key=lambda projections: projections.timing.clock or 0)
    return _grouped(list(map(merged, _grouped(ordered, _share_a_bed))), _share_a_scan)


def _projection_files(files: list[Path]) -> tuple[list[Path], list[Finding]]:
    """DICOM's, or else Interfile's headers; and a warning for each that is too damaged to tell."""
    found, notes = [], []
    for file, header in folder.headers(files):
        if header is None:
            notes.append(
                Finding(Code.FILE_LEFT_OUT, "{other} is damaged, and is left out.", other=file)
            )
            continue
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            if holds_projections(header):
                found.append(file)
    return found or list(filter(is_interfile_scan, files)), notes


def _without_copies(files: list[Path]) -> list[Path]:
    first: dict[str, Path] = {}
    for file in files:
        first.setdefault(digest_files([file]), file)
    return list(first.values())


def is_interfile_scan(file: Path) -> bool:
    try:
        if file_format(file) != "Interfile":
            return False
        header = interfile.Header(file)
    except InputError:
        return False
    return bool(header.texts("number of projections")) and not header.is_reconstructed


def read_each(files: list[Path]) -> tuple[list[ProjectionSet], list[InputError]]:
    sets, faults = list[ProjectionSet](), list[InputError]()
    for file in files:
        try:
            sets += filter(None, [read_projections(file)])
        except InputError as fault:
            faults.append(fault)
    return sets, faults


def _grouped(items: Sequence[Item], belong: Callable[[Item, Item], bool]) -> list[list[Item]]:
    """Each goes to the latest group with all of whose members it belongs, or else to a new one."""
    groups: list[list[Item]] = []
    for item in items:
        fitting = [group for group in groups if all(belong(item, member) for member in group)]
        if fitting:
            fitting[-1].append(item)
        else:
            groups.append([item])
    return groups


def _seconds_apart(one: ProjectionSet, other: ProjectionSet) -> float:
    if one.timing.clock is None or other.timing.clock is None:
        return 0.0
    return abs(one.timing.clock - other.timing.clock)


def _share_a_bed(one: ProjectionSet, other: ProjectionSet) -> bool:
    together = _seconds_apart(one, other) <= _SAME_BED and one.gates == other.gates
    return one.study == other.study and together and complement(one, other)


def _share_a_scan(one: ProjectionSet, other: ProjectionSet) -> bool:
    together = _seconds_apart(one, other) <= _NEXT_BED
    return one.study == other.study and together and why_not_beds(one, other) is None
