"""`batch`: every scan of an archive, on the sweep's workers, against its CT if it has one."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from spectjoint.config.document import Document
from spectjoint.config.load import look_up
from spectjoint.errors import InputError, without_names
from spectjoint.files import output
from spectjoint.files.report import Output, fingerprint, make_output
from spectjoint.files.report_fields import Report
from spectjoint.inputs import batch_jobs
from spectjoint.inputs.job import Job
from spectjoint.inputs.projections.archive import Archive, Entry, check_folder
from spectjoint.inputs.tasks import left_out
from spectjoint.running import batch_folder, batch_table
from spectjoint.running.batch_table import Row
from spectjoint.running.listener import Listener
from spectjoint.running.sweeping import locate, run_point
from spectjoint.running.workers import Failure, Placement, open_workers


def batch(
    archive: Path, site: Document, root: Path, placement: Placement, listener: Listener
) -> Report:
    started, folder = time.perf_counter(), root / "batch"
    check_folder(archive)
    tree, found = batch_jobs.check_site(site, archive), Archive(archive, root)
    batch_jobs.check_patients(site, found)
    with output.claim(root):
        of_vois = batch_table.VOI_OUTPUTS if look_up(tree, "evaluate.vois") else []
        batch_folder.refuse_another_archive(folder, found)
        batch_folder.check_identifying(root)
        output.check_replaceable(folder, [*batch_table.OUTPUTS, *of_vois])
        work = _Work(found, site, folder, listener)
        with open_workers(placement, listener) as workers:
            for (name, steps), results in workers.map(run_point, work.missing()):
                work.keep(name, steps, results)
        listener.progress("studies", 1)
        rows = work.rows()
        fields, files, findings = batch_table.tabulate(rows, folder)
        findings += batch_folder.remove_departed(folder, [entry for entry, _ in rows], found)
        fields |= Report(config=tree, inputs={}, reused=work.reused)
        written = make_output(
            "batch", fields | {"seconds": time.perf_counter() - started}, files, findings
        )
        batch_folder.write_identifying(root, batch_table.identifying(rows))
        output.publish(written, folder)
    listener.finished(written, str(folder))
    return written.report


@dataclass(frozen=True)
class _Listed:
    """This is an entry's place in the table."""

    entry: Entry
    name: str  # of its result
    why_no_ct: str = ""
    ct_folder: Path | None = None


class _Work:
    """This reads a study only as a worker comes free, and keeps only a result's row."""

    def __init__(self, archive: Archive, site: Document, folder: Path, listener: Listener) -> None:
        self._archive, self._site, self._folder, self._listener = archive, site, folder, listener
        self._listed: list[_Listed] = []
        self._outcomes: dict[str, Row | None] = {}  # by that name; None while it runs
        self._studies_read = self.reused = 0

    def missing(self) -> Iterator[tuple[tuple[str, tuple[str, ...]], tuple[Job, None]]]:
        for study in self._archive.studies:
            for entry in self._archive.entries(study):
                if (named := self._job(entry)) and not self._is_stored(*named):
                    name, job = named
                    yield (name, job.steps), (job, None)
            self._studies_read += 1
            self._show_progress()

    def keep(self, name: str, steps: tuple[str, ...], results: list[Output] | Failure) -> None:
        if isinstance(results, Failure):
            self._outcomes[name] = Row("failed", results.reason)
        else:
            place, _ = locate(self._folder / name, steps)
            for written in results:
                output.publish(written, place / written.report["step"])
            self._outcomes[name] = batch_table.finished_row(results, place.name)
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

    def _job(self, entry: Entry) -> tuple[str, Job] | None:
        """Return the next scan's job with its result's name, or None if it cannot be read.

        A copy of another scan gives None too.
        """
        for earlier in self._listed if entry.signatures else ():
            if entry.signatures <= earlier.entry.signatures:
                self._listed.append(replace(earlier, entry=entry))
                return None
        try:
            ready = batch_jobs.job_for(self._site, entry)
            left_out(job := ready.job)  # which refuses what cannot be solved as the config asks
        except InputError as fault:
            row = Row("refused", without_names(fault), in_full=str(fault))
        except Exception as fault:  # one study's fault must not end the others
            row = Row("failed", f"It could not be read ({type(fault).__name__}).", str(fault))
        else:
            # A stored result would not tell of a file that has since turned up empty.
            findings = sorted({finding.text() for finding in job.findings})
            name = "scan-" + fingerprint(job.config.as_tree(), job.inputs, findings)
            self._listed.append(_Listed(entry, name, ready.why_no_ct, ready.ct_folder))
            return name, job
        name = f"row {len(self._listed)}"
        self._listed.append(_Listed(entry, name))
        self._outcomes[name] = row
        return None

    def _is_stored(self, name: str, job: Job) -> bool:
        """Tell whether the result with this name is stored, or is being made."""
        if name in self._outcomes:
            return True
        place, stored = locate(self._folder / name, job.steps)
        self._outcomes[name] = batch_table.finished_row(stored, place.name) if stored else None
        if stored:
            self.reused += 1
        return bool(stored)

    def _show_progress(self) -> None:
        running = sum(1 for row in self._outcomes.values() if row is None)
        done = max(self._studies_read - running, 0) / len(self._archive.studies)
        self._listener.progress("studies", min(done, 0.99))
