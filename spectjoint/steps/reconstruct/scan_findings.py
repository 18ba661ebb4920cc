"""What a whole scan's result says about itself."""

from collections.abc import Iterator

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess import doubt, plausibility
from spectjoint.config.usage import unused
from spectjoint.findings import Code, Finding
from spectjoint.inputs.tasks import ScanTask
from spectjoint.messages import Message
from spectjoint.methods.result import Stop
from spectjoint.methods.scan import outline
from spectjoint.methods.scan.problem import ScanResult
from spectjoint.physics.collimator import most_penetration
from spectjoint.physics.noise import count_unit

_NOTABLE_LOSS = 0.01  # of the activity
_NOTABLE_GAP = 0.25  # of the body
_LEAKY = 1.0  # the penetration that such a collimator may reach
_FLIPS = {
    (0,): "flipped upside down",
    (1,): "flipped back to front",
    (2,): "mirrored left to right",
    (1, 2): "given half a turn about the long axis, as between prone and supine",
    (0, 2): "given half a turn that exchanges head and feet, and left and right",
    (0, 1): "given half a turn that exchanges head and feet, and front and back",
    (0, 1, 2): "flipped along all three axes",
}


def scan_findings(task: ScanTask, found: ScanResult, expected: Array) -> Iterator[Finding]:
    """Yield the findings about a scan's fit, its map, its anatomy and its convergence."""
    problem, result, counts = task.problem, found.result, task.problem.peak.counts
    if result.attenuation.any():
        yield from doubt.fit_findings(counts, expected, count_unit(counts))
    if problem.known_attenuation is None and problem.support is None and task.settings.has_skin:
        yield from plausibility.result_findings(problem, found)
        if not (found.anatomy or task.settings.em):
            voxel = problem.camera.row_height, problem.grid.pixel, problem.grid.pixel
            density = result.attenuation / problem.soft_tissue
            yield from plausibility.cold_insert_findings(density, result.source, voxel)
    yield from _about_septa(task, found)
    yield from _about_the_grid(found)
    yield from _about_motion(task, found.movements)
    yield from _about_earlier_ct(task, found)
    yield from _about_lungs(task, found)
    if result.stop == Stop.ITERATION_CAP:
        yield doubt.iteration_cap(task.settings.most_rounds, task.settings.tolerance)


def _about_septa(task: ScanTask, found: ScanResult) -> Iterator[Finding]:
    camera, energy = task.problem.camera, task.geometry.energy
    if camera.penetration is not None or not energy:
        return
    if "peak_halo" in found.stuck:
        yield Finding(
            Code.PENETRATION,
            "The counts hold more diffuse photons than this collimator's septa should pass, so the "
            "activity may be too high. Check the collimator and the isotope, or set "
            "camera.penetration, which `calibrate` finds.",
        )
    elif camera.collimator and most_penetration(energy, camera.collimator) >= _LEAKY:
        fitted = found.terms.get("peak_halo")
        yield Finding(
            Code.PENETRATION,
            "At {energy:.0f} keV many photons come through this collimator's septa. {outcome}, so "
            "the activity may be too high. Set camera.penetration, which `calibrate` finds.",
            energy=energy,
            outcome="That septal penetration is left out"
            if fitted is None
            else Message(
                "That septal penetration is fitted at {share:.2f}, which tends to be too low",
                share=fitted,
            ),
        )


def _about_the_grid(found: ScanResult) -> Iterator[Finding]:
    if found.widened is None:
        return
    whole, shown = (v.sum(dtype=float) for v in (found.widened.source, found.result.source))
    if whole - shown > _NOTABLE_LOSS * whole:
        yield Finding(
            Code.ACTIVITY_OUTSIDE_GRID,
            "{share:.0%} of the activity lies outside the result's grid, and is missing from the "
            "images and their total. Set a larger grid.width to keep it.",
            share=1 - shown / whole,
        )


def _about_motion(task: ScanTask, movements: Array | None) -> Iterator[Finding]:
    if movements is None:
        return
    outcome = "The motion is not corrected, and can draw false defects. Set data.motion to auto."
    if task.settings.corrects_motion:
        outcome = (
            "That shift is undone; turning or bending is not, and would blur the images. "
            "Check summary.png."
        )
    before = int(np.linalg.norm(np.diff(movements, axis=0), axis=1).argmax())
    yield Finding(
        Code.MOTION,
        "The patient moved by up to {distance_mm:.0f} mm. The largest jump is between camera "
        "steps {before} and {step}. {outcome}",
        distance_mm=10 * np.linalg.norm(movements, axis=1).max(),
        before=before,
        step=before + 1,
        outcome=outcome,
    )


def _about_earlier_ct(task: ScanTask, found: ScanResult) -> Iterator[Finding]:
    if task.problem.earlier_ct is None:
        return
    if found.rejection:
        yield Finding(
            Code.CT_MISFIT,
            "The earlier CT was not used. Wherever it is placed, its outline and its lungs "
            "explain this scan worse than a body that is found without it: the natural logarithm "
            "of the odds against it is {behind:.0f}. The map is the one that the scan gets with "
            "no CT, and volumes that were drawn on the CT cannot be measured. Check that the CT "
            "is this patient's, that it shows this part of the body, and that its voxel size is "
            "right.",
            behind=found.rejection.behind,
        )
    elif (moved := found.registration) is None:
        yield unused("reconstruct.earlier_ct", "is not used, since no body was found to lay it on")
    elif moved.uncovered > _NOTABLE_GAP:
        yield Finding(
            Code.CT_TOO_SHORT,
            "{share:.0%} of the scanned body lies beyond the ends of the earlier CT, or outside "
            "its field of view. There the map is the one that the scan gets with no CT, and is as "
            "uncertain. Give a CT that covers the scan, if there is one.",
            share=moved.uncovered,
        )


def flipped_ct(flips: tuple[int, ...]) -> Message:
    """Return why a run is refused whose CT fits clearly better when it is mirrored."""
    return Message(
        "fits the scan clearly better when it is {change}. So the orientation is wrong in the CT's "
        "header, or in the scan's, and left and right may be exchanged in any result. Open both "
        "in a viewer. Then export the wrong one again, or remove reconstruct.earlier_ct.",
        change=_FLIPS[flips],
    )


def _about_lungs(task: ScanTask, found: ScanResult) -> Iterator[Finding]:
    problem, comparison = task.problem, found.result.comparison
    has_window = problem.has_scatter_window
    if found.registration:
        return
    if found.anatomy and found.anatomy.has_lungs:
        if not has_window:
            yield Finding(
                Code.LUNGS_UNSURE,
                "With no scatter window in use, the lungs are assumed: they are an adult's, bent "
                "to fit the counts. The activity in and beside the lungs is less certain. Give "
                "reconstruct.earlier_ct if there is one. For a phantom or an unusual chest, set "
                "reconstruct.anatomy to none.",
            )
    elif comparison and comparison.chosen == "joint" and not has_window:
        yield Finding(
            Code.LUNGS_UNSURE,
            "With no scatter window in use, lungs come out too small, and are rough. The activity "
            "in and beside them may be too high. Give a scatter window or a CT if there is one.",
        )
    elif problem.lung_density and _may_be_a_chest(task, found):
        yield from doubt.solid_body_findings(comparison, has_scatter_window=has_window)


def _may_be_a_chest(task: ScanTask, found: ScanResult) -> bool:
    stated, problem = task.settings.part, task.problem
    parts = stated.part if stated else None, found.anatomy.part if found.anatomy else None
    if "head" in parts or "pelvis" in parts:
        return False
    body = outline.filled(found.result.attenuation / problem.soft_tissue, problem.grid.pixel)
    return doubt.could_hold_lungs(body)
