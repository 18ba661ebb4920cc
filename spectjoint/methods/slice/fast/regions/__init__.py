"""A draft of a slice as a few whole regions, from which `fast` starts where it fits.

May import what lies above it in `methods`, `physics` and `optim`.
"""

from spectjoint.methods.slice.fast.regions.search import draft, warm_up
from spectjoint.methods.slice.fast.regions.verdict import Draft

__all__ = ["Draft", "draft", "warm_up"]
