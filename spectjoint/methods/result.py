"""What a method returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal, NamedTuple, Required, TypedDict

from spectjoint.arrays import Array, Image, Volume

_CLEAR = 3.0  # standard errors


class Stop(StrEnum):
    """The ways to stop stand from the worst outcome to the best."""

    INTERRUPTED = "interrupted"
    DIVERGED = "diverged"
    ITERATION_CAP = "iteration_cap"
    PASSES_DONE = "passes_done"  # MLEM is stopped early on purpose
    MULTIBANG_FRACTION = "multibang_fraction"
    TOLERANCE = "tolerance"
    EMPTY = "empty"

    @property
    def converged(self) -> bool:
        return self in (Stop.MULTIBANG_FRACTION, Stop.TOLERANCE, Stop.EMPTY)


Collapse = Literal["collapsed", "restarted"]  # admm, by the end or on the way
# How admm met its tolerance: by one iteration's change, or by its images settling over ten.
StopRule = Literal["change", "settled"]


class HistoryRow(TypedDict, total=False):
    """One iteration. docs/outputs.md says which method gives which fields."""

    iteration: Required[int]
    size: Required[int]
    objective: float
    misfit: float
    multibang: float
    attenuation_tv: float
    source_tv: float
    activity_in_air: float
    faint_activity: float
    anatomy: float
    multibang_fraction: float
    steps: int
    misfit_per_ray: float
    alpha: float
    beta: float
    step: float
    primal_residual: float
    dual_residual: float
    source_primal_residual: float
    source_dual_residual: float
    admm_iterations: int
    change: float


class Terms(NamedTuple):
    """The terms of the objective, each times its weight."""

    misfit: float
    multibang: float
    attenuation_tv: float
    source_tv: float

    def times(self, factor: float) -> "Terms":
        return Terms(*(factor * term for term in self))

    def as_row(self, iteration: int, size: int, multibang_fraction: float) -> HistoryRow:
        return HistoryRow(
            iteration=iteration,
            size=size,
            objective=sum(self),
            misfit=self.misfit,
            multibang=self.multibang,
            attenuation_tv=self.attenuation_tv,
            source_tv=self.source_tv,
            multibang_fraction=multibang_fraction,
        )


# The settings that a run used, by their config keys. It is no class since `lambda` is a keyword.
Chosen = TypedDict(
    "Chosen",
    {
        "alpha": float,
        "lambda": float,
        "eta": float,
        "source_prior": str | None,
        "regions": bool,
        "smoothing": float,
        "source_smoothing": float,
        "subsets": int,
        "iterations": int,
    },
    total=False,
)


@dataclass(frozen=True)
class Comparison:
    """A joint map against a solid body of the same outline, by their deviance per ray."""

    chosen: Literal["joint", "solid"]
    joint_misfit: float
    solid_misfit: float
    standard_errors: float | None = None  # by which the joint map is ahead, on a slice

    @staticmethod
    def of(joint: Array, solid: Array, least_gain: float) -> "Comparison":
        """Compare the joint fit with the solid body's, from each ray's deviance.

        The joint map must win clearly, and by `least_gain` of it.
        """
        own, other = float(joint.mean(dtype=float)), float(solid.mean(dtype=float))
        error = float((solid - joint).std(dtype=float)) / math.sqrt(joint.size)
        lead = (other - own) / error if error else 0.0
        wins = lead > _CLEAR and other - own > least_gain * own
        return Comparison("joint" if wins else "solid", own, other, lead)


@dataclass(frozen=True)
class Result:
    """The two images, with how the run went and what it chose."""

    attenuation: Image | Volume
    source: Image | Volume
    stop: Stop
    history: list[HistoryRow] = field(default_factory=list)
    chosen: Chosen = field(default_factory=Chosen)
    comparison: Comparison | None = None
    collapse: Collapse | None = None
    stop_rule: StopRule | None = None
    automatic: Chosen = field(default_factory=Chosen)  # on a slice, the weights that auto takes


# Told the share of the work that is done, and given a way to get the current iterate.
Watch = Callable[[float, Callable[[], Result]], None]


def part_of(watch: Watch, start: float, end: float) -> Watch:
    """Return a watch for a piece of the work that spans these shares of the whole."""
    return lambda share, current: watch(start + share * (end - start), current)


def unwatched(share: float, current: Callable[[], Result]) -> None:
    """Ignore a method's progress."""
