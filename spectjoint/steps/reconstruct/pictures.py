"""What people look at in a reconstruction's folder: its summary, and a scan's viewer."""

from collections.abc import Sequence

import numpy as np

from spectjoint.arrays import Array
from spectjoint.figures import panels, planes, viewer
from spectjoint.files.report import npy_bytes
from spectjoint.files.report_fields import Report
from spectjoint.findings import Code, Finding
from spectjoint.inputs.images.maps import chosen_slices
from spectjoint.inputs.job import Job
from spectjoint.steps.reconstruct.solution import Solution
from spectjoint.steps.reconstruct.volume_files import evenly_spaced


def wants_viewer(job: Job) -> bool:
    """Tell whether a job gets a viewer.html."""
    keys = job.config.output
    return planes.suits(job.geometry) and (keys.figures if keys.viewer == "auto" else keys.viewer)


def picture_files(
    job: Job,
    solution: Solution,
    stacks: dict[str, Array],
    gates: Array | None,
    report: Report,
    findings: Sequence[Finding],
) -> dict[str, bytes]:
    """Draw the summary and the viewer, as far as the config asks for them."""
    geometry, values, total = job.geometry, np.array(report["admissible"]), report["activity_mbq"]
    busiest, history, motion = job.data.busiest, report["history"], report["motion"]
    stop = solution.summaries[busiest]["stop_reason"]
    heading = f"method {job.config.reconstruct.method} (stop: {stop})"
    heading += "" if total is None else f", {total:.4g} MBq"
    files = {}
    if not planes.suits(geometry):
        if job.config.output.figures:
            images = {name: stack[busiest] for name, stack in stacks.items()}
            images["measured"] = job.data.sinograms[busiest]
            files["summary.png"] = panels.summary(
                heading, geometry, busiest, images, history, values, findings
            )
        return files
    views = _views(job, solution, stacks["model"])
    files["front_views.npy"] = npy_bytes(views[:, :, planes.front_view(geometry)])
    if not (job.config.output.figures or wants_viewer(job)):
        return files
    volumes = {n: evenly_spaced(v, geometry)[0] for n, v in stacks.items() if n != "model"}
    affine = evenly_spaced(stacks["labels"], geometry)[1]
    centre = planes.centre_of(volumes["source"], affine)
    assumed = planes.template_caption(report["anatomy"])
    shown = planes.Shown(geometry, affine, volumes, centre, views, findings, assumed)
    if job.config.output.figures:
        title, shifts = f"Reconstruction: {heading}", motion["shifts_mm"] if motion else None
        files["summary.png"] = planes.summary(title, shown, history, values, shifts)
        if (moved := report["earlier_ct"]) and solution.scan and solution.scan.registration:
            unbent = chosen_slices(solution.scan.registration.unbent, "attenuation", geometry)
            before = evenly_spaced(unbent, geometry)[0]
            title = "The earlier CT: turned by {turned_degrees:g}°, and bent by {bent_mm:g} mm"
            files["earlier_ct.png"] = planes.before_and_after(title.format(**moved), shown, before)
    if wants_viewer(job):
        steps = job.data.scan.steps if job.data.scan else None
        moved_before = next((f.facts["step"] for f in findings if f.code == Code.MOTION), None)
        if gates is not None:
            gates = np.array([evenly_spaced(gate, geometry)[0] for gate in gates])
        context = viewer.Context(_about(job, report), steps, moved_before, gates, assumed)
        files["viewer.html"] = viewer.page(shown, context)
    return files


def _about(job: Job, report: Report) -> str:
    keys, anatomy, total = job.config.reconstruct, report["anatomy"], report["activity_mbq"]
    if not job.corrects_attenuation:
        origin = "There is no map, so attenuation is not corrected"
    elif "reconstruct.known_attenuation" in job.images:
        origin = "The map was given"
    elif keys.method == "mlem":
        origin = "The map is soft tissue throughout the outline"
    elif report["earlier_ct"]:
        origin = "The map is the earlier CT, bent to fit the counts"
    elif anatomy:
        origin = f"The map was recovered from the counts, with a built-in adult's {anatomy['part']}"
    else:
        origin = "The map was recovered from the counts alone"
    activity = "The activity is not calibrated" if total is None else f"In all, {total:.4g} MBq"
    return f"spectjoint, method {keys.method}. {origin}. {activity}."


def _views(job: Job, solution: Solution, by_slice: Array) -> Array:
    scan, expected = job.data.scan, solution.scan.expected if solution.scan else {}
    if not (scan and expected):
        return np.array([[job.data.sinograms, by_slice]], np.float32).swapaxes(2, 3)
    windows = [(scan.peak.counts, expected["peak"])]
    if scan.lower and "lower" in expected:
        windows.append((scan.lower.counts, expected["lower"]))
    return np.array(windows, np.float32)
