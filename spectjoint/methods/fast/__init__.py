"""The default method on one slice: its solver, objective and schedules.

May import the common types of `methods`, `physics` and `optim`.
"""

from spectjoint.methods.fast.solver import Run, Settings, solve, warm_up

__all__ = ["Run", "Settings", "solve", "warm_up"]
