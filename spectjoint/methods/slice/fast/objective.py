"""What one round of the fast method minimises, in natural units."""

import numpy as np

from spectjoint.arrays import Image, ImagePair
from spectjoint.methods.result import Terms
from spectjoint.methods.slice.fast.recipes import Edges, Recipe
from spectjoint.methods.slice.problem import Level, Problem
from spectjoint.methods.weights import Weights
from spectjoint.optim.curvature import curvature
from spectjoint.optim.filters import blur
from spectjoint.optim.linear import linear
from spectjoint.optim.multibang import multibang
from spectjoint.optim.relative import add_relative_gradient, divide_by_mean
from spectjoint.optim.steering import steer, steered_variation, unsteered
from spectjoint.optim.variation import total_variation
from spectjoint.physics.resample import average_to

f32 = np.float32
_OBJECT_AREA = 2.5  # the source's mean is its integral over this
# Shares of the weights. Edges form while they are weak, and α comes last or pixels would lock.
_OPENING_SHARE, _FIRST_SHARE, _FIRST_ALPHA_SHARE = 0.28, 0.5, 0.035
_LEAST_CURVATURE = 8.0  # mean sources per length²: below it, the Hessian costs as its square
_BOUNDARY_BLUR = 0.02  # length: finer wiggles do not count as boundary
_WALL, _MIDDLE = 0.2, 0.26  # lengths: lungs are not expected this near the skin, or the centre


class SliceModel:
    """The problem on one grid, with what every round on that grid needs.

    Its unknowns are the attenuation and the uptake. In a body the uptake is activity per unit of
    density, which varies less than the source; elsewhere it is the source.
    """

    def __init__(self, problem: Problem, recipe: Recipe, level: Level) -> None:
        self.recipe, self.level = recipe, level
        self.values, self.pixel = problem.admissible, level.grid.pixel
        self.span = float(self.values[-1] - self.values[0])
        self.free_source = problem.known_source is None
        self.free_attenuation = problem.attenuation_is_free
        self.lung_zone = self._density_slope = None
        if problem.body is not None and self.free_attenuation and self.free_source:
            from scipy import ndimage

            inside = problem.body[1] > self.values[0]
            depth = ndimage.distance_transform_edt(inside) * problem.grid.pixel
            x, y = problem.grid.centres()
            off_centre = np.hypot(x - x[inside].mean(), y - y[inside].mean())
            clearance = np.minimum(depth / _WALL, off_centre / _MIDDLE)
            self.lung_zone = average_to(np.clip(clearance - 1, -1, 1), level.grid.size).astype(f32)
            self._tissue = f32(problem.soft_tissue)
            whole = average_to(inside.astype(float), level.grid.size) > 0.999
            self._density_slope = (whole * recipe.density_share / self._tissue).astype(f32)

    def source(self, attenuation: Image, uptake: Image) -> Image:
        return uptake if self._density_slope is None else uptake * self._density(attenuation)

    def _density(self, attenuation: Image) -> Image:
        return 1 - self._density_slope * np.maximum(self._tissue - attenuation, 0)

    def misfit(self, attenuation: Image, uptake: Image) -> tuple[float, ImagePair]:
        value, gradient = self.level.misfit(attenuation, self.source(attenuation, uptake))
        if self._density_slope is not None:
            by_attenuation, by_source = gradient
            light = attenuation <= self._tissue
            by_attenuation += by_source * uptake * self._density_slope * light
            by_source *= self._density(attenuation)
        return value, gradient


class Round:
    """The objective at one point of the schedule, with its TV steered by `guide`.

    `progress` runs from 0 to 1, and is None in the opening round, which is not steered.
    """

    def __init__(
        self, model: SliceModel, weights: Weights, progress: float | None, guide: ImagePair
    ) -> None:
        self._model, self._progress = model, progress
        recipe, pixel, (attenuation, uptake) = model.recipe, model.pixel, guide
        share, self._alpha = _OPENING_SHARE, 0.0
        if progress is not None:
            share = _FIRST_SHARE ** (1 - progress)
            self._alpha = weights.alpha * _FIRST_ALPHA_SHARE ** (1 - progress)
        self._curvature = weights.eta / pixel * recipe.curvature
        if model.free_source:
            relative = divide_by_mean(uptake, pixel**2 / _OBJECT_AREA)[1]
            metric = self._metric(relative, recipe.source)
            smoothing = (recipe.source.least_slope * pixel) ** 2
            self._source_tv = metric, share * weights.eta, smoothing
        if model.free_attenuation:
            relative = attenuation / f32(model.span)
            metric = self._metric(relative, recipe.attenuation)
            weight = share * weights.lambda_ * self._boundary_discount(relative)
            smoothing = (recipe.attenuation.least_slope * pixel * model.span) ** 2
            self._attenuation_tv = metric, weight, smoothing
        # TV would rather have no lungs at all, so they get a start that ends halfway.
        reward = recipe.lung_reward * max(1 - 2 * (progress or 0), 0) * weights.lambda_ * pixel
        self._lung_cost = None if model.lung_zone is None else f32(reward) * model.lung_zone

    def _metric(self, guide: Image, edges: Edges) -> Image:
        if self._progress is None:
            return unsteered(len(guide))
        pixel = self._model.pixel
        sigma, tensor_sigma = edges.blur / pixel, edges.tensor_blur / pixel
        return steer(guide, sigma, tensor_sigma, edges.knee * pixel, edges.power, edges.floor)

    def _boundary_discount(self, attenuation: Image) -> float:
        """An object that has shown much boundary is charged less for each piece of it."""
        plain, pixel = self._model.recipe.plain_boundary, self._model.pixel
        if not (plain and self._progress):
            return 1.0
        length = total_variation(blur(attenuation, _BOUNDARY_BLUR / pixel), 0) * pixel
        return float(max(length / plain, 1) ** -self._progress)

    def __call__(self, images: ImagePair) -> tuple[float, ImagePair]:
        terms, gradient = self.terms(images)
        value = sum(terms)
        if self._lung_cost is not None:
            (attenuation, _), (by_attenuation, _) = images, gradient
            value += linear(attenuation, self._lung_cost, by_attenuation)
        return value, gradient

    def terms(self, images: ImagePair) -> tuple[Terms, ImagePair]:
        """Return the terms that last to the end of the schedule, and the gradient of their sum."""
        model, (attenuation, uptake) = self._model, images
        misfit, gradient = model.misfit(attenuation, uptake)
        by_attenuation, by_uptake = gradient
        bang = attenuation_tv = source_tv = 0.0
        if model.free_attenuation:
            attenuation_tv = steered_variation(attenuation, *self._attenuation_tv, by_attenuation)
            if self._alpha:
                bang = multibang(attenuation, model.values, self._alpha, by_attenuation)
        if model.free_source:
            source_tv = self._source_penalty(uptake, by_uptake)
        return Terms(misfit, bang, attenuation_tv, source_tv), gradient

    def _source_penalty(self, source: Image, gradient: Image) -> float:
        """Penalise the source over its mean, since a penalty on f itself pays for a dim source."""
        if self._model.recipe.prior == "tv":
            return self._roughness(source, gradient)
        share = self._model.pixel**2 / _OBJECT_AREA
        mean, ratio, by_ratio = divide_by_mean(source, share)
        value = self._roughness(ratio, by_ratio)
        add_relative_gradient(ratio, by_ratio, mean, share, gradient)
        return value

    def _roughness(self, image: Image, gradient: Image) -> float:
        value = steered_variation(image, *self._source_tv, gradient)
        if self._curvature:
            smoothing = (_LEAST_CURVATURE * self._model.pixel**2) ** 2
            value += curvature(image, self._curvature, smoothing, gradient)
        return value
