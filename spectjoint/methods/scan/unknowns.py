"""A round's unknowns as one vector, in which the objective has no long, narrow valleys."""

from collections.abc import Callable, Sequence

import numpy as np

from spectjoint.arrays import Array, Mask, Volume, inner
from spectjoint.methods.scan.anatomy.body import Body
from spectjoint.methods.scan.level import Level
from spectjoint.methods.scan.objective import Point, Slopes
from spectjoint.methods.scan.state import Iterate

f32 = np.float32


class Unknowns:
    """The vector holds a density, a root of the concentration, the camera's terms and θ.

    The density is the one under the `first` deformation: in the voxels that follow the template,
    the template's own change is added to it. The root is the one under the first density: it is
    scaled by `Compensation` for any change. `room` is the share of each voxel that may hold
    activity; in those that follow the template, so may all that lies under its skin.
    """

    def __init__(
        self, level: Level, first: Iterate, body: Body | None, follows: Mask, room: Volume
    ) -> None:
        self._first, self._body, self._follows, self._room = first, body, follows, room
        self._template = body.at(first.coefficients).density if body else f32(0)
        self._under_skin = level.region * (1 - room)
        self._compensation = level.compensation(first.density)
        size, terms = first.density.size, list(first.terms.values())
        self._ends = np.cumsum([size, size, len(terms)])
        root = np.sqrt(first.concentration)
        self.start = self.joined(first.density, root, terms, first.coefficients)

    @staticmethod
    def joined(
        density: Volume,
        root: Volume,
        terms: Sequence[float | np.float32] | Array,
        coefficients: Array,
    ) -> Array:
        return np.concatenate(
            [density.ravel(), root.ravel(), np.array(terms), coefficients], dtype=f32
        )

    def parted(self, x: Array) -> tuple[Volume, Volume, Array, Array]:
        density, root, terms, coefficients = np.split(x, self._ends)
        shape = self._first.density.shape
        return density.reshape(shape), root.reshape(shape), terms, coefficients

    def at(self, x: Array) -> tuple[Point, Callable[[Slopes], Array]]:
        """Return the point that a vector stands for, and the chain rule from there back to it."""
        density, unscaled, terms, coefficients = self.parted(x)
        shape, filled = self._body.at(coefficients) if self._body else None, self._room
        if shape:
            density = density + self._follows * (shape.density - self._template)
            filled = filled + self._under_skin * shape.inside
        is_matter, density = density >= 0, np.maximum(density, 0)
        factor = np.exp(self._compensation.forward(density - self._first.density) / 2)
        root = unscaled * factor
        named = dict(zip(self._first.terms, terms, strict=True))

        def pull_back(by: Slopes) -> Array:
            by_root = by.root + 2 * filled * root * by.source
            by_density = (by.density + self._compensation.adjoint(by_root * root / 2)) * is_matter
            by_coefficients = by.coefficients
            if shape:
                by_template = by.template + self._follows * by_density
                by_inside = self._under_skin * by.source * root * root
                by_coefficients = by_coefficients + shape.pull_back(
                    by_template, by_inside, by.fields
                )
            by_terms = [by.terms[name] for name in named]
            return self.joined(by_density, by_root * factor, by_terms, by_coefficients)

        return Point(density, filled * root * root, root, named, coefficients, shape), pull_back

    def iterate(self, x: Array) -> Iterate:
        at, _ = self.at(x)
        first = self._first
        volumes = at.density, at.source, at.root**2
        return Iterate(first.across, *volumes, at.terms, at.coefficients, first.scatter, first.runs)

    def changes(self, x: Array) -> tuple[float, float]:
        """Return the relative changes from the start to `x`: of the transmission, and the activity.

        The first is the source's mean of each voxel's own change, and the second is the total's.
        """
        (at, _), before = self.at(x), self._first
        total = float(at.source.sum()) + 1e-30
        changes = abs(self._compensation.forward(at.density - before.density))
        return inner(changes, at.source) / total, abs(float(before.source.sum()) / total - 1)
