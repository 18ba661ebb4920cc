"""What a result was made from, so that a default output folder is not taken by another's."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from spectjoint.config.load import by_file_names, look_up
from spectjoint.errors import InputError
from spectjoint.files.report import read_report
from spectjoint.files.report_fields import Report
from spectjoint.inputs.job import Job
from spectjoint.inputs.projections.marks import mark, marks_of_counts, marks_of_objects
from spectjoint.inputs.projections.study import raw_files


@dataclass(frozen=True)
class Origin:
    """The data of a run, or of all the runs of a sweep.

    The result of a scanner's file belongs to that scan. Any other result belongs to its config,
    and to its data too, by which it is recognised once the config has moved.
    """

    marks: frozenset[str]  # which its report holds
    config: str  # the mark of its config's path
    digests: frozenset[str | None]  # of `data.file`; None for simulated data
    plain_files: frozenset[str]  # as they were typed

    def may_replace(self, stored: Report) -> bool:
        """Tell whether a stored result has this origin."""
        if stored["origin"]:
            return not {*self.marks, self.config}.isdisjoint(stored["origin"])
        # A result that names no origin is recognised by its data.
        is_same_file = str(look_up(stored["config"], "data.file")) in self.plain_files
        return is_same_file or stored["inputs"].get("data.file") in self.digests


def origin_of(jobs: Iterable[Job]) -> Origin:
    """Return the origin of these jobs, which have one config."""
    marks, digests, plain_files, place = set[str](), set[str | None](), set[str](), ""
    for job in jobs:
        place, data = Path(os.path.normpath(job.name)).as_posix(), job.config.data
        digest = job.inputs.get("data.file")
        if not (job.measurement and job.measurement.scan):
            settings = by_file_names(job.config.as_tree())
            made_by = [settings[name] for name in ("acquisition", "noise", "simulate")]
            phantom = job.phantom.inputs if job.phantom else None
            marks |= {mark(place), mark(digest) if digest else mark(made_by, phantom)}
            plain_files |= {job.typed.get(file, file) for file in data.files}
        elif digest not in digests:
            files = raw_files(list(map(Path, data.files)), data.scan)
            marks |= marks_of_counts(files) | marks_of_objects(files, place)
            # A phantom that is simulated again gets a new study, and is nobody's scan.
            marks |= {
                mark(place, job.typed.get(data.files[0]), file.path.name, file.patient)
                for file in files
                if file.vendor and file.vendor.name == "spectjoint"
            }
        digests.add(digest)
    return Origin(frozenset(marks), mark(place), frozenset(digests), frozenset(plain_files))


def refuse_another_origin(origin: Origin, folders: Iterable[Path], output: Path) -> None:
    """Raise InputError if one of these folders, under the default `output`, is another's."""
    for folder in folders:
        stored = read_report(folder)
        if stored and not origin.may_replace(stored):
            is_scan = "data.file" in stored["inputs"] and stored["geometry"].get("convention")
            raise InputError(
                "{folder}: holds the result of another {kind} that has the same name. Nothing is "
                "overwritten: give this run a folder of its own with --output. To replace that "
                "result, give --output {output}.",
                folder=folder,
                kind="study or scan" if is_scan else "config",
                output=output,
            )
