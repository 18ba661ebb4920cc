"""`batch`: every scan of an archive, on the sweep's workers, against its CT if it has one."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from spectjoint.config.document import Document
from spectjoint.config.load import look_up
from spectjoint.errors import InputError
from spectjoint.files import output
from spectjoint.files.report import Output, make_output, read_output
from spectjoint.files.report_fields import Report
from spectjoint.findings import Finding, gravest_first
from spectjoint.inputs import batch_jobs
from spectjoint.inputs.batch_jobs import BatchJob
from spectjoint.inputs.dose import Dose
from spectjoint.inputs.projections.archive import Archive, Entry, check_folder
from spectjoint.running import batch_curves, batch_folder, batch_reuse, batch_table
from spectjoint.running.batch_table import Row
from spectjoint.running.listener import Listener
from spectjoint.running.workers import Failure, Placement, open_workers


def batch(
    archive: Path, site: Document, root: Path, placement: Placement, listener: Listener
) -> Report:
    """Reconstruct and evaluate the scans that have no stored result, and write the tables."""
    started, folder = time.perf_counter(), root / "batch"
    check_folder(archive)
    tree, found = batch_jobs.check_site(site, archive), Archive(archive, root)
    batch_jobs.check_patients(site, found)
    with output.claim(root):
        of_vois = batch_curves.OUTPUTS if look_up(tree, "evaluate.vois") else []
        batch_folder.refuse_another_archive(folder, found)
        batch_folder.check_identifying(root)
        output.check_replaceable(folder, [*batch_table.OUTPUTS, *of_vois])
        work = _Work(found, site, folder, listener)
        with open_workers(placement, listener) as workers:
            for begun, outcome in workers.map(batch_reuse.perform, work.missing()):
                work.keep(begun, *(([], outcome) if isinstance(outcome, Failure) else outcome))
        listener.progress("studies", 1)
        rows = work.rows()
        fields, files, findings = batch_table.tabulate(
            rows, folder, look_up(tree, "output.figures")
        )
        findings += batch_folder.remove_departed(folder, [entry for entry, _ in rows])
        fields |= Report(config=tree, inputs={}, reused=work.reused)
        written = make_output(
            "batch",
            fields | {"seconds": time.perf_counter() - started},
            files,
            gravest_first(findings),
        )
        batch_folder.write_identifying(root, batch_table.identifying(rows))
        output.publish(written, folder)
    listener.finished(written, str(folder))
    return written.report


@dataclass(frozen=True)
class _Listed:
    """A scan's place in the batch's table."""

    entry: Entry
    name: str  # of its result
    why_no_ct: str = ""
    ct_folder: Path | None = None


@dataclass(frozen=True)
class _Begun:
    """What a scan's row needs of its job, whose arrays are not kept."""

    name: str
    place: Path
    steps: tuple[str, ...]
    dose: Dose
    findings: tuple[Finding, ...]


class _Work:
    """A batch's work, which reads a study only as a worker comes free, and keeps only its row."""

    def __init__(self, archive: Archive, site: Document, folder: Path, listener: Listener) -> None:
        self._archive, self._site, self._folder, self._listener = archive, site, folder, listener
        self._listed: list[_Listed] = []
        self._outcomes: dict[str, Row | None] = {}  # by that name; None while it runs
        self._studies_read = self.reused = 0

    def missing(self) -> Iterator[tuple[_Begun, batch_reuse.Task]]:
        for study in self._archive.studies:
            for entry in self._archive.entries(study):
                if (named := self._job(entry)) and named[0] not in self._outcomes:
                    yield from self._begin(*named)
            self._studies_read += 1
            self._show_progress()

    def keep(self, begun: _Begun, results: list[Output], failure: Failure | None) -> None:
        for written in results:
            output.publish(written, begun.place / written.report["step"])
        if failure:
            self._outcomes[begun.name] = Row("failed", failure.reason)
        else:
            if "evaluate" not in begun.steps:
                output.discard(begun.place / "evaluate")
            stored = list(filter(None, (read_output(begun.place / s) for s in begun.steps)))
            row = batch_table.finished_row(stored, begun.place.name, begun.findings)
            self._outcomes[begun.name] = replace(row, dose=begun.dose)
        self._show_progress()

    def rows(self) -> list[tuple[Entry, Row]]:
        rows, first = [], dict[str, int]()
        for number, listed in enumerate(self._listed, 1):
            row, note = self._outcomes[listed.name], listed.why_no_ct
            assert row
            if first.setdefault(listed.name, number) != number:
                row, note = replace(row, is_copy=True), f"A copy of scan {first[listed.name]}."
            row = replace(row, reason=row.reason or note, ct_folder=listed.ct_folder)
            rows.append((listed.entry, row))
        return rows

    def _job(self, entry: Entry) -> tuple[str, BatchJob] | None:
        """Return the next scan's job with its result's name, or None if it cannot be read.

        A copy of another scan gives None too.
        """
        for earlier in self._listed if entry.signatures else ():
            if entry.signatures <= earlier.entry.signatures:
                self._listed.append(replace(earlier, entry=entry))
                return None
        try:
            with self._site.locating():
                ready = batch_jobs.job_for(self._site, entry, self._archive)
        except InputError as fault:
            row = Row("refused", fault.message.text(), in_full=str(fault))
        except Exception as fault:  # one study's fault must not end the others
            row = Row("failed", f"It could not be read ({type(fault).__name__}).", str(fault))
        else:
            name = batch_reuse.folder_name(ready)
            self._listed.append(_Listed(entry, name, ready.why_no_ct, ready.ct_folder))
            return name, ready
        name = f"row {len(self._listed)}"
        self._listed.append(_Listed(entry, name))
        self._outcomes[name] = row
        return None

    def _begin(self, name: str, jobs: BatchJob) -> Iterator[tuple[_Begun, batch_reuse.Task]]:
        """Yield what is left to do for a scan, if its stored results are not up to date."""
        job, (place, task) = jobs.whole, batch_reuse.look_for(jobs, self._folder / name)
        begun = _Begun(name, place, job.steps, job.dose, job.findings)
        if task is None or task.result:
            self.reused += 1
        if task is None:
            self.keep(begun, [], None)
        else:
            self._outcomes[name] = None
            yield begun, task

    def _show_progress(self) -> None:
        running = sum(1 for row in self._outcomes.values() if row is None)
        done = max(self._studies_read - running, 0) / len(self._archive.studies)
        self._listener.progress("studies", min(done, 0.99))
