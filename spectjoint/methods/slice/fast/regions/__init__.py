"""A draft of a slice as a few whole regions, from which `fast` starts where it fits.

May import the common types of `methods`, `physics` and `optim`.
"""

from spectjoint.methods.slice.fast.regions.search import draft
from spectjoint.methods.slice.fast.regions.verdict import Draft

__all__ = ["Draft", "draft"]
