"""Finds the scans in an export, and tells their beds, heads and windows apart by their headers."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from spectjoint import limits
from spectjoint.config.schema import Config
from spectjoint.errors import InputError
from spectjoint.files.dicom import folder
from spectjoint.files.projections import ProjectionSet
from spectjoint.findings import Code, Finding
from spectjoint.inputs.projections.beds import joined, why_not_beds
from spectjoint.inputs.projections.contents import Kind, content_of, left_out, may_belong
from spectjoint.inputs.projections.count_rate import with_lost_counts
from spectjoint.inputs.projections.decay import NEXT_BED, with_isotope
from spectjoint.inputs.projections.formats import read_projections
from spectjoint.inputs.projections.live import with_live_pixels
from spectjoint.inputs.projections.merging import complement, merged, seconds_after
from spectjoint.inputs.projections.protocol import read_protocol
from spectjoint.inputs.projections.unmeasured import without_blank_views, without_dead_patches
from spectjoint.messages import Lines, Message, Private
from spectjoint.text import brief

Item = TypeVar("Item")
Belong = Callable[[ProjectionSet, ProjectionSet], bool]
_SAME_BED = 120.0  # the most seconds between the starts of two files


@dataclass(frozen=True)
class Corrections:
    """The config keys that each bed is read with."""

    isotope: str = "auto"
    duration: float | None = None  # seconds, of each view
    dead_time: float | None = None  # µs

    @staticmethod
    def of(config: Config) -> "Corrections":
        return Corrections(config.data.isotope, config.data.frame_duration, config.camera.dead_time)

    def applied(self, bed: ProjectionSet) -> ProjectionSet:
        bed = with_lost_counts(with_isotope(bed, self.isotope), self.duration, self.dead_time)
        return without_dead_patches(without_blank_views(with_live_pixels(bed)))


@dataclass(frozen=True)
class Export:
    """The scans that a folder or a DICOMDIR holds."""

    path: Path
    scans: list[list[ProjectionSet]]  # each as its beds
    other_files: int
    findings: tuple[Finding, ...]
    files: Sequence[ProjectionSet]  # before their heads and windows are merged

    def listing(self) -> list[str]:
        """Return a line for each scan, for the terminal alone: a description may name a patient."""
        clocks = [beds[0].timing.clock for beds in self.scans]
        lines = []
        for number, (beds, clock) in enumerate(zip(self.scans, clocks, strict=True), 1):
            first = beds[0]
            line = f"{number}: {self._name(first.path)}"
            if more := sum(1 + len(bed.parts) for bed in beds) - 1:
                line += f" and {more} more"
            protocol = read_protocol(first.path)
            if protocol.description:
                line += f", {brief(protocol.description)}"
            if protocol.stress_or_rest:
                line += f", at {protocol.stress_or_rest}"
            line += f", {len(first.turns)} views"
            if len(beds) > 1:
                line += f", {len(beds)} beds"
            if first.gates > 1:
                line += ", gated"
            line += ", " + " / ".join(map(str, first.windows))
            if first.study != self.scans[0][0].study:
                line += ", of another study than the first"
            elif clock is not None and clocks[0] is not None and clock != clocks[0]:
                line += f", {clock.since(clocks[0]) / 60:.0f} minutes after the first"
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
        if number is None and self._has_stress_and_rest():
            found = f"holds {len(self.scans)} scans, of stress and of rest"
        raise InputError(
            "{folder} {found}. {advice}",
            folder=self.path,
            found=found,
            advice=Private("\n".join([self.advice(), *self.listing()])),
        )

    def advice(self) -> str:
        """Say how to go on with an export of several scans."""
        folder = shlex.quote(str(self.path if self.path.is_dir() else self.path.parent))
        gain = "sets stress beside rest" if self._has_stress_and_rest() else "runs them all"
        return (
            f"`spectjoint batch {folder}` {gain}. To run one alone, choose it by number, as in "
            "--set data.scan=1, or name its files."
        )

    def _has_stress_and_rest(self) -> bool:
        return {"stress", "rest"} <= {read_protocol(beds[0].path).state for beds in self.scans}

    def joined(self, number: int | None, corrections: Corrections) -> ProjectionSet:
        projections = with_corrections(self.chosen(number), corrections)
        return replace(projections, findings=(*self.findings, *projections.findings))

    def _name(self, file: Path) -> str:
        return file.relative_to(self.path if self.path.is_dir() else self.path.parent).as_posix()


def read_study(
    paths: Sequence[Path], number: int | None, corrections: Corrections
) -> ProjectionSet | None:
    """Read a scan from files, or from an export, in which `number` chooses one.

    Return None for a plain array.
    """
    if len(paths) == 1 and folder.is_export(paths[0]):
        return read_export(paths[0]).joined(number, corrections)
    files, findings = [], list[Finding]()
    for path in paths:
        if path.is_dir():
            export = read_export(path)
            files += export.chosen(None)
            findings += export.findings
        elif projections := read_projections(path):
            files.append(projections)
        elif len(paths) > 1:
            raise InputError("a list is for a scanner's files. Stack arrays in one file")
    beds = list(map(merged, _grouped(files, complement)))
    if len({projections.study for projections in files}) > 1:
        findings.append(
            Finding(
                Code.SEVERAL_STUDIES,
                "The listed files name more than one patient or study, and are taken as one scan. "
                "If they are not, the result mixes unrelated counts. Check that they belong "
                "together.",
            )
        )
    return with_corrections(beds, corrections).with_findings(*findings) if beds else None


def raw_files(paths: Sequence[Path], number: int | None) -> list[ProjectionSet]:
    """Return each file of the scan that `read_study` reads, as it is stored."""
    files = []
    for path in paths:
        if folder.is_export(path):
            export = read_export(path)
            chosen = files_of(export.chosen(number if len(paths) == 1 else None))
            files += [file for file in export.files if file.path in chosen]
        elif projections := read_projections(path):
            files.append(projections)
    return files


def with_corrections(beds: Sequence[ProjectionSet], corrections: Corrections) -> ProjectionSet:
    """Apply the config's corrections to each bed, and join the beds into one scan."""
    return joined(list(map(corrections.applied, beds)), corrections.duration)


def read_export(path: Path) -> Export:
    """Read every scan of an export, and name the files that had to be left out."""
    files = folder.exported_files(path)
    kinds, faults = dict[Path, Kind](), dict[Path, InputError]()
    for file in files:
        content = content_of(file)
        kinds[file] = content.kind
        if content.fault:
            faults[file] = content.fault
    found = [file for file in files if kinds[file] == Kind.DICOM_SCAN]
    found = found or [file for file in files if kinds[file] == Kind.INTERFILE_SCAN]
    faults = {f: e for f, e in faults.items() if kinds[f] != Kind.BLANK or may_belong(f, found)}
    if not found:
        none = Message(
            "{folder}: none of its {files:,} files holds SPECT projections. Export the raw "
            "tomographic data, and not the reconstructed slices alone.",
            folder=path,
            files=len(files),
        )
        raise InputError("{faults}", faults=Lines((none, *(f.message for f in faults.values()))))
    sets, unread = read_each(found, path)
    if not sets:
        raise next(iter(unread.values()))
    used = set(files_of(sets))
    findings = (left_out(fault) for file, fault in (faults | unread).items() if file not in used)
    return Export(path, as_scans(sets), len(files) - len(used), tuple(findings), sets)


def read_each(files: list[Path], place: Path) -> tuple[list[ProjectionSet], dict[Path, InputError]]:
    """Return the files that can be read, with no copies, and the others' faults.

    `place` holds them.
    """
    sets, faults = dict[str, ProjectionSet](), dict[Path, InputError]()
    for file in files:
        try:
            if projections := read_projections(file):
                sets.setdefault(projections.signature(), projections)
        except InputError as fault:
            faults[file] = fault
        if len(sets) + len(faults) > limits.SCAN_FILES:
            raise InputError(
                "{folder}: holds {files:,} files of projections, over the limit of {limit}. "
                "Name the folder of one study.",
                folder=place,
                files=len(files),
                limit=limits.SCAN_FILES,
            )
    return list(sets.values()), faults


def files_of(sets: Sequence[ProjectionSet]) -> list[Path]:
    """List every file that these projections were read from."""
    return [file for projections in sets for file in (projections.path, *projections.parts)]


def as_scans(files: list[ProjectionSet]) -> list[list[ProjectionSet]]:
    """Return each scan as its beds, in the order of their times.

    Stress and rest are never parts of one scan, though the table may have moved between them.
    """
    states = {file.path: read_protocol(file.path).state for file in files}

    def in_one_state(belong: Belong) -> Belong:
        return lambda a, b: len({states[a.path], states[b.path]} - {None}) < 2 and belong(a, b)

    ordered = sorted(files, key=lambda one: one.timing.clock.seconds if one.timing.clock else 0)
    beds = list(map(merged, _grouped(ordered, in_one_state(_share_a_bed))))
    return _grouped(beds, in_one_state(_share_a_scan))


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
    if one.study_time and other.study_time:
        return abs(one.study_time.since(other.study_time))
    return abs(seconds_after(one, other))


def _share_a_bed(one: ProjectionSet, other: ProjectionSet) -> bool:
    together = _seconds_apart(one, other) <= _SAME_BED and one.gates == other.gates
    return one.study == other.study and together and complement(one, other)


def _share_a_scan(one: ProjectionSet, other: ProjectionSet) -> bool:
    together = _seconds_apart(one, other) <= NEXT_BED
    return one.study == other.study and together and why_not_beds(one, other) is None
