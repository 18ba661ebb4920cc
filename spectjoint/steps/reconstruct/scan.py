"""A whole scan, from its task to its slices' results."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess import doubt
from spectjoint.assess.visibility import boundary_sight
from spectjoint.files.report_fields import AnatomyFields, ModelFields, MotionFields
from spectjoint.inputs.images.maps import chosen_slices
from spectjoint.inputs.projections.measurement import WholeScan
from spectjoint.inputs.tasks import ScanTask
from spectjoint.methods.result import Stop
from spectjoint.methods.scan.field import Field
from spectjoint.methods.scan.problem import ScanProblem, ScanResult
from spectjoint.methods.scan.state import State
from spectjoint.optim.multibang import nearest_labels
from spectjoint.physics.geometry import Geometry, Position
from spectjoint.physics.noise import count_unit
from spectjoint.physics.resample import average_to
from spectjoint.steps.reconstruct.slice import SliceResult, SliceSummary

if TYPE_CHECKING:
    from spectjoint.methods.scan.solver import Solver

_NOTABLE_LOSS = 0.01  # of the activity
_VARIANT_PIXELS = 48


@dataclass(frozen=True)
class Solution:
    """A job's slices, with what holds for all of them where they were solved together."""

    slices: Sequence[SliceResult]
    scan: ScanResult | None = None
    warnings: Sequence[str] = ()


def solver_for(task: ScanTask) -> "Solver":
    from spectjoint.methods.scan.solver import Solver  # slow to import, and no slice needs it

    return Solver(task.problem, task.settings)


def is_widened(task: ScanTask) -> bool:
    return Field(task.problem).problem.truncated


def advance(work: tuple[ScanTask, State]) -> State:
    """One step, for a worker that keeps nothing between steps."""
    task, state = work
    return solver_for(task).advance(state)


def solve_scan(task: ScanTask, progress: Callable[[float], None]) -> Solution:
    solver, state = solver_for(task), State()
    while solver.share_done(state) < 1:
        state = solver.advance(state)
        progress(solver.share_done(state))
    return describe_scan(task, solver.result(state))


def describe_scan(task: ScanTask, found: ScanResult) -> Solution:
    """The chosen slices, with all that can be said of them without the truth."""
    problem, result, geometry = task.problem, found.result, task.geometry
    expected = found.expected.get("peak", np.zeros_like(problem.peak.counts))
    if problem.live is not None:  # what stands in for an unmeasured pixel is no misfit
        expected = np.where(problem.live, expected, problem.peak.counts)
    stacks = {
        "attenuation": chosen_slices(result.attenuation, "attenuation", geometry),
        "source": chosen_slices(result.source, "source", geometry),
        "model": chosen_slices(expected.swapaxes(0, 1), "source", geometry),
    }
    joint = problem.known_attenuation is None and not task.settings.em
    if task.settings.uncertainty and not task.settings.em:
        spread = (
            np.zeros(problem.shape, np.float32) if found.uncertainty is None else found.uncertainty
        )
        stacks["uncertainty"] = chosen_slices(spread, "attenuation", geometry)
    unit = count_unit(problem.peak.counts)
    angles, slices = np.array(geometry.acquisition.angles), []
    for index, measured in enumerate(task.sinograms):
        arrays = {name: stack[index].astype(np.float32) for name, stack in stacks.items()}
        a, free = arrays["attenuation"], np.full(geometry.grid.shape, joint)
        arrays["visibility"] = boundary_sight(a, arrays["source"], problem.admissible, angles, free)
        summary = SliceSummary(
            converged=result.stop.converged,
            stop_reason=result.stop.value,
            weights=result.chosen,
            misfit_per_ray=doubt.pearson(measured, arrays["model"], unit)
            if found.expected and measured.any()
            else None,
            doubt=_doubt(a, arrays["uncertainty"], problem.admissible)
            if "uncertainty" in arrays
            else None,
            solid_body=asdict(result.comparison) if result.comparison else None,
            warnings=[],
            history=result.history,
        )
        slices.append(SliceResult(arrays, summary))
    return Solution(slices, found, _warnings(task, found, expected) if found.expected else ())


def _doubt(attenuation: Array, spread: Array, values: Array) -> float:
    body = np.count_nonzero((nearest_labels(attenuation, values) > 0) | (spread > 0))
    return float(spread.sum() / body) if body else 0.0


def scan_doubt(found: ScanResult, values: Array) -> float | None:
    if found.uncertainty is None:
        return None
    return _doubt(found.result.attenuation, found.uncertainty, values)


def coarse_variants(found: ScanResult, geometry: Geometry) -> Array:
    """As they are stored: (variants, slices, n, n), on fewer pixels, since they are smooth."""
    size = min(geometry.grid.size, _VARIANT_PIXELS)
    chosen = (chosen_slices(variant, "attenuation", geometry) for variant in found.variants)
    return np.array([average_to(variant, size) for variant in chosen], np.float32)


def _lung_warnings(problem: ScanProblem, found: ScanResult) -> list[str]:
    comparison, has_window = found.result.comparison, problem.has_scatter_window
    if found.anatomy and found.anatomy.has_lungs:
        if has_window:
            return []
        return [
            "With no scatter window in use, the lungs are assumed: they are an adult's, fitted to "
            "the outline and the heart. For a phantom or an unusual chest, set reconstruct.anatomy "
            "to none."
        ]
    if comparison and comparison.chosen == "joint" and not has_window:
        return ["With no scatter window in use, lungs come out too small, and are rough."]
    if ((problem.densities > 0) & (problem.densities < 1)).any():
        return doubt.solid_body_warnings(comparison, has_scatter_window=has_window)
    return []


def _truncation_warnings(found: ScanResult) -> list[str]:
    if found.widened is None:
        return []
    whole, shown = (v.sum(dtype=float) for v in (found.widened.source, found.result.source))
    warning = (
        "The views are truncated, or have a high background. The body was continued beside the "
        "detector, where its outline is rough."
    )
    if whole - shown > _NOTABLE_LOSS * whole:
        lost = f"{1 - shown / whole:.0%} of the activity lies outside the result's grid"
        warning += f" {lost}: a larger grid.width keeps it."
    return [warning]


def _motion_warnings(task: ScanTask, movements: Array | None) -> list[str]:
    if movements is None:
        return []
    distances = np.linalg.norm(movements, axis=1)
    step = int(np.linalg.norm(np.diff(movements, axis=0), axis=1).argmax()) + 1
    found = (
        f"The patient moved by up to {10 * distances.max():.0f} mm, most of all before step {step}."
    )
    if task.settings.corrects_motion:
        return [f"{found} That shift is undone; turning or bending is not. See summary.png."]
    return [f"{found} It is not corrected, and can draw false defects. Set data.motion to auto."]


def anatomy_fields(found: ScanResult) -> AnatomyFields | None:
    if (assumed := found.anatomy) is None:
        return None
    return {
        "part": assumed.part,
        "basis": assumed.basis,
        "structures": list(assumed.structures),
        "tissue_density": found.tissue,
    }


def motion_fields(found: ScanResult, geometry: Geometry, corrected: bool) -> MotionFields:
    if found.movements is None:
        return {"moved": False, "corrected": False, "shifts_mm": None}
    # The rows run to the feet, and the grid's y to the front.
    to_patient = 10 * np.array([1, -1, 1 if geometry.feet_first else -1])
    shifts = (found.movements * to_patient).round(2) + 0.0
    return {"moved": True, "corrected": corrected, "shifts_mm": shifts.tolist()}


def _warnings(task: ScanTask, found: ScanResult, expected: Array) -> list[str]:
    from spectjoint.assess.plausibility import result_warnings  # slow to import

    problem, result, counts = task.problem, found.result, task.problem.peak.counts
    warnings = []
    if result.attenuation.any():
        warnings += doubt.fit_warnings(counts, expected, count_unit(counts))
    if problem.known_attenuation is None and problem.support is None and task.settings.has_skin:
        warnings += result_warnings(problem, found)
    warnings += _truncation_warnings(found) + _motion_warnings(task, found.movements)
    warnings += _lung_warnings(problem, found)
    if result.stop == Stop.ITERATION_CAP:
        warnings.append("The run reached reconstruct.iterations before reconstruct.tolerance.")
    return warnings + doubt.resampling_warnings(scan_doubt(found, problem.admissible))


def model_fields(
    scan: WholeScan, position: Position | None, found: ScanResult | None
) -> ModelFields:
    """The report's `model`: the physics that a scanner's file was reconstructed with."""
    camera, blurred = scan.camera.camera, bool(found and scan.camera.camera.collimator)
    estimated = "none" if scan.estimate is None else "windows"
    return {
        "dimensions": 3 if found else 2,
        "collimator": asdict(camera.collimator)
        | {"effective_length": camera.collimator.effective_length, "basis": scan.camera.basis}
        if blurred and camera.collimator
        else None,
        "radii": camera.radii if blurred else None,
        "scatter": "modelled" if found and found.terms else estimated,
        "camera_terms": found.terms if found else {},
        "frame_duration": scan.seconds,
        "live": scan.live_by_head,
        "gates": scan.gates,
        "isotope": scan.isotope.name if scan.isotope else None,
        "decay_corrected": scan.decay_corrected,
        "position": position.rule
        if position
        else "not stated: the axis is at x = y = 0, and the first row at z = 0",
    }
