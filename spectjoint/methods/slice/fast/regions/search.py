"""Finds the few regions of attenuation and source that explain a slice best.

Both images are painted from regions (`painting.py`) with parameters θ. A set of them costs

    N·log(χ²/N) + ‖(θ − mean)/deviation‖² + log det(posterior precision / prior precision) + 8·count

which is −2·log of its evidence. An edge costs the same whichever classes it parts, and the same in
either image. A move adds a region, splits one, or takes one or two away and adds others. All
parameters are then refitted, and the move is kept if the cost falls. Attenuation values are free
until the end.

The problem is in natural units. docs/slice-method.md gives the reasons and the limits.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.methods.slice.fast.regions.births import Births
from spectjoint.methods.slice.fast.regions.model import MOST_REGIONS, Fit, Model
from spectjoint.methods.slice.fast.regions.region import SHEAR, STRETCH, Region, Role
from spectjoint.methods.slice.fast.regions.verdict import Draft
from spectjoint.methods.slice.problem import Problem
from spectjoint.optim.multibang import nearest_labels
from spectjoint.physics.geometry import Grid

_SEARCH_PIXEL, _FINAL_PIXEL = 0.05, 0.028
_SEARCH_VIEWS, _FINAL_VIEWS = 20, 40  # at most, since time and memory grow with them
_STEPS, _STEPS_AFTER_REMOVAL = 12, 5  # of one fit
_BUDGET = 800  # steps, after which no move is begun
_CLEAR_GAIN = 2.0  # more than further steps on the same regions would give
_NEIGHBOURS = 0.4  # regions whose centres are this near are also taken away together
_BODY_RADIUS = 0.65  # the first body, where there is no rough map
_FIELD_VALUE, _FIELD_SOFTNESS = 0.7, 0.05  # the first source, which fills the object
_SAME_PLACE = 0.05  # a region that has moved less is the same one
_FEW = 10  # regions; an object that needs more is better drawn in pixels
_HOPELESS = 1.3  # χ² per ray with the most regions, above which no move is tried
_FEWEST_BINS = 26  # or pixels, across the object: a small region then spans three


def draft(
    problem: Problem, rough: Array | None, after_move: Callable[[], None] = lambda: None
) -> Draft | None:
    """Draft the object in regions, or return None if the data is too coarse or it needs many."""
    rays = problem.acquisition
    across = int(np.count_nonzero(np.abs(rays.distances()[0]) < 1))
    if min(across, 2 / rays.bin_width, 2 / problem.grid.pixel) < _FEWEST_BINS:
        return None
    model = Model(_thinned(problem, _SEARCH_VIEWS), problem.size_for(_SEARCH_PIXEL))
    found = _Search(model).run(_body(problem, rough), after_move)
    if len(found.regions) > _FEW:
        return None
    model = Model(_thinned(problem, _FINAL_VIEWS), problem.size_for(_FINAL_PIXEL))
    # In the search, corners would have let one region pose as two.
    free = model.fit([replace(region, cornered=True) for region in found.regions], _STEPS)
    held = _admissible(model, free, problem.admissible)
    return Draft(held, free, model.values[0], model.usual_variance)


def warm_up(problem: Problem) -> None:
    """Compile the kernels, by one fit and one look for a further region."""
    model = Model(problem, problem.size_for(_SEARCH_PIXEL))
    fit = model.fit([_body(problem, None), _field(problem.centre)], steps=1)
    births = Births(model, Role.ATTENUATION)
    births.look_through(fit)
    births.best(fit)


def _field(centre: tuple[float, float]) -> Region:
    return Region.disc(Role.SOURCE, _FIELD_VALUE, centre, 0.9, _FIELD_SOFTNESS, outer=True)


def _thinned(problem: Problem, views: int) -> Problem:
    rank = problem.acquisition.ranks()
    return problem.at_views(rank * views % len(rank) < views)


def _body(problem: Problem, rough: Array | None) -> Region:
    """Return the ellipse with a rough map's moments.

    Its dense parts count no more than its bulk.
    """
    if rough is None:
        value = (problem.admissible[0] + problem.admissible[-1]) / 2
        return Region.disc(Role.ATTENUATION, value, problem.centre, _BODY_RADIUS, outer=True)
    grid, excess = Grid(len(rough), problem.grid.width), rough - problem.admissible[0] + 1e-9
    bulk = float(np.average(excess, weights=excess))
    inside, (x, y) = (excess / bulk).clip(0.2, 0.6) - 0.2, grid.centres()
    inside = inside / inside.sum()
    centre = float((inside * x).sum()), float((inside * y).sum())
    x, y = x - centre[0], y - centre[1]
    xx, xy, yy = ((inside * product).sum() for product in (x * x, x * y, y * y))
    xx, yy = xx + grid.pixel**2, yy + grid.pixel**2
    area = np.sqrt(xx * yy - xy**2)
    value = problem.admissible[0] + bulk
    body = Region.disc(Role.ATTENUATION, value, centre, 2 * np.sqrt(area), outer=True)
    norm = np.sqrt(area * (xx + yy + 2 * area))
    body.parameters[[STRETCH, SHEAR]] = (xx - yy) / 2 / norm, xy / norm
    # Until its inclusions are found, a free body often shrinks, or wraps itself around them.
    return replace(body, anchor=body.parameters)


def _admissible(model: Model, fit: Fit, values: Array) -> Fit:
    """Refit with each attenuation region held at its nearest admissible value."""
    prior, held = model.prior(fit.regions), fit.attenuation_values
    prior.lower[held] = prior.upper[held] = values[nearest_labels(fit.posterior.x[held], values)]
    return model.fit(fit.regions, _STEPS, prior=prior)


def _without(fit: Fit, gone: Sequence[Region]) -> list[Region]:
    return [region for region in fit.regions if all(region is not other for other in gone)]


class _Search:
    def __init__(self, model: Model) -> None:
        self._model, self._births = model, [Births(model, image) for image in Role]
        self._tried: list[tuple[Region, ...]] = []

    def run(self, body: Region, after_move: Callable[[], None]) -> Fit:
        model = self._model
        fit = self._grown_afresh([body, _field(model.centre)])
        body = replace(fit.regions[0], anchor=None, cornered=True)
        fit = self._grown_afresh([body, *fit.regions[1:]])
        while len(fit.regions) < MOST_REGIONS or fit.posterior.variance < _HOPELESS:
            fit = model.fit(fit.regions, _STEPS)
            for other in self._moves(fit):
                after_move()
                if other.cost < fit.cost - _CLEAR_GAIN:
                    fit = other
                    break
            else:
                break
        return fit

    def _grown_afresh(self, regions: list[Region]) -> Fit:
        fit = self._model.fit(regions, _STEPS)
        for births in self._births:
            births.look_through(fit)
        return self._grown(fit, Role.ATTENUATION)

    def _grown(self, fit: Fit, image: Role) -> Fit:
        """Add regions to each image in turn, from this one on, until neither gains."""
        failures = 0
        while failures < 2 and len(fit.regions) < MOST_REGIONS:
            failures += 1
            if born := self._births[image].best(fit):
                trial = self._model.fit([*fit.regions, born], _STEPS, fit.cost)
                if trial.cost < fit.cost:
                    fit, failures = trial, 0
            image = image.other
        return fit

    def _moves(self, fit: Fit) -> Iterator[Fit]:
        """Yield splits, and then removals, newest first.

        A removal's gap is first filled from the other image.

        A move is not tried again on regions in about the same places.
        """
        inner = [region for region in reversed(fit.regions) if not region.outer]
        for whole in inner if len(fit.regions) < MOST_REGIONS else ():
            if self._is_new((whole, whole)):
                within = [r for r in inner if r.image == whole.image and whole.holds(r.centre)]
                yield self._model.fit([*_without(fit, within), *whole.halves()], _STEPS, fit.cost)
        pairs = itertools.combinations(inner, 2)
        near = [pair for pair in pairs if math.dist(pair[0].centre, pair[1].centre) < _NEIGHBOURS]
        for gone in filter(self._is_new, [*zip(inner), *near]):
            fewer = self._model.fit(_without(fit, gone), _STEPS_AFTER_REMOVAL)
            yield fewer
            yield self._grown(fewer, max(region.image for region in gone).other)

    def _is_new(self, move: tuple[Region, ...]) -> bool:
        """Tell whether to try a move on these regions, which then counts as tried."""

        def alike(one: Region, other: Region) -> bool:
            return one.image == other.image and math.dist(one.centre, other.centre) < _SAME_PLACE

        same = (len(old) == len(move) and all(map(alike, old, move)) for old in self._tried)
        if self._model.steps > _BUDGET or any(same):
            return False
        self._tried.append(move)
        return True
