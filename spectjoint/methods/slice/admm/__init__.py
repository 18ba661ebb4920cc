"""The paper's Algorithm 1 on one slice, and the aids that it needs.

May import what lies above it in `methods`, `fast`, `physics` and `optim`.
"""

from spectjoint.methods.slice.admm.alternation import Settings
from spectjoint.methods.slice.admm.solver import solve

__all__ = ["Settings", "solve"]
