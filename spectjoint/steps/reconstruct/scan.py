"""A whole scan, from its task to its slices' results."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from spectjoint.arrays import Array, Volume
from spectjoint.assess import doubt
from spectjoint.assess.visibility import boundary_sight
from spectjoint.compiled import thread_map
from spectjoint.files.report_fields import AnatomyFields, EarlierCtFields, ModelFields, MotionFields
from spectjoint.inputs.images.maps import chosen_slices
from spectjoint.inputs.projections.measurement import WholeScan
from spectjoint.inputs.tasks import ScanTask
from spectjoint.methods.scan.anatomy.assumed import Registration
from spectjoint.methods.scan.problem import ScanResult
from spectjoint.methods.scan.state import State
from spectjoint.optim.multibang import nearest_labels
from spectjoint.physics.geometry import Geometry, Position
from spectjoint.physics.noise import count_unit
from spectjoint.physics.resample import average_to
from spectjoint.steps.reconstruct.slice import SliceSummary
from spectjoint.steps.reconstruct.solution import Solution

if TYPE_CHECKING:
    from spectjoint.methods.scan.solver import Solver

PAIR = "corrected", "uncorrected"
_SMOOTH_PIXELS = 48  # on which a smooth field is stored


def solver_for(task: ScanTask) -> "Solver":
    """Return the solver of a scan's task."""
    from spectjoint.methods.scan.solver import Solver  # slow to import, and no slice needs it

    return Solver(task.problem, task.settings, task.joint)


def advance(work: tuple[ScanTask, State]) -> State:
    """Take one step, for a worker that keeps nothing between steps."""
    task, state = work
    return solver_for(task).advance(state)


def solve_scan(task: ScanTask, progress: Callable[[float], None]) -> Solution:
    """Solve a scan from start to end, with no checkpoints."""
    solver, state = solver_for(task), State()
    while solver.share_done(state) < 1:
        state = solver.advance(state)
        progress(solver.share_done(state))
    return describe_scan(task, solver.result(state))


def describe_scan(task: ScanTask, found: ScanResult) -> Solution:
    """Return the chosen slices, with all that can be said of them without the truth."""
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
    if found.uncertainty is not None:
        stacks["uncertainty"] = chosen_slices(found.uncertainty, "attenuation", geometry)
    for name, source in zip(PAIR, found.pair, strict=False):
        stacks[name] = chosen_slices(source, "source", geometry)
    unit = count_unit(problem.peak.counts)
    stacks = {name: stack.astype(np.float32) for name, stack in stacks.items()}
    angles, free = np.array(geometry.acquisition.angles), np.full(geometry.grid.shape, joint)
    pairs = list(zip(stacks["attenuation"], stacks["source"], strict=True))
    sights = thread_map(lambda pair: boundary_sight(*pair, problem.admissible, angles, free), pairs)
    stacks["visibility"], summaries = np.stack(sights), []
    for index, measured in enumerate(task.sinograms):
        summary = SliceSummary(
            converged=result.stop.converged,
            stop_reason=result.stop.value,
            stop_rule=None,
            weights=result.chosen,
            misfit_per_ray=doubt.pearson(measured, stacks["model"][index], unit)
            if found.expected and measured.any()
            else None,
            doubt=_doubt(
                stacks["attenuation"][index], stacks["uncertainty"][index], problem.admissible
            )
            if "uncertainty" in stacks
            else None,
            solid_body=asdict(result.comparison) if result.comparison else None,
            history=result.history,
        )
        summaries.append(summary)
    if not found.expected:
        return Solution(stacks, summaries, found)
    from spectjoint.steps.reconstruct.scan_findings import scan_findings  # slow to import

    unstable = doubt.swing_findings(found.swing)
    return Solution(stacks, summaries, found, [*scan_findings(task, found, expected), *unstable])


def _doubt(attenuation: Array, uncertainty: Array, values: Array) -> float:
    body = np.count_nonzero((nearest_labels(attenuation, values) > 0) | (uncertainty > 0))
    return float(uncertainty.sum() / body) if body else 0.0


def scan_doubt(found: ScanResult, values: Array) -> float | None:
    """Return the share of the body that the draws label otherwise, if any were made."""
    if found.uncertainty is None:
        return None
    return _doubt(found.result.attenuation, found.uncertainty, values)


def coarse_fields(fields: Sequence[Volume], geometry: Geometry) -> Array:
    """Return smooth fields as they are stored: (fields, slices, n, n), on fewer pixels."""
    size = min(geometry.grid.size, _SMOOTH_PIXELS)
    chosen = (chosen_slices(field, "attenuation", geometry) for field in fields)
    return np.array([average_to(field, size) for field in chosen], np.float32)


def offsets_to_ct(moved: Registration, geometry: Geometry) -> Array:
    """Return the mm from each voxel to its place in the CT, to the left, back and head."""
    up, front, left = 10 * coarse_fields(moved.offsets, geometry)
    shift = _shift_of_ct(moved, geometry).astype(np.float32)
    return np.array([left, -front, up]) - shift[:, None, None, None]


def _shift_of_ct(moved: Registration, geometry: Geometry) -> Array:
    up, front, left = 10 * np.subtract(moved.middle, moved.place)
    top_row = geometry.live_rows[-1 if geometry.feet_first else 0]
    on_axis = geometry.affine(top_row) @ (0, *[(geometry.grid.size - 1) / 2] * 2, 1)
    return on_axis + np.array([left, -front, up])


def anatomy_fields(found: ScanResult) -> AnatomyFields | None:
    """Return the report's `anatomy`, or None if no template was used."""
    if (assumed := found.anatomy) is None:
        return None
    return {
        "part": assumed.part,
        "basis": assumed.basis,
        "structures": list(assumed.structures),
        "tissue_density": assumed.tissue,
        "lung_density": assumed.lung,
        "template": assumed.template.value,
    }


def earlier_ct_fields(found: ScanResult, geometry: Geometry) -> EarlierCtFields | None:
    """Return the report's `earlier_ct`, or None if no CT was used."""
    if (moved := found.registration) is None:
        return None
    return {
        "shift_mm": _shift_of_ct(moved, geometry).round(1).tolist(),
        "turned_degrees": round(moved.turned, 1),
        "bent_mm": round(10 * moved.bent, 1),
        "most_bent_mm": round(10 * moved.most_bent, 1),
        "uncovered": round(moved.uncovered, 3),
    }


def motion_fields(found: ScanResult, corrected: bool) -> MotionFields:
    """Return the report's `motion`, with shifts in the patient's frame."""
    if found.movements is None:
        return {"moved": False, "corrected": False, "shifts_mm": None}
    to_patient = 10 * np.array([1, -1, -1])  # from cm to the left, the front and the feet
    shifts = (found.movements * to_patient).round(2) + 0.0
    return {"moved": True, "corrected": corrected, "shifts_mm": shifts.tolist()}


def model_fields(
    scan: WholeScan, position: Position | None, found: ScanResult | None
) -> ModelFields:
    """Return the report's `model`: the physics that a scanner's file was reconstructed with."""
    camera, blurred = scan.camera.camera, bool(found and scan.camera.camera.collimator)
    estimated = "none" if scan.estimate is None else "windows"
    return {
        "dimensions": 3 if found else 2,
        "collimator": asdict(camera.collimator)
        | {"effective_length": camera.collimator.effective_length, "basis": scan.camera.basis}
        if blurred and camera.collimator
        else None,
        "radii": camera.radii if blurred else None,
        "scatter": "modelled" if found and "peak_background" in found.terms else estimated,
        "camera_terms": found.terms if found else {},
        "penetration": found.terms.get("peak_halo", camera.penetration) if found else None,
        "head_gains": scan.head_gains.round(4).tolist(),
        "peak_count_rate": scan.count_rate,
        "rotations": scan.rotations,
        "frame_duration": scan.seconds,
        "live": scan.live_by_head,
        "gates": scan.gates,
        "isotope": scan.isotope.name if scan.isotope else None,
        "decay_corrected": scan.decay_corrected,
        "position": position.rule
        if position
        else "not stated: the axis is at x = y = 0, and the first row at z = 0",
    }
