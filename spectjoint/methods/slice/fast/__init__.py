"""The default method on one slice: its solver, objective and schedules.

May import what lies above it in `methods`, and `physics` and `optim`.
"""

from spectjoint.methods.slice.fast.run import Run, Settings
from spectjoint.methods.slice.fast.solver import draft, region_starts, solve, warm_up

__all__ = ["Run", "Settings", "draft", "region_starts", "solve", "warm_up"]
