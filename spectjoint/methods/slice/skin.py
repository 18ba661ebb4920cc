"""A body's outline, from its own counts.

An uncorrected image gives an outline that is a little wide, and bridges hollows. So the skin,
which is the edge of both a and f, is then moved to where it fits the data.
"""

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array
from spectjoint.methods.settings import EmSettings
from spectjoint.methods.slice import fast, mlem, support
from spectjoint.methods.slice.fast import recipes
from spectjoint.methods.slice.outline import find_body
from spectjoint.methods.slice.problem import Level, Problem, Units
from spectjoint.optim.filters import blur
from spectjoint.optim.lbfgs import minimise
from spectjoint.optim.steering import steered_variation, unsteered
from spectjoint.physics.resample import average_to, interpolate_to

f32 = np.float32
_FEWEST_COUNTS = 1000
_CLEARLY_BETTER = 0.85  # ratio of deviances
_DRAFT_ROUNDS, _STEPS = 3, 80
_PIXEL, _REACH = 0.02, 0.08  # in natural units; the skin moves as one over that reach
_STIFFNESS = 150.0  # cost of the squared move, per unit of area
_SOURCE_TV = 2.0  # times the usual weight, so that f cannot stand in for a move
_MOVE_SCALE, _WIDTH_SCALE = 6.0, 0.5  # their typical steps against the source's
_CLEAR = 2  # pixels this far from the skin are surely on their side of it
_MARGIN = 0.1  # pixels; a wide outline does less harm than a narrow one
_SOFTEST = 10.0  # pixels


def choose_outline(
    problem: Problem, soft_tissue: float, all_rows: Array | None = None, fit: bool = True
) -> Array:
    """Return the slice's own outline, or the whole scan's if that fits the counts far better.

    That rescues slices in which only a few organs hold activity. Too few counts give no outline.
    """
    if problem.poisson and problem.primary.sum() < _FEWEST_COUNTS * problem.variance:
        return np.zeros(problem.grid.shape, bool)
    own = find_body(problem.grid, problem.acquisition, problem.primary)
    whole = own if all_rows is None else find_body(problem.grid, problem.acquisition, all_rows)
    if np.count_nonzero(whole & ~own) > 0.05 * np.count_nonzero(own):
        own_misfit, whole_misfit = (_uniform_misfit(problem, b, soft_tissue) for b in (own, whole))
        if whole_misfit < _CLEARLY_BETTER * own_misfit:
            return whole
    return _fitted(problem, own, soft_tissue) if fit and own.any() and not own.all() else own


def _uniform_misfit(problem: Problem, body: Array, soft_tissue: float) -> float:
    result = mlem.solve(support.uniform(problem, body, soft_tissue), EmSettings())
    return result.history[-1]["misfit"]


def _fitted(problem: Problem, body: Array, soft_tissue: float) -> Array:
    skin = MovingSkin(support.bounded(problem, body, soft_tissue), body)
    found = minimise(skin, skin.start, skin.bounds, skin.scale, _STEPS, 0)
    return skin.outline(found.x)


class MovingSkin:
    """The objective of the skin's fit, on a coarser grid.

    Within the skin, a stays at a first draft.

    Its variables are three images: the skin's move in pixels, before smoothing; the source inside;
    and one whose mean is the width of the source's edge. Without that width, the blur of a real
    collimator would be fitted by a ragged skin.
    """

    def __init__(self, problem: Problem, body: Array) -> None:
        draft = fast.solve(problem, fast.Settings(iterations=_DRAFT_ROUNDS))
        units, strength = Units.natural(problem), recipes.BODY.strength
        natural, weight = units.apply(problem), units.misfit(problem)
        size = min(round(natural.grid.width / _PIXEL), problem.grid.size)
        self._level = Level(natural, size, weight / strength.misfit_unit(problem))
        pixel = self._level.grid.pixel
        self._fine_depth = _depth(body)
        self._depth = (interpolate_to(self._fine_depth, size) / self._level.coarseness).astype(f32)
        filled = np.where(body, draft.attenuation, problem.soft_tissue) / units.attenuation
        self._air = f32(natural.admissible[0])
        self._tissue = average_to(filled, size).astype(f32) - self._air
        source = average_to(draft.source / units.source, size).astype(f32)
        self._outside = _extended(source, self._depth < -_CLEAR)  # scatter, mostly
        area = average_to(body.astype(float), size)
        self._share = (area / area.sum()).astype(f32)
        self._source_tv = unsteered(size), _SOURCE_TV * strength.source * pixel, (pixel / 2) ** 2
        self._reach, self._stiffness = _REACH / pixel, _STIFFNESS * pixel**2

        def planes(*values: float) -> Array:
            return np.array(values, f32)[:, None, None] * np.ones((size, size), f32)

        inside = _extended(source, self._depth > _CLEAR)
        self.start = np.stack([np.zeros_like(inside), inside, np.ones_like(inside)])
        self.scale = planes(_MOVE_SCALE, 1, _WIDTH_SCALE * size)
        self.bounds = planes(-np.inf, 0, 1), planes(np.inf, np.inf, _SOFTEST)

    def __call__(self, unknowns: Array) -> tuple[float, Array]:
        move, inside, widths = unknowns
        width = widths.mean()
        depth, step = self._depth + blur(move, self._reach), inside - self._outside
        (solid, solid_slope), (active, active_slope) = _edge(depth), _edge(depth / width)
        value, (by_a, by_f) = self._level.misfit(
            self._air + self._tissue * solid, self._outside + step * active
        )
        by_edge = by_f * step * active_slope / width
        by_move = blur(by_a * self._tissue * solid_slope + by_edge, self._reach)
        by_width = np.full_like(move, -(by_edge * depth).mean() / width)
        gradient = np.stack([by_move + f32(2 * self._stiffness) * move, by_f * active, by_width])
        value += self._stiffness * float(np.square(move).sum(dtype=float))
        _, by_inside, _ = gradient
        return value + self._roughness(inside, by_inside), gradient

    def _roughness(self, source: Array, gradient: Array) -> float:
        """Return the TV of the source over its mean: plain TV would pay for a small, dim body."""
        mean = (source * self._share).sum() + f32(1e-9)
        ratio, by_ratio = source / mean, np.zeros_like(source)
        value = steered_variation(ratio, *self._source_tv, by_ratio)
        gradient += (by_ratio - (by_ratio * ratio).sum() * self._share) / mean
        return value

    def outline(self, unknowns: Array) -> Array:
        move, _, _ = unknowns
        move = interpolate_to(blur(move, self._reach), len(self._fine_depth))
        return self._fine_depth + move * self._level.coarseness > -_MARGIN


def _depth(body: Array) -> Array:
    """Return pixels below the skin, negative outside."""
    centres = ndimage.distance_transform_edt(body) - ndimage.distance_transform_edt(~body)
    return blur(centres - np.sign(centres) / 2, 0.7)


def _edge(depth: Array) -> tuple[Array, Array]:
    """Return a smooth step from 0 to 1 over one unit of depth, and its slope."""
    phase = f32(np.pi) * np.clip(depth, -0.5, 0.5)
    return (1 + np.sin(phase)) / 2, f32(np.pi / 2) * np.cos(phase)


def _extended(image: Array, kept: Array) -> Array:
    """Return the image where it is `kept`, and elsewhere its level at the nearest such pixel."""
    if not kept.any():
        return image
    nearest = ndimage.distance_transform_edt(~kept, return_distances=False, return_indices=True)
    return np.where(kept, image, blur(image, 1)[tuple(nearest)])
