"""A batch's output folder: whose it is, what leaves it, and the one file that names patients."""

import csv
import os
from dataclasses import dataclass
from pathlib import Path

from spectjoint.errors import InputError
from spectjoint.files import output
from spectjoint.files.report import digest, read_report
from spectjoint.findings import Code, Finding
from spectjoint.inputs.projections.archive import Archive, Entry

IDENTIFYING = "IDENTIFYING-studies.csv"
_FOLDERS_SHOWN = 5


@dataclass(frozen=True)
class _Stored:
    """A scan's stored result."""

    folder: Path
    marks: frozenset[str]  # its origin, and the digest of its files

    def is_of(self, entry: Entry) -> bool:
        return entry.digest in self.marks or not self.marks.isdisjoint(entry.marks)


def _stored_results(folder: Path) -> list[_Stored]:
    reports = {place: read_report(place / "reconstruct") for place in sorted(folder.glob("scan-*"))}
    return [
        _Stored(place, frozenset([*report["origin"], report["inputs"]["data.file"]]))
        for place, report in reports.items()
        if report and "data.file" in report["inputs"]
    ]


def refuse_another_archive(folder: Path, archive: Archive) -> None:
    """Raise InputError unless the results in `folder` are of this archive.

    An archive that lies where it lay must still hold one of their scans. One that lies elsewhere
    must hold them all, since two archives may have a scan in common.
    """
    stored = _stored_results(folder)
    missing, has_stayed = stored, _has_stayed(folder, archive)
    for study in archive.studies if stored else ():
        entries = archive.entries(study)
        missing = [result for result in missing if not any(map(result.is_of, entries))]
        if not missing or (has_stayed and len(missing) < len(stored)):
            return
    if not stored:
        return
    advice = "Nothing is overwritten: give this archive a folder of its own with --output."
    if len(missing) < len(stored):
        names = ", ".join(result.folder.name for result in missing[:_FOLDERS_SHOWN])
        more = " and others" if len(missing) > _FOLDERS_SHOWN else ""
        advice += f" If it is the same archive and has lost scans, remove {names}{more} first."
    raise InputError(
        "{folder}: holds the results of another archive: the scans of {missing} of its {stored} "
        "results are not found in {other}. {advice}",
        folder=folder,
        missing=len(missing),
        stored=len(stored),
        other=archive.root,
        advice=advice,
    )


def _has_stayed(folder: Path, archive: Archive) -> bool:
    """Tell whether all the files of the last batch lay in this archive's folder."""
    # An earlier release kept the list inside the batch's folder.
    for listing in filter(Path.is_file, (folder.parent / IDENTIFYING, folder / IDENTIFYING)):
        header, *lines = listing.read_text("utf-8", errors="replace").splitlines() or [""]
        # A row's first file will do, and an unreadable folder's are more than csv takes.
        cut = ([header, line[: csv.field_size_limit()]] for line in lines)
        rows = (row for pair in cut for row in csv.DictReader(pair))
        files = [(row.get("files") or "").partition("; /")[0] for row in rows]
        root = archive.root.resolve()
        return bool(files) and all(
            Path(file).is_relative_to(archive.root.absolute())
            or Path(os.path.realpath(file)).is_relative_to(root)
            for file in files
        )
    return False


def remove_departed(folder: Path, entries: list[Entry]) -> list[Finding]:
    """Delete the results of scans that have left the archive. Those of other settings stay."""
    present = {mark for entry in entries for mark in (entry.digest, *entry.marks)}
    departed = [one.folder for one in _stored_results(folder) if one.marks.isdisjoint(present)]
    if not departed:
        return []
    # A scan whose file is damaged or cannot be read has not left.
    left_out = (f for entry in entries for f in entry.findings if f.code == Code.FILE_LEFT_OUT)
    if any(entry.fault for entry in entries) or any(left_out):
        return [
            Finding(
                Code.RESULTS_KEPT,
                "The results of {scans} scans that were not found are kept, since a part of the "
                "archive is damaged or cannot be read. They are not in this batch's tables. Mend "
                "the archive, and run the batch again.",
                scans=len(departed),
            )
        ]
    for place in departed:
        for step in ("evaluate", "reconstruct"):
            output.discard(place / step)
        output.discard(place)
    return [
        Finding(
            Code.RESULTS_REMOVED,
            "{results} stored results were deleted, since their scans have left the archive. The "
            "tables no longer include them. To get them back, restore the scans and run the batch "
            "again.",
            results=len(departed),
        )
    ]


def check_identifying(root: Path) -> None:
    """Refuse to overwrite a list of patients that is not as spectjoint wrote it."""
    path = root / IDENTIFYING
    if path.exists() and not (path.is_file() and digest(path.read_bytes()) in _own_digests(root)):
        raise InputError(
            "{file}: spectjoint did not write this file, or it changed since. Nothing is "
            "overwritten: move it away, or choose another --output.",
            file=path,
        )


def write_identifying(root: Path, content: bytes) -> None:
    """Write the list of patients beside the batch's folder, which is the one that people share."""
    check_identifying(root)
    path = root / IDENTIFYING
    # Both lists count as ours, so that a kill between the two writes does no harm.
    own = [content, *([path.read_bytes()] if path.exists() else [])]
    output.write_whole(_digests_file(root), "\n".join(map(digest, own)).encode())
    output.write_whole(path, content)


def _digests_file(root: Path) -> Path:
    return output.working_path(root, "IDENTIFYING-studies.sha256")


def _own_digests(root: Path) -> list[str]:
    path = _digests_file(root)
    return path.read_text("ascii", errors="replace").split() if path.is_file() else []
