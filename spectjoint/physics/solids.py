"""Solids that 3-D phantoms are built of.

Lengths are cm: x to the patient's left, y to the front and z to the head, from the middle of the
field of view. Each solid paints over what lies beneath it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.physics.geometry import Grid

Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Solid:
    """An ellipsoid, or with `flat_ends` an elliptic cylinder along z."""

    centre: Triple
    radii: Triple
    density: float | None = None  # relative to water; None leaves what lies beneath
    source: float | None = None
    angle: float = 0.0  # degrees about z, anticlockwise
    squareness: float = 2.0  # the exponent of the cross-section: more makes it boxier
    flat_ends: bool = False
    label: int | None = None  # of the volume of interest that it belongs to

    def moved(self, shift: Triple, turn: float) -> "Solid":
        """Turn it by so many degrees about the axis, and then shift it."""
        (x, y, z), (along_x, along_y, along_z) = self.centre, shift
        cos, sin = math.cos(math.radians(turn)), math.sin(math.radians(turn))
        centre = x * cos - y * sin + along_x, x * sin + y * cos + along_y, z + along_z
        return replace(self, centre=centre, angle=self.angle + turn)

    def inside(self, x: Array, y: Array, z: Array) -> Array:
        """Tell which voxels lie inside, from the pixels' x and y and the slices' z."""
        cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        x, y = x - self.centre[0], y - self.centre[1]
        u, v = abs(x * cos + y * sin) / self.radii[0], abs(y * cos - x * sin) / self.radii[1]
        power = self.squareness
        across = (np.minimum(u, 2) ** power + np.minimum(v, 2) ** power) ** (2 / power)
        along = np.minimum(abs(z - self.centre[2]) / self.radii[2], 2) ** 2
        return across < (along < 1 if self.flat_ends else 1 - along)[:, None, None]


def rasterise(
    solids: Sequence[Solid], grid: Grid, slices: int, thickness: float
) -> tuple[Array, Array]:
    """Return density and source at the voxel centres. Slice 0 is nearest the head."""
    z = ((slices - 1) / 2 - np.arange(slices)) * thickness
    density, source = np.zeros((2, slices, *grid.shape), np.float32)
    x, y = grid.centres()
    for solid in solids:
        inside = solid.inside(x, y, z)
        for volume, value in ((density, solid.density), (source, solid.source)):
            if value is not None:
                volume[inside] = value
    return density, source
