"""The paper's Algorithm 1 on one slice, and the aids that it needs.

May import the common types of `methods`, `methods.fast`, `physics` and `optim`.
"""

from spectjoint.methods.admm.alternation import Settings
from spectjoint.methods.admm.solver import solve

__all__ = ["Settings", "solve"]
