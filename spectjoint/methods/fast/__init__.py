"""The default method on one slice: its solver, objective and schedules.

May import the common types of `methods`, `methods.regions`, `physics` and `optim`.
"""

from spectjoint.methods.fast.run import Run, Settings
from spectjoint.methods.fast.solver import draft, solve, warm_up

__all__ = ["Run", "Settings", "draft", "solve", "warm_up"]
