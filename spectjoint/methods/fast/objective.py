"""What one round of the fast method minimises, in natural units."""

import numpy as np

from spectjoint.arrays import Array
from spectjoint.methods.fast.recipes import Edges, Recipe
from spectjoint.methods.problem import Level, Problem
from spectjoint.methods.weights import Weights, richness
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
_SHARPEN = 0.1  # richer data is blurred less, by this power
_PLAIN_BOUNDARY = 7.0  # the TV of a simple object, per unit of the admissible range
_LAYER = 0.04  # a layer thinner than this counts as thin
_WALL, _MIDDLE = 0.2, 0.26  # lungs are not expected this near a body's skin, or its centre


class Setting:
    """A level, with what every round on it needs."""

    def __init__(self, problem: Problem, recipe: Recipe, level: Level) -> None:
        self.problem, self.recipe, self.level = problem, recipe, level
        self.values, self.pixel = problem.admissible, level.grid.pixel
        self.span = float(self.values[-1] - self.values[0])
        self.free_source = problem.known_source is None
        self.free_attenuation = problem.attenuation_is_free
        self.sharpness = richness(problem) ** _SHARPEN
        self.lung_room = self._density_slope = None
        if problem.body is not None and self.free_attenuation and self.free_source:
            from scipy import ndimage

            inside = problem.body[1] > self.values[0]
            depth = ndimage.distance_transform_edt(inside) * problem.grid.pixel
            x, y = problem.grid.centres()
            off_centre = np.hypot(x - x[inside].mean(), y - y[inside].mean())
            room = np.minimum(depth / _WALL, off_centre / _MIDDLE)
            self.lung_room = average_to(np.clip(room - 1, -1, 1), level.grid.size)
            self._tissue = f32(problem.soft_tissue)
            whole = average_to(inside.astype(float), level.grid.size) > 0.999
            self._density_slope = (whole * recipe.density / self._tissue).astype(f32)

    def source(self, x: Array) -> Array:
        """f. In a body, x[1] is activity per unit of density, which varies less."""
        return x[1] if self._density_slope is None else x[1] * self._density(x[0])

    def _density(self, a: Array) -> Array:
        return 1 - self._density_slope * np.maximum(self._tissue - a, 0)

    def misfit(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.level.misfit(x[0], self.source(x))
        if self._density_slope is not None:
            gradient[0] += gradient[1] * x[1] * self._density_slope * (x[0] <= self._tissue)
            gradient[1] *= self._density(x[0])
        return value, gradient


class Round:
    """The objective at one point of the schedule, steered by the iterate `x` that it starts from.

    `progress` runs from 0 to 1, and is None in the opening round.
    """

    def __init__(
        self, setting: Setting, weights: Weights, progress: float | None, x: Array
    ) -> None:
        self.setting, self.terms, self._progress = setting, dict[str, float](), progress
        recipe, pixel = setting.recipe, setting.pixel
        self._relative = recipe.prior != "tv"
        self._alpha = weights.alpha * recipe.multibang.at(progress)
        self._curvature = weights.eta / pixel * recipe.curvature.at(progress)
        a, u = x[0] / f32(setting.span), divide_by_mean(x[1], pixel**2 / _OBJECT_AREA)[1]
        if setting.free_source:
            self._source_tv = self._variation(u, recipe.source, weights.eta, 1.0)
        if setting.free_attenuation:
            weight = weights.lambda_ * self._relief(a)
            self._attenuation_tv = self._variation(a, recipe.attenuation, weight, setting.span)
            self._tilt = f32(weights.lambda_ * pixel) * self._pulls(a, u, self._attenuation_tv[0])

    def _variation(
        self, guide: Array, edges: Edges, weight: float, size: float
    ) -> tuple[Array, float, float]:
        """The metric, weight and smoothing of a steered TV on an image of typical `size`."""
        progress, pixel = self._progress, self.setting.pixel
        if progress is None:
            metric = unsteered(len(guide))
        else:
            sigma = edges.blur.at(progress) / self.setting.sharpness / pixel
            knee = edges.knee.at(progress) * pixel
            metric = steer(guide, sigma, edges.spread / pixel, knee, edges.power, edges.floor)
        smoothing = (edges.rounding.at(progress) * pixel * size) ** 2
        return metric, weight * edges.share.at(progress), smoothing

    def _relief(self, a: Array) -> float:
        """An object that has shown much boundary is charged less for each piece of it."""
        power, pixel = self.setting.recipe.intricacy * (self._progress or 0), self.setting.pixel
        length = total_variation(blur(a, _LAYER / 2 / pixel), 0) * pixel if power else 0.0
        return float(max(length / _PLAIN_BOUNDARY, 1) ** -power)

    def _pulls(self, a: Array, u: Array, metric: Array) -> Array:
        """A linear cost on each pixel's attenuation, which offsets what TV gets wrong."""
        setting, recipe, pulls = self.setting, self.setting.recipe, np.zeros_like(a)
        fading = max(1 - 2 * (self._progress or 0), 0)
        if fading and recipe.lift:  # TV drains attenuation while the source is still vague
            pulls -= fading * recipe.lift * np.clip(2 * blur(u, 0.05 / setting.pixel), 0, 1)
        if fading and setting.lung_room is not None:  # and would rather have no lungs at all
            pulls += fading * recipe.lungs * setting.lung_room
        if self._progress is not None and recipe.contrast:  # and smears thin, dense layers
            detail = blur(a, 0.3 * _LAYER / setting.pixel) - blur(a, _LAYER / setting.pixel)
            on_edge = np.pad(2 - metric[0] - metric[1], (0, 1), mode="edge")
            pulls -= recipe.contrast * detail * on_edge
        return pulls

    def __call__(self, x: Array) -> tuple[float, Array]:
        setting = self.setting
        misfit, gradient = setting.misfit(x)
        terms = {"misfit": misfit, "multibang": 0.0, "attenuation_tv": 0.0, "source_tv": 0.0}
        tilt = 0.0
        if setting.free_attenuation:
            terms["attenuation_tv"] = steered_variation(x[0], *self._attenuation_tv, gradient[0])
            if self._alpha:
                terms["multibang"] = multibang(x[0], setting.values, self._alpha, gradient[0])
            tilt = linear(x[0], self._tilt, gradient[0])
        if setting.free_source:
            terms["source_tv"] = self._source_penalty(x[1], gradient[1])
        self.terms = terms
        return sum(terms.values()) + tilt, gradient

    def _source_penalty(self, source: Array, gradient: Array) -> float:
        """On the source over its mean, since a penalty on f itself pays for a dim source."""
        if not self._relative:
            return self._roughness(source, gradient)
        share = self.setting.pixel**2 / _OBJECT_AREA
        mean, ratio, by_ratio = divide_by_mean(source, share)
        value = self._roughness(ratio, by_ratio)
        add_relative_gradient(ratio, by_ratio, mean, share, gradient)
        return value

    def _roughness(self, image: Array, gradient: Array) -> float:
        value = steered_variation(image, *self._source_tv, gradient)
        if self._curvature:
            smoothing = (self.setting.recipe.curvature_rounding * self.setting.pixel**2) ** 2
            value += curvature(image, self._curvature, smoothing, gradient)
        return value
