"""What a method returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from spectjoint.arrays import Array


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


@dataclass(frozen=True)
class Result:
    attenuation: Array
    source: Array
    stop: Stop
    history: list[dict[str, float]] = field(default_factory=list)
    chosen: dict[str, Any] = field(default_factory=dict)  # the settings that were used


# Told the share of the work that is done, and given a way to get the current iterate.
Watch = Callable[[float, Callable[[], Result]], None]


def unwatched(share: float, current: Callable[[], Result]) -> None:
    pass
