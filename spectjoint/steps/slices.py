"""One slice, from its task to its outcome: settings, outline, method and diagnostics."""

import io
import json
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess import doubt, uncertainty
from spectjoint.assess.visibility import boundary_sight, seen_share
from spectjoint.config.schema import ReconstructSettings
from spectjoint.files.report import json_bytes
from spectjoint.inputs.settings import admm_settings, fast_settings, mlem_settings
from spectjoint.methods import admm, fast, mlem
from spectjoint.methods.problem import Problem
from spectjoint.methods.result import Result, Stop, Watch, unwatched
from spectjoint.physics.projector import Projector


@dataclass(frozen=True)
class SliceTask:
    problem: Problem
    settings: ReconstructSettings
    mask: Array | None = None
    initial_attenuation: Array | None = None
    all_rows: Array | None = None


@dataclass(frozen=True)
class Outcome:
    arrays: dict[str, Array]  # attenuation, source, model, visibility and perhaps uncertainty
    fields: dict[str, Any] = field(default_factory=dict)

    def to_bytes(self) -> bytes:
        buffer = io.BytesIO()
        contents: dict[str, Any] = {"fields": np.frombuffer(json_bytes(self.fields), np.uint8)}
        contents.update(self.arrays)
        np.savez(buffer, **contents)
        return buffer.getvalue()

    @staticmethod
    def from_bytes(content: bytes) -> "Outcome":
        arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
        return Outcome(arrays, json.loads(arrays.pop("fields").tobytes()))


def solve_slice(task: SliceTask, watch: Watch = unwatched) -> Outcome:
    settings, problem = task.settings, task.problem
    if problem.is_empty:
        return describe(task, blank(problem, Stop.EMPTY))
    if settings.method == "fast":
        problem = problem.rounded()
    warnings: list[str] = []
    if settings.support != "none" and problem.known_attenuation is None:
        problem, warnings = _within_outline(replace(task, problem=problem))
    spread = None
    if settings.method == "mlem":
        result = mlem.solve(problem, mlem_settings(settings), watch)
    elif settings.method == "admm":
        result = admm.solve(problem, admm_settings(settings, task.initial_attenuation), watch)
    elif settings.uncertainty:
        result = fast.solve(problem, fast_settings(settings), _part(watch, 0, 0.4))
        spread = uncertainty.estimate(problem, result, _part(watch, 0.4, 1))
    else:
        result = fast.solve(problem, fast_settings(settings), watch)
    outcome = describe(replace(task, problem=problem), result)
    outcome.fields["warnings"] += warnings
    if spread:
        outcome.arrays["uncertainty"], outcome.fields["doubt"] = spread.image, spread.doubt
        outcome.fields["warnings"] += spread.warnings
    return outcome


def _part(watch: Watch, start: float, end: float) -> Watch:
    return lambda share, current: watch(start + share * (end - start), current)


def blank(problem: Problem, stop: Stop) -> Result:
    zeros, known = np.zeros(problem.grid.shape), problem.known_attenuation
    return Result(zeros + problem.admissible[0] if known is None else known, zeros, stop)


def _within_outline(task: SliceTask) -> tuple[Problem, list[str]]:
    from spectjoint.methods import skin, support

    problem, given = task.problem, task.settings.soft_tissue
    soft_tissue = support.soft_tissue_of(problem.admissible) if given == "auto" else given
    joint = task.settings.method != "mlem"
    if task.mask is None:
        body = skin.choose_outline(problem, soft_tissue, task.all_rows, fit=joint)
    else:
        body = task.mask >= 0.5
    constrain = support.bounded if joint else support.uniform
    lost = "There are too few counts for an outline: attenuation is not corrected."
    return constrain(problem, body, soft_tissue), [lost] * (task.mask is None and not body.any())


def describe(task: SliceTask, result: Result) -> Outcome:
    """A result with all that can be said of it without the truth."""
    problem, joint = task.problem, task.settings.method != "mlem"
    model = Projector(problem.grid, problem.acquisition).forward(result.attenuation, result.source)
    free = (problem.bounds[0, 0] < problem.bounds[1, 0]) & joint
    angles = np.array(problem.acquisition.angles)
    sight = boundary_sight(result.attenuation, result.source, problem.admissible, angles, free)
    solved = result.stop not in (Stop.EMPTY, Stop.INTERRUPTED, Stop.DIVERGED)
    fit = doubt.misfit_per_ray(problem, model) if solved else None
    warnings = []
    if solved and joint:
        warnings = doubt.data_warnings(problem, model, seen_share(sight))
    if result.stop == Stop.ITERATION_CAP:
        warnings.append("The run reached reconstruct.iterations before reconstruct.tolerance.")
    images = {"attenuation": result.attenuation, "source": result.source}
    with np.errstate(over="ignore"):  # a diverged run
        arrays = {name: np.nan_to_num(image.astype(np.float32)) for name, image in images.items()}
    arrays |= {"model": model + np.float32(problem.background), "visibility": sight}
    if task.settings.uncertainty and task.settings.method == "fast":
        arrays["uncertainty"] = np.zeros(problem.grid.shape, np.float32)
    fields = {
        "converged": result.stop.converged,
        "stop_reason": result.stop.value,
        "weights": result.chosen,
        "misfit_per_ray": fit,
        "doubt": None,
        "warnings": warnings,
        "history": result.history,
    }
    return Outcome(arrays, fields)
