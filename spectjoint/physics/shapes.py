"""Shapes that phantoms are drawn with.

Coordinates run from −1 to 1 across the grid, so a phantom scales with the grid's width. Ellipses
and polygons paint over what lies beneath them; bumps add to it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array
from spectjoint.physics.geometry import Grid

Point = tuple[float, float]
_RIPPLE_CORNERS = 360


@dataclass(frozen=True)
class Ellipse:
    """An ellipse of one value."""

    value: float
    centre: Point
    radii: Point
    angle: float = 0.0  # degrees, anticlockwise

    def _unit(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return a vector in the frame where the ellipse is the unit circle."""
        cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        return (x * cos + y * sin) / self.radii[0], (y * cos - x * sin) / self.radii[1]

    def radius(self, x: Array, y: Array) -> Array:
        """Return each point's radius, which is 0 at the centre and 1 on the outline."""
        return np.hypot(*self._unit(x - self.centre[0], y - self.centre[1]))

    def paint(self, image: Array, x: Array, y: Array) -> Array:
        return np.where(self.radius(x, y) < 1, self.value, image)

    def crossings(self, x: Array, y: Array, direction: Point, scale: float = 1.0) -> Array:
        """Return distances from points (x, y) to the outline along `direction`; NaN for a miss."""
        px, py = self._unit(x - self.centre[0], y - self.centre[1])
        dx, dy = self._unit(*np.array(direction))
        speed = dx**2 + dy**2
        closest = -(px * dx + py * dy) / speed
        gap = scale**2 - (px * dy - py * dx) ** 2 / speed
        half = np.sqrt(np.where(gap > 0, gap / speed, np.nan))
        return np.stack([closest - half, closest + half], axis=-1)

    def rippled(self, ripples: Sequence[tuple[float, float, float]]) -> "Polygon":
        """Vary the outline's radius by cosines of (lobes, depth, phase in degrees)."""
        turn = np.linspace(0, 2 * np.pi, _RIPPLE_CORNERS, endpoint=False)
        radius = 1 + sum(d * np.cos(n * turn + math.radians(phase)) for n, d, phase in ripples)
        local = radius * (self.radii[0] * np.cos(turn) + 1j * self.radii[1] * np.sin(turn))
        points = complex(*self.centre) + local * np.exp(1j * math.radians(self.angle))
        return Polygon(self.value, tuple((p.real, p.imag) for p in points.tolist()))


@dataclass(frozen=True)
class Bump:
    """A shape that is level out to the share `flat` of its radius, then falls as cos² to zero."""

    outline: Ellipse
    flat: float = 0.0

    def paint(self, image: Array, x: Array, y: Array) -> Array:
        fall = np.clip((self.outline.radius(x, y) - self.flat) / (1 - self.flat), 0, 1)
        return image + self.outline.value * (1 + np.cos(np.pi * fall)) / 2

    def crossings(self, x: Array, y: Array, direction: Point) -> Array:
        rings = [self.outline.crossings(x, y, direction, scale) for scale in (self.flat, 1.0)]
        return np.concatenate(rings, axis=-1)


@dataclass(frozen=True)
class Polygon:
    """A polygon of one value."""

    value: float
    points: tuple[Point, ...]

    def paint(self, image: Array, x: Array, y: Array) -> Array:
        from matplotlib.path import Path

        inside = Path(self.points).contains_points(np.stack([x.ravel(), y.ravel()], axis=1))
        return np.where(inside.reshape(x.shape), self.value, image)

    def crossings(self, x: Array, y: Array, direction: Point) -> Array:
        corners = np.array(self.points)
        px, py = corners[:, 0] - x[:, None], corners[:, 1] - y[:, None]
        along, side = px * direction[0] + py * direction[1], py * direction[0] - px * direction[1]
        next_along, next_side = np.roll(along, -1, axis=1), np.roll(side, -1, axis=1)
        change = np.where((side > 0) != (next_side > 0), side - next_side, np.nan)
        return along + (next_along - along) * side / change


Shape = Ellipse | Bump | Polygon


@dataclass(frozen=True)
class Phantom:
    """A slice's attenuation and source, each as shapes in the order of their painting."""

    attenuation: tuple[Ellipse | Polygon, ...]
    source: tuple[Shape, ...]

    def rasterise(self, size: int) -> tuple[Array, Array]:
        """Return attenuation and source at the pixel centres."""
        x, y = Grid(size, 2.0).centres()
        return sample(self.attenuation, x, y), sample(self.source, x, y)


def sample(shapes: Sequence[Shape], x: Array, y: Array) -> Array:
    """Return the picture that the shapes make, in order, at the given points."""
    image = np.zeros(x.shape)
    for shape in shapes:
        image = shape.paint(image, x, y)
    return np.maximum(image, 0)
