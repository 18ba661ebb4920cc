"""What can be seen to be wrong with a job before it is solved."""

from spectjoint.assess import alignment, consistency, doubt
from spectjoint.findings import Code, Finding
from spectjoint.inputs.job import Job
from spectjoint.inputs.projections.centre_of_rotation import bulk_attenuation
from spectjoint.inputs.tasks import ScanTask, SliceTask, left_out, scan_task, slice_task

_DEFECTS = Code.BLANK_VIEWS, Code.OVERFLOW  # under which no geometry or map would fit


def input_findings(job: Job) -> list[Finding]:
    """Check a job's units, geometry and maps, on its slice with the most counts."""
    busiest, findings = slice_task(job, job.data.busiest), left_out(job)
    if job.data.scan and not job.corrects_attenuation:
        findings.append(
            Finding(
                Code.UNCORRECTED,
                "The source is not corrected for attenuation: its map is all zero, and its "
                "activity too low. To correct it, give reconstruct.known_attenuation or "
                "reconstruct.support, or use method fast.",
            )
        )
    if busiest.problem.is_empty:
        return findings
    if job.corrects_attenuation:
        findings += doubt.unit_findings(busiest.problem)
    return findings + _contradictions(job, busiest)


def _contradictions(job: Job, busiest: SliceTask) -> list[Finding]:
    problem, scan, whole = busiest.problem, job.data.scan, scan_task(job)
    sinogram = problem.sinogram if busiest.all_rows is None else busiest.all_rows
    is_measured = bool(job.config.data.file)  # simulated data has the geometry that it is given
    truncated = (
        whole.problem.truncated if whole else is_measured and consistency.is_cut_off(sinogram)
    )
    findings = [_about_truncation(job, whole)] if truncated else []
    if not is_measured or any(finding.code in _DEFECTS for finding in job.findings):
        return findings
    stated = consistency.Stated(
        problem.acquisition,
        bulk_attenuation(job.config, job.geometry),
        scan.other_direction if scan else None,
    )
    faults = consistency.check(sinogram, stated)
    return findings + (faults or alignment.check_map(problem, _stack(job)))


def _about_truncation(job: Job, whole: ScanTask | None) -> Finding:
    if {"reconstruct.known_attenuation", "reconstruct.support"} & set(job.images):
        outcome = (
            "The given map or mask is not continued beyond the grid, and any body that it lacks "
            "makes the activity too low. Check that grid.width holds the whole body."
        )
    elif whole:
        outcome = (
            "The body is continued beside the detector, where its outline is rough. The "
            "activity near that side is less certain. Check the outline in summary.png."
        )
    else:
        outcome = (
            "The outline and the activity will be wrong. Give a mask or a known map, on a "
            "grid.width that holds the whole body."
        )
    return Finding(
        Code.TRUNCATED,
        "The views are truncated, or have a high background: the counts do not fall to zero at "
        "the detector's edges. {outcome}",
        outcome=outcome,
    )


def _stack(job: Job) -> alignment.Stack | None:
    """Return a scan's measured rows, where its known map has a slice for each."""
    scan, geometry = job.data.scan, job.geometry
    known = job.images.get("reconstruct.known_attenuation")
    if scan is None or known is None or len(known) != geometry.rows:
        return None
    views, rows, bins = geometry.margins.of_views(scan.peak.counts.shape)
    assert geometry.row_height
    return alignment.Stack(
        scan.peak.counts[views, rows, bins].swapaxes(0, 1),
        known[rows],
        geometry.row_height * (-1 if geometry.feet_first else 1),
    )
