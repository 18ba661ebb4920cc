"""One slice, from its task to its result: outline, method and diagnostics."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, TypedDict

import numpy as np

from spectjoint.arrays import Array, pack, unpack
from spectjoint.assess import doubt, uncertainty
from spectjoint.assess.overfitting import overfit_findings
from spectjoint.assess.visibility import boundary_sight, seen_share
from spectjoint.files.report import strict
from spectjoint.findings import Code, Finding
from spectjoint.inputs.tasks import SliceTask
from spectjoint.messages import by_role
from spectjoint.methods.result import Chosen, HistoryRow, Result, Stop, Watch, part_of, unwatched
from spectjoint.methods.settings import USUAL_TOLERANCE, EmSettings
from spectjoint.methods.slice import admm, fast, mlem
from spectjoint.methods.slice.problem import Problem
from spectjoint.physics.projector import Projector
from spectjoint.physics.tissue import soft_tissue_of

_WIDEST_BODY = 0.9  # of the field of view


class SliceSummary(TypedDict):
    """A slice's entry in the report; docs/outputs.md defines the fields."""

    converged: bool
    stop_reason: str
    stop_rule: str | None
    weights: Chosen
    misfit_per_ray: float | None
    doubt: float | None
    solid_body: dict[str, Any] | None
    history: list[HistoryRow]


@dataclass(frozen=True)
class SliceResult:
    """A solved slice, in a form that can be stored and sent between processes."""

    arrays: dict[str, Array]  # attenuation, source, model, visibility and perhaps uncertainty
    summary: SliceSummary
    findings: Sequence[Finding] = ()

    def to_bytes(self) -> bytes:
        findings = [finding.as_fields(by_role) for finding in self.findings]
        return pack(strict([self.summary, findings]), self.arrays)

    @staticmethod
    def from_bytes(content: bytes) -> "SliceResult":
        (summary, findings), arrays = unpack(content)
        return SliceResult(arrays, summary, list(map(Finding.from_fields, findings)))


def solve_slice(task: SliceTask, watch: Watch = unwatched) -> SliceResult:
    """Find a slice's outline if it needs one, run its method, and check the result."""
    method, problem = task.settings.method, task.problem
    if problem.is_empty:
        return describe(task, blank(problem, Stop.EMPTY))
    if isinstance(method, fast.Settings):
        problem = problem.rounded()
    findings: list[Finding] = []
    if task.settings.outlined and problem.known_attenuation is None:
        problem, findings = _within_outline(replace(task, problem=problem))
    resampled = None
    if isinstance(method, EmSettings):
        result = mlem.solve(problem, method, watch)
    elif isinstance(method, admm.Settings):
        result = admm.solve(problem, method, watch)
    elif task.settings.uncertainty:
        result = _joint(problem, method, part_of(watch, 0, 0.4))
        resampled = uncertainty.estimate(problem, result, part_of(watch, 0.4, 1))
    else:
        result = _joint(problem, method, watch)
    described = describe(replace(task, problem=problem), result)
    if resampled:
        described.arrays["uncertainty"], described.summary["doubt"] = (
            resampled.image,
            resampled.doubt,
        )
        findings += resampled.findings
    return replace(described, findings=[*described.findings, *findings])


def _joint(problem: Problem, settings: fast.Settings, watch: Watch) -> Result:
    if problem.body is None or problem.known_source is not None:
        return fast.solve(problem, settings, watch)
    from spectjoint.methods.slice import solid_body

    return solid_body.solve(problem, settings, watch)


def blank(problem: Problem, stop: Stop) -> Result:
    """Return a result with no source, for a slice that has nothing to solve."""
    zeros, known = np.zeros(problem.grid.shape), problem.known_attenuation
    return Result(zeros + problem.admissible[0] if known is None else known, zeros, stop)


def _within_outline(task: SliceTask) -> tuple[Problem, list[Finding]]:
    from spectjoint.assess.plausibility import FILLS_THE_ORBIT, FULLEST, absurd_map
    from spectjoint.methods.slice import skin, support

    problem, findings = task.problem, []
    soft_tissue = task.settings.soft_tissue or soft_tissue_of(problem.admissible)
    joint = not isinstance(task.settings.method, EmSettings)
    if task.mask is None:
        body = skin.choose_outline(problem, soft_tissue, task.all_rows, fit=joint)
        field = np.hypot(*problem.grid.centres()) < abs(problem.acquisition.positions()).max()
        if not body.any():
            findings.append(
                Finding(
                    Code.UNCORRECTED,
                    "There are too few counts for an outline: attenuation is not corrected, so "
                    "the activity is too low. Give a mask of the body as reconstruct.support, or "
                    "raise data.sum_rows.",
                )
            )
        elif body[field].mean() > _WIDEST_BODY:
            findings.append(doubt.WIDE_OUTLINE)
    else:
        body = task.mask >= 0.5
    if task.inside_orbit is not None:
        if (
            task.mask is None
            and not task.inside_orbit.all()
            and body[task.inside_orbit].mean() > FULLEST
        ):
            findings.append(absurd_map(FILLS_THE_ORBIT))
        body = body & task.inside_orbit
    constrain = support.bounded if joint else support.uniform
    return constrain(problem, body, soft_tissue), findings


def describe(task: SliceTask, result: Result) -> SliceResult:
    """Return a result with all that can be said of it without the truth."""
    problem, method = task.problem, task.settings.method
    joint = not isinstance(method, EmSettings)
    model = Projector(problem.grid, problem.acquisition).forward(result.attenuation, result.source)
    free = (problem.bounds[0, 0] < problem.bounds[1, 0]) & joint
    angles = np.array(problem.acquisition.angles)
    sight = boundary_sight(result.attenuation, result.source, problem.admissible, angles, free)
    solved = result.stop not in (Stop.EMPTY, Stop.INTERRUPTED, Stop.DIVERGED)
    findings = doubt.collapse_findings(result.collapse)
    if result.comparison and doubt.could_hold_lungs(result.attenuation > problem.soft_tissue / 2):
        findings += doubt.solid_body_findings(result.comparison, has_scatter_window=False)
    if solved and joint:
        findings += doubt.data_findings(problem, model, seen_share(sight))
        findings += overfit_findings(problem, model, result)
    elif solved and result.attenuation.any():
        findings += doubt.misfit_findings(problem, model, rough=True)
    if result.stop == Stop.ITERATION_CAP and not isinstance(method, EmSettings):
        iterations = method.iterations or len(result.history)
        findings.append(doubt.iteration_cap(iterations, method.tolerance or USUAL_TOLERANCE))
    images = {"attenuation": result.attenuation, "source": result.source}
    with np.errstate(over="ignore"):  # a diverged run
        arrays = {name: np.nan_to_num(image.astype(np.float32)) for name, image in images.items()}
    margins = (0, 0), (task.blank_bins, task.blank_bins)
    arrays |= {
        "model": np.pad(model + np.float32(problem.background), margins),
        "visibility": sight,
    }
    if task.settings.uncertainty:
        arrays["uncertainty"] = np.zeros(problem.grid.shape, np.float32)
    summary = SliceSummary(
        converged=result.stop.converged,
        stop_reason=result.stop.value,
        stop_rule=result.stop_rule,
        weights=result.chosen,
        misfit_per_ray=doubt.misfit_per_ray(problem, model) if solved else None,
        doubt=None,
        solid_body=asdict(result.comparison) if result.comparison else None,
        history=result.history,
    )
    return SliceResult(arrays, summary, findings)
