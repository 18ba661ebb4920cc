"""The steps that a scan's reconstruction takes, in order.

`benchmarks/scans.py` measures them, on random bodies other than those that they were chosen on.
"""

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class Resolution:
    across: int  # voxels across the body
    model_error: float  # a ray is trusted to this share of its counts, however many they are
    photons: int
    steps: int  # of L-BFGS, in each round


DRAFT = Resolution(across=16, model_error=0.03, photons=100_000, steps=30)
MAIN = Resolution(across=34, model_error=0.015, photons=300_000, steps=25)
ROUGH = Resolution(across=22, model_error=0.02, photons=150_000, steps=20)
_DRAFT_ROUNDS, _MAIN_ROUNDS, _SOLID_ROUNDS = 6, 7, 3
_CLOSING_ROUNDS, _SPARE_ROUNDS = 3, 6
_ROUGH_ROUNDS = 4
RESAMPLED_RUNS = 4


@dataclass(frozen=True)
class Round:
    resolution: Resolution
    progress: float  # of the ramp of α
    all_views: bool = True
    # free: lungs may form. rival: the solid body that is weighed against that. chosen: the winner.
    body: Literal["free", "rival", "chosen", "solid", "known"] = "free"
    optional: bool = False  # left out once the map has settled


Step = Round | Literal["compare", "source", "resample"]


def _ramp(levels: list[Resolution]) -> list[Round]:
    return [Round(level, number / (len(levels) - 1)) for number, level in enumerate(levels)]


def joint(compare: bool, cap: int | None) -> list[Step]:
    ramp = _ramp([DRAFT] * _DRAFT_ROUNDS + [MAIN] * _MAIN_ROUNDS)[:cap]
    closing = Round(ramp[-1].resolution, ramp[-1].progress, body="chosen")
    last = [closing] * _CLOSING_ROUNDS + [replace(closing, optional=True)] * (cap or _SPARE_ROUNDS)
    last = last[: cap and cap - len(ramp)]
    if not compare:
        return [*ramp, *last, "source"]
    ramp = [replace(step, all_views=False) for step in ramp]
    return [*ramp, *[replace(ramp[-1], body="rival")] * _SOLID_ROUNDS, "compare", *last, "source"]


def resampled() -> list[Round]:
    """A quicker run, for the uncertainty."""
    return _ramp([DRAFT] * _DRAFT_ROUNDS + [ROUGH] * _ROUGH_ROUNDS)


def uniform() -> list[Step]:
    """Find the outline of a solid body."""
    return [*(replace(step, body="solid") for step in resampled()), *known()]


def known() -> list[Step]:
    """Find the scatter that a known map gives."""
    return [*(Round(level, 1, body="known") for level in (DRAFT, DRAFT, MAIN, MAIN)), "source"]
