"""The attenuated Radon transform and its kernels. Imports only from `physics`."""

from spectjoint.physics.projector.shear import ShearProjector
from spectjoint.physics.projector.slice import Projector, Target

__all__ = ["Projector", "ShearProjector", "Target"]
