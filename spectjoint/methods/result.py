"""What a method returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Literal

from spectjoint.arrays import Array

_CLEAR = 3.0  # standard errors


class Stop(StrEnum):
    """From the worst outcome to the best."""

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


HistoryRow = dict[str, float]  # the iteration, its grid's size, and each term of the objective


@dataclass(frozen=True)
class Comparison:
    """A joint map against a solid body of the same outline, by their deviance per ray."""

    chosen: Literal["joint", "solid"]
    joint_misfit: float
    solid_misfit: float
    standard_errors: float  # by which the joint map is ahead

    @staticmethod
    def of(joint: Array, solid: Array, least_gain: float) -> "Comparison":
        """From each ray's deviance. The joint map must win clearly, and by `least_gain` of it."""
        own, other = float(joint.mean(dtype=float)), float(solid.mean(dtype=float))
        error = float((solid - joint).std(dtype=float)) / math.sqrt(joint.size)
        lead = (other - own) / error if error else 0.0
        wins = lead > _CLEAR and other - own > least_gain * own
        return Comparison("joint" if wins else "solid", own, other, lead)


@dataclass(frozen=True)
class Result:
    attenuation: Array
    source: Array
    stop: Stop
    history: list[HistoryRow] = field(default_factory=list)
    chosen: dict[str, Any] = field(default_factory=dict)  # the settings that were used
    comparison: Comparison | None = None


# Told the share of the work that is done, and given a way to get the current iterate.
Watch = Callable[[float, Callable[[], Result]], None]


def part_of(watch: Watch, start: float, end: float) -> Watch:
    """For a piece of the work that spans these shares of the whole."""
    return lambda share, current: watch(start + share * (end - start), current)


def unwatched(share: float, current: Callable[[], Result]) -> None:
    pass
