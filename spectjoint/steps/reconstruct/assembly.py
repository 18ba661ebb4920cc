"""A solved job as the reconstruct step's files and report."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess.visibility import seen_share
from spectjoint.compiled import meanwhile, thread_map
from spectjoint.config.document import dump
from spectjoint.errors import BadKeyError
from spectjoint.figures import panels, planes
from spectjoint.files.pictures import png_bytes
from spectjoint.files.report import Output, npy_bytes
from spectjoint.files.report_fields import Report
from spectjoint.findings import Code, Finding
from spectjoint.inputs.images.maps import chosen_slices
from spectjoint.inputs.job import Job
from spectjoint.inputs.tasks import admissible_values
from spectjoint.methods.result import Stop
from spectjoint.optim.multibang import multibang_fraction, nearest_labels
from spectjoint.physics.geometry import Geometry
from spectjoint.physics.tissue import without_fitted_tissues
from spectjoint.steps.reconstruct import volume_files
from spectjoint.steps.reconstruct.pictures import picture_files, wants_viewer
from spectjoint.steps.reconstruct.scan import (
    PAIR,
    anatomy_fields,
    coarse_fields,
    earlier_ct_fields,
    model_fields,
    motion_fields,
    offsets_to_ct,
    scan_doubt,
)
from spectjoint.steps.reconstruct.slice import SliceSummary
from spectjoint.steps.reconstruct.solution import Solution

_IMAGES = ("attenuation", "source", "labels", "visibility", "uncertainty")
_OUTPUTS = ["summary.png", *(f"{n}.{kind}" for n in _IMAGES for kind in ("npy", "png", "nii.gz"))]


def output_names(job: Job) -> list[str]:
    """Return the names that the result may take in its folder."""
    gated = job.config.data.gates == "each"
    asked = {
        "viewer.html": wants_viewer(job),
        "front_views.npy": planes.suits(job.geometry),
        "variants.npy": job.config.reconstruct.uncertainty and job.geometry.convention,
        "source_gates.npy": gated,
        "source_gates.nii.gz": gated,
        "source_gates.dcm": gated and job.config.output.dicom,
        "activity_gates.nii.gz": gated and job.config.data.sensitivity,
        "activity.nii.gz": job.config.data.sensitivity,
        "source.dcm": job.config.output.dicom,
        "attenuation.dcm": job.config.output.dicom,
        "earlier_ct.png": job.earlier_ct is not None,
        "earlier_ct_offsets.npy": job.earlier_ct is not None,
        **{f"{n}.{kind}": job.wants_pair for n in PAIR for kind in ("npy", "png", "nii.gz")},
        **{f"{name}.dcm": job.wants_pair and job.config.output.dicom for name in PAIR},
        "config.yaml": job.without_config,
    }
    return [*_OUTPUTS, *(name for name, wanted in asked.items() if wanted)]


def assemble(job: Job, solution: Solution, started: float) -> Output:
    """Make the step's output, or refuse a run whose earlier CT proved to be mirrored."""
    if solution.scan and (rejection := solution.scan.rejection) and rejection.flips:
        from spectjoint.steps.reconstruct.scan_findings import flipped_ct  # slow to import

        raise BadKeyError("reconstruct.earlier_ct", flipped_ct(rejection.flips))
    geometry, summaries, shown = job.geometry, solution.summaries, job.data.busiest
    values, scan, sensitivity = admissible_values(job), job.data.scan, job.config.data.sensitivity
    model = model_fields(scan, geometry.position, solution.scan) if scan else None
    corrects_motion = job.config.data.motion == "auto"
    motion = motion_fields(solution.scan, corrects_motion) if solution.scan else None
    stacks = dict(solution.stacks)
    anatomy = anatomy_fields(solution.scan) if solution.scan else None
    plain = (
        without_fitted_tissues(stacks["attenuation"], values) if anatomy else stacks["attenuation"]
    )
    stacks["labels"] = nearest_labels(plain, values)
    images = {name: stacks[name] for name in (*_IMAGES, *PAIR) if name in stacks}
    plain_images = dict(images) if geometry.slices else {n: v[0] for n, v in images.items()}
    files: dict[str, bytes] = {}
    total, counts_per_mbq = None, None
    if scan and scan.seconds and sensitivity:
        counts_per_mbq = sensitivity * scan.seconds
        stacks["activity"], total = volume_files.activity(
            stacks["source"], geometry, counts_per_mbq
        )
        images["activity"] = stacks["activity"]
    if solution.scan and solution.scan.variants:
        files["variants.npy"] = npy_bytes(coarse_fields(solution.scan.variants, geometry))
    if solution.scan and (moved := solution.scan.registration):
        files["earlier_ct_offsets.npy"] = npy_bytes(offsets_to_ct(moved, geometry))
    if scan and solution.scan and solution.scan.gates:
        gates = [chosen_slices(gate, "source", geometry) for gate in solution.scan.gates]
        images["source_gates"] = np.array(gates, np.float32)
        files["source_gates.npy"] = npy_bytes(images["source_gates"])
        if counts_per_mbq:
            timed = zip(gates, scan.peak.gate_times, strict=True)
            images["activity_gates"] = np.array(
                [volume_files.activity(g, geometry, counts_per_mbq * (t or 1))[0] for g, t in timed]
            )
    if scan and model and job.config.output.dicom:
        seed = job.inputs.get("data.file") or job.inputs["sinogram"]
        corrected = model["scatter"] != "none"
        files |= volume_files.dicom_files(images, geometry, scan, corrected, anatomy, seed)
    if job.without_config:
        files["config.yaml"] = dump(job.saved_config()).encode()

    stop = min((Stop(summary["stop_reason"]) for summary in summaries), key=list(Stop).index)
    doubt = max((s["doubt"] for s in summaries if s["doubt"] is not None), default=None)
    if solution.scan and doubt is not None:
        doubt = scan_doubt(solution.scan, values)
    findings = [*solution.findings, *_slice_findings(geometry, solution)]
    if any(finding.code == Code.OVERFLOW for finding in job.findings):
        findings = [finding for finding in findings if finding.code != Code.POOR_FIT]
    fields = Report(
        method=job.config.reconstruct.method,
        admissible=values.tolist(),
        admissible_spread=job.admissible_spread,
        multibang_fraction=multibang_fraction(plain[geometry.live_slices], values),
        converged=stop.converged,
        stop_reason=stop.value,
        stop_rule=_stop_rule(summaries) if stop == Stop.TOLERANCE else None,
        visible_fraction=seen_share(stacks["visibility"]),
        doubt=doubt,
        weights=summaries[shown]["weights"],
        misfit_per_ray=summaries[shown]["misfit_per_ray"],
        solid_body=summaries[shown]["solid_body"],
        model=model,
        motion=motion,
        anatomy=anatomy,
        earlier_ct=earlier_ct_fields(solution.scan, geometry) if solution.scan else None,
        activity_mbq=total,
        history=summaries[shown]["history"],
        slices=_slice_fields(geometry, solution),
    )

    def compress() -> None:
        files.update(_image_files(plain_images, values))
        if scan:
            files.update(volume_files.nifti_files(images, geometry))

    with meanwhile(compress):
        gated = images.get("activity_gates", images.get("source_gates"))
        pictures = picture_files(job, solution, stacks, gated, fields, [*job.findings, *findings])
    return job.output("reconstruct", started, fields, files | pictures, findings)


def _stop_rule(summaries: Sequence[SliceSummary]) -> str | None:
    """Return the looser rule, if any slice stopped by it."""
    rules = {summary["stop_rule"] for summary in summaries}
    return next((rule for rule in ("settled", "change") if rule in rules), None)


def _image_files(images: dict[str, Array], values: Array) -> dict[str, bytes]:
    whites = {"attenuation": values[-1], "labels": len(values) - 1, "uncertainty": 1.0}

    def picture(name: str) -> bytes:
        if name == "visibility":
            return panels.visibility_png(images[name], images["source"])
        return png_bytes(images[name], whites.get(name))

    files: dict[str, bytes] = {}
    for name, png in zip(images, thread_map(picture, list(images)), strict=True):
        files |= {f"{name}.npy": npy_bytes(images[name]), f"{name}.png": png}
    return files


def _slice_fields(geometry: Geometry, solution: Solution) -> list[dict[str, Any]] | None:
    if not geometry.slices:
        return None
    return [
        {"rows": rows}
        | {key: value for key, value in summary.items() if key != "history"}
        | {"warnings": [finding.text() for finding in solution.of_slices.get(index, ())]}
        for index, (rows, summary) in enumerate(
            zip(geometry.slices, solution.summaries, strict=True)
        )
    ]


def _slice_findings(geometry: Geometry, solution: Solution) -> Iterator[Finding]:
    """Return each finding once, with the rows that it concerns."""
    slices, (first, *_) = geometry.slices, solution.summaries
    if not slices:
        if first["stop_reason"] == Stop.EMPTY:
            yield Finding(
                Code.ONLY_NOISE,
                "The data holds no more than its noise, so the images are left empty. Check that "
                "data.file holds the projections of a source.",
            )
        yield from solution.of_slices[0]
        return
    concerned: dict[tuple[Code, str], list[int]] = defaultdict(list)
    overfit = ""  # its figures differ from slice to slice, so the first one's stand for all
    for index, findings in solution.of_slices.items():
        for finding in findings:
            words = finding.text()
            if finding.code == Code.FIT_BELOW_NOISE:
                words = overfit = overfit or f"{words} The figures are row {slices[index][0]}'s."
            concerned[finding.code, words] += slices[index]
    for (code, words), own in concerned.items():
        yield Finding(code, "Rows {rows}: {finding}", rows=_spans(own), finding=words)
    if geometry.row_height and len(set(np.diff([rows[0] for rows in slices]))) > 1:
        yield Finding(
            Code.UNEVEN_SLICES,
            "The slices are unevenly spaced: the NIfTI files have zeros between them. Those zeros "
            "are not measurements. For a whole volume, give data.slices as a range.",
        )


def _spans(rows: Sequence[int]) -> str:
    runs = np.split(np.array(rows), np.flatnonzero(np.diff(rows) != 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
