"""A left ventricle's place and shape, fitted to a source that shows its wall.

The wall is a spheroid that is cut off at its base, with a Gaussian profile across it. Its uptake
may vary smoothly, so that a defect does not tilt it. The background is a plane, and what neither
explains, such as a liver, gets Cauchy's weights. So does whatever lies beside an organ that is much
hotter than the wall. Places are cm to the left, back and head.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from spectjoint.arrays import Array, Volume

USUAL_AXIS = np.array([0.65, -0.65, -0.4]) / np.linalg.norm([0.65, -0.65, -0.4])
_STEP, _REACH = 0.7, 7.0  # cm between the samples, and at most from the first centre
_TO_THE_RIGHT = -0.25  # an axis that points further that way is a mirrored heart's
# The usual value, the standard deviation and the bounds of the wall's radius, the spheroid's length
# over that, the base's distance over that length, and σ across the wall.
_USUAL, _SPREAD = np.array([2.9, 1.45, 0.55, 0.8]), np.array([0.8, 0.25, 0.3, 0.2])
_LEAST, _MOST = (1.1, 1.0, 0.0, 0.5), (5.5, 2.2, 1.2, 1.2)
_AXIS_SPREAD = 0.5  # of the axis about the usual one, in radians
_PRIOR = 0.1  # the misfit of one standard deviation, in that of a sample as bright as the wall
_OUTLIER = 0.15  # of the wall's uptake
_HOTTER = 1.4  # times the wall's uptake; what is hotter still is another organ
_BESIDE = 2.0  # cm from the wall to its outside
# The least that a ridge has over its outside, over the cavity, and over the wall's usual uptake.
_OVER_OUTSIDE, _OVER_CAVITY, _FAINT = 1.8, 1.15, 0.3
_EVENNESS = 0.05  # the cost of an uneven uptake, against that of leaving the same unexplained


@dataclass(frozen=True)
class Ventricle:
    """The place, the long axis and the size of a left ventricle."""

    centre: Array
    axis: Array  # a unit vector from the base to the apex
    radius: float  # of the middle of the wall
    apex: float  # from the centre, to the middle of the wall
    base: float  # from the centre, the other way
    width: float  # σ of the wall in the image

    @staticmethod
    def usual(centre: Array, axis: Array, radius: float) -> "Ventricle":
        _, elongation, opening, width = _USUAL
        return Ventricle(
            centre, axis, radius, elongation * radius, opening * elongation * radius, width
        )

    @property
    def middle(self) -> Array:
        """Return the place halfway between the base and the apex."""
        return self.centre + self.axis * (self.apex - self.base) / 2

    @property
    def is_mirrored(self) -> bool:
        return bool(self.axis[0] < _TO_THE_RIGHT)

    @property
    def sides(self) -> tuple[Array, Array]:
        """Return the unit vectors to the anterior and to the lateral wall."""
        head, front = (
            np.array([0, 0, 1.0]),
            np.array([0, -1e-6, 0]),
        )  # the second, for an upright axis
        anterior = head + front - self.axis * (self.axis @ (head + front))
        anterior /= np.linalg.norm(anterior)
        lateral = np.cross(anterior, self.axis)
        return anterior, -lateral if self.is_mirrored else lateral


@dataclass(frozen=True)
class Image:
    """A source with its place in the patient, so that it can be read at any point."""

    values: Volume
    affine: Array  # (3, 4): from a slice, row and column to mm

    def at(self, places: Array, outside: float = 0.0, order: int = 1) -> Array:
        """Interpolate at (..., 3) places, by a spline of this order."""
        inverse = np.linalg.inv(self.affine[:, :3])
        indices = np.einsum("ij,...j->i...", inverse, 10 * places - self.affine[:, 3])
        inside = [
            abs(i - (n - 1) / 2) <= n / 2 for i, n in zip(indices, self.values.shape, strict=True)
        ]
        values = ndimage.map_coordinates(self.values, indices, float, order=order, mode="nearest")
        return np.where(np.all(inside, axis=0), values, outside)


@dataclass(frozen=True)
class Fit:
    """A fitted ventricle, with the measures of how clearly the source shows it."""

    ventricle: Ventricle
    cost: float
    explained: float  # the share of the variance about the wall that the wall explains
    ridges: float  # the share of the wall that is clearly brighter than its cavity and its outside
    unaided: "Fit | None" = None  # the ventricle that was found before any given value was imposed


def fitted(image: Image, first: Ventricle, fixed: set[str]) -> Fit:
    """Fit from a first guess, whose `centre`, `axis` and `base` stay if `fixed` names them."""
    along = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
    offsets = np.stack(np.meshgrid(along, along, along), axis=-1)
    cube = image.at(first.centre + offsets, outside=np.nan)
    # The samples of a small ventricle keep near it, or else the liver would outweigh its wall.
    reach = min(2 * first.radius + _BESIDE, _REACH)
    kept = np.isfinite(cube) & (np.linalg.norm(offsets, axis=-1) <= reach)
    places, values = first.centre + offsets[kept], cube[kept]
    hottest_nearby = ndimage.maximum_filter(np.nan_to_num(cube), 3)[kept]
    wall = _profile(first, places)
    if not (wall.sum() > 1 and (level := np.quantile(values[wall >= wall.max() / 2], 0.75)) > 0):
        return Fit(first, np.inf, 0.0, 0.0)
    # A hot organ's flank passes through the wall's own level, and would draw the wall to it.
    clear = 1 / (1 + (np.maximum(hottest_nearby / level - _HOTTER, 0) / _OUTLIER) ** 2)
    values, weights, sides = values / level, clear, np.array(first.sides)
    usual_axis = USUAL_AXIS * [-1 if first.is_mirrored else 1, 1, 1]

    def ventricle(x: Array) -> Ventricle:
        shift, tilt, (radius, elongation, opening, width) = np.split(x, [3, 5])
        axis, apex = first.axis + tilt @ sides, radius * elongation
        found = Ventricle(
            first.centre + shift, axis / np.linalg.norm(axis), radius, apex, opening * apex, width
        )
        return replace(found, **{name: getattr(first, name) for name in fixed})

    def residuals(x: Array) -> Array:
        own = ventricle(x)
        left, unevenness = _left_over(own, places, values, weights)
        priors = (x[-len(_USUAL) :] - _USUAL) / _SPREAD, (own.axis - usual_axis) / _AXIS_SPREAD
        return np.concatenate(
            [np.sqrt(weights) * left, unevenness, _PRIOR**0.5 * np.concatenate(priors)]
        )

    from scipy import optimize  # slow to import, and a summary needs none of it

    lengths = first.radius, first.apex / first.radius, first.base / first.apex, first.width
    bounds = [-3.0] * 3 + [-2.0] * 2 + [*_LEAST], [3.0] * 3 + [2.0] * 2 + [*_MOST]
    x = np.clip([0.0] * 5 + [*lengths], *bounds)
    for scale in (4 * _OUTLIER, 2 * _OUTLIER, _OUTLIER):
        for _ in range(2):
            left, _ = _left_over(ventricle(x), places, values, weights)
            weights = clear / (1 + (left / scale) ** 2)
        x = optimize.least_squares(residuals, x, bounds=bounds, ftol=1e-3, max_nfev=10).x
    found = ventricle(x)
    left, _ = _left_over(found, places, values, weights)
    near = _profile(replace(found, width=2 * found.width), places) > 0.3
    plane = np.vstack([np.ones(near.sum()), places[near].T])
    _, unexplained = _solved(plane, values[near], weights[near], np.zeros(len(plane)))
    errors = [float((weights[near] * own**2).sum()) for own in (left[near], unexplained)]
    cost = (
        _OUTLIER**2 * np.log1p((left / _OUTLIER) ** 2).sum()
        + np.square(residuals(x)[len(left) :]).sum()
    )
    on_wall = places[(wall := _profile(found, places)) >= 0.8 * wall.max()]
    outwards = on_wall - found.middle
    outwards /= np.linalg.norm(outwards, axis=1, keepdims=True) + 1e-9
    least = _OVER_OUTSIDE * image.at(on_wall + _BESIDE * outwards)
    least = np.maximum(least, max(*_OVER_CAVITY * image.at(found.middle[None]), _FAINT * level))
    ridges = (image.at(on_wall) > least).mean()
    return Fit(found, float(cost), 1 - errors[0] / (errors[1] + 1e-12), float(ridges))


def _profile(ventricle: Ventricle, places: Array) -> Array:
    """Return the even wall's image, which is 1 in its middle."""
    offsets = places - ventricle.centre
    along = np.einsum("ni,i->n", offsets, ventricle.axis)
    across = np.sqrt(np.maximum(np.square(offsets).sum(axis=1) - along**2, 0))
    size = np.hypot(across / ventricle.radius, along / ventricle.apex) + 1e-9
    slope = np.hypot(across / ventricle.radius**2, along / ventricle.apex**2) + 1e-9
    distance = (size - 1) * size / slope
    before_base = special.ndtr((along + ventricle.base) / ventricle.width)
    return np.exp(-((distance / ventricle.width) ** 2) / 2) * before_base


def _left_over(
    ventricle: Ventricle, places: Array, values: Array, weights: Array
) -> tuple[Array, Array]:
    """Return what the best uptake and background leave of the values, and the uptake's penalty."""
    offsets, wall = (places - ventricle.centre).T, _profile(ventricle, places)
    x, y, z = offsets / (np.linalg.norm(offsets, axis=0) + 1e-9)
    variations = wall * np.array(
        [x, y, z, 2 * x * y, 2 * y * z, 2 * z * x, x * x - y * y, 3**0.5 * (z * z - 1 / 3)]
    )
    columns = np.vstack([variations, wall, np.ones_like(wall), offsets])
    damping = np.zeros(len(columns))
    damping[: len(variations)] = _EVENNESS * np.square(wall).sum() / 3
    levels, left = _solved(columns, values, weights, damping)
    return left, np.sqrt(damping) * levels


def _solved(columns: Array, values: Array, weights: Array, damping: Array) -> tuple[Array, Array]:
    normal = np.einsum("in,jn->ij", columns * weights, columns) + np.diag(damping + 1e-9)
    levels = np.linalg.solve(normal, np.einsum("in,n->i", columns, weights * values))
    return levels, values - np.einsum("i,in->n", levels, columns)
