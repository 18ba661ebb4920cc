"""What a method is given: one slice's data, in the user's units, rescaled or on a coarser grid."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spectjoint.arrays import Array, Image, ImagePair, Sinogram
from spectjoint.physics import noise
from spectjoint.physics.geometry import Acquisition, Grid
from spectjoint.physics.projector import Projector, ShearProjector, Target
from spectjoint.physics.resample import average_to

# Noise-free data still differs from any pixel model by about this share of its size.
_LEAST_NOISE = 0.003
_MOST_GROWTH = 2.25  # of the variance, from neighbouring to alternate bins: noise has 1, a kink 4
_FEWEST_BINS = 6  # for second differences of alternate bins
_FEWEST_COUNTS = 10  # fewer are strays
_LEVELS = 1024  # from zero to the data's size; their spacing is well under the least noise


@dataclass(frozen=True)
class Problem:
    """One sinogram with its geometry, and what is known of its attenuation and its source."""

    grid: Grid
    acquisition: Acquisition
    sinogram: Sinogram
    admissible: Array  # sorted
    poisson: bool = False
    background: Sinogram | float = 0.0  # expected scatter
    body: Array | None = None  # (2, size, size): the lowest and highest a that an outline allows
    known_attenuation: Image | None = None
    known_source: Image | None = None
    ray_weights: Sinogram | float = 1.0  # in the misfit

    def rounded(self) -> "Problem":
        """Drop the data's last digits, which its unit and its file format change.

        A label on a knife's edge would otherwise fall either way with them.
        """
        size = noise.root_mean_square(self.sinogram)
        root = np.rint(np.sqrt(np.abs(self.sinogram) / size) * _LEVELS) / _LEVELS
        return replace(self, sinogram=np.sign(self.sinogram) * root**2 * size)

    def at_views(self, chosen: Array) -> "Problem":
        """`chosen` is a mask of the views."""

        def part(values: Array | float) -> Array | float:
            return values[chosen] if isinstance(values, np.ndarray) else values

        angles = tuple(np.array(self.acquisition.angles)[chosen].tolist())
        return replace(
            self,
            acquisition=replace(self.acquisition, angles=angles),
            sinogram=self.sinogram[chosen],
            background=part(self.background),
            ray_weights=part(self.ray_weights),
        )

    @property
    def primary(self) -> Sinogram:
        """Return the data without its scatter."""
        return self.sinogram - self.background

    @cached_property
    def variance(self) -> float:
        """Return the misfit per ray of noise alone: σ², or for counts variance over mean."""
        size = noise.root_mean_square(self.sinogram)
        if self.poisson:
            return max(noise.poisson_dispersion(self.sinogram), _LEAST_NOISE**2 * size)
        return max(noise.gaussian_sigma(self.sinogram), _LEAST_NOISE * size) ** 2

    @property
    def shows_noise(self) -> bool:
        """Tell whether `variance` measures noise, and not the object's edges or its own floor.

        Noise differs as much between every other bin as between neighbours. An object's
        projections differ several times as much.
        """
        size, bins = noise.root_mean_square(self.sinogram), self.acquisition.bins
        floor = _LEAST_NOISE**2 * (size if self.poisson else size**2)
        if bins < _FEWEST_BINS or self.variance < 2 * floor:
            return False
        alternate = np.concatenate([self.sinogram[:, : bins - 1 : 2], self.sinogram[:, 1::2]])
        return replace(self, sinogram=alternate).variance < _MOST_GROWTH * self.variance

    @property
    def information(self) -> float:
        """Return the squared ratio of signal to noise, summed over the rays."""
        signal = self.primary**2 / (np.maximum(self.sinogram, self.variance) if self.poisson else 1)
        return float(signal.sum()) / self.variance

    @property
    def is_empty(self) -> bool:
        """Tell whether the data's sum is no more than its noise could give."""
        total = float(self.primary.sum())
        if total <= 0 or self.poisson:
            return total <= _FEWEST_COUNTS * self.variance
        return total < 4 * math.sqrt(self.variance * self.sinogram.size)

    @cached_property
    def radius(self) -> float:
        """Return the object's radius: from its outline, or else from its projections' width."""
        if self.body is not None and (inside := self.body[1] > self.admissible[0]).any():
            return math.sqrt(np.count_nonzero(inside) / math.pi) * self.grid.pixel
        position, data = self.acquisition.positions(), self.primary
        mass, moment, second = ((data * position**power).sum(axis=1) for power in range(3))
        centred = second[mass > 0] - moment[mass > 0] ** 2 / mass[mass > 0]
        return math.sqrt(3 * max(centred.sum(), 0) / max(mass[mass > 0].sum(), 1e-300))

    @property
    def centre(self) -> tuple[float, float]:
        """Return x and y of the point that the projections' centroids fit best."""
        omega, data = np.radians(self.acquisition.angles), self.primary
        normal = np.stack([-np.sin(omega), np.cos(omega)])
        moments = (data * self.acquisition.distances()).sum(axis=1)
        mass = (normal[:, None] * normal * np.abs(data.sum(axis=1))).sum(axis=-1)
        x, y = np.linalg.lstsq(mass, (normal * moments).sum(axis=1), rcond=0.01)[0].tolist()
        return x, y

    def size_for(self, pixel: float) -> int:
        """Return the size of a grid with such pixels, and no finer than the problem's own."""
        return min(round(self.grid.width / pixel), self.grid.size)

    @cached_property
    def bounds(self) -> Array:
        """Return lowest and highest values, as (2, 2, size, size): each bound of a, then of f."""
        bounds = np.zeros((2, 2, *self.grid.shape))
        bounds[0, 0], bounds[1, 0], bounds[1, 1] = self.admissible[0], self.admissible[-1], np.inf
        if self.body is not None:
            bounds[:, 0] = self.body
        if self.known_attenuation is not None:
            bounds[:, 0] = self.known_attenuation
        if self.known_source is not None:
            bounds[:, 1] = self.known_source
        return bounds

    @property
    def soft_tissue(self) -> float:
        """Return the attenuation of a body's rim, which is the highest of its lower bounds."""
        return float(self.bounds[0, 0].max())

    @property
    def attenuation_is_free(self) -> bool:
        return bool((self.bounds[0, 0] < self.bounds[1, 0]).any())


@dataclass(frozen=True)
class Units:
    """The length and the data value, in the user's units, that a method treats as 1."""

    length: float
    data: float

    @property
    def attenuation(self) -> float:
        return 1 / self.length

    @property
    def source(self) -> float:
        return self.data / self.length

    @staticmethod
    def natural(problem: Problem) -> "Units":
        """Return units in which the object's radius is 0.9 and its source is of order 1."""
        width = problem.grid.width
        length = min(max(problem.radius / 0.9, width / 8), width / 2)
        per_view = problem.primary.sum(axis=1).mean() * problem.acquisition.bin_width
        return Units(length, float(per_view) / length / 1.4)

    def misfit(self, problem: Problem) -> float:
        return self.data if problem.poisson else self.data**2

    def apply(self, problem: Problem) -> Problem:
        def divided(image: Array | None, unit: float) -> Array | None:
            return None if image is None else image.astype(float) / unit

        rays = problem.acquisition
        pivot = rays.pivot[0] / self.length, rays.pivot[1] / self.length
        return Problem(
            Grid(problem.grid.size, problem.grid.width / self.length),
            replace(
                rays,
                bin_width=rays.bin_width / self.length,
                offset=rays.offset / self.length,
                pivot=pivot,
            ),
            problem.sinogram.astype(float) / self.data,
            problem.admissible / self.attenuation,
            problem.poisson,
            problem.background / self.data,
            divided(problem.body, self.attenuation),
            divided(problem.known_attenuation, self.attenuation),
            divided(problem.known_source, self.source),
            problem.ray_weights,
        )

    def restore(self, images: ImagePair) -> tuple[Image, Image]:
        """Return attenuation and source in the user's units."""
        attenuation, source = images.astype(float)
        return attenuation * self.attenuation, source * self.source


class Level:
    """A problem on a grid of `size` pixels, with its misfit times `weight`.

    A level that is not `exact` has the quicker projector.
    """

    def __init__(
        self,
        problem: Problem,
        size: int,
        weight: float = 1.0,
        exact: bool = True,
        bins_per_pixel: float = 2.0,
    ) -> None:
        self.grid = Grid(size, problem.grid.width)
        self.coarseness = problem.grid.size / size
        rays = problem.acquisition
        # With more than about two bins to a pixel, a coarse grid fits its own model error.
        merged = min(
            max(1, int(self.grid.pixel / rays.bin_width / bins_per_pixel + 0.5)), rays.bins
        )
        bins = rays.bins // merged

        def merge(values: Array | float) -> Array:
            kept = np.broadcast_to(values, rays.shape)[:, : bins * merged]
            return kept.reshape(-1, bins, merged).mean(axis=-1)

        centre = float(rays.positions()[: bins * merged].mean())
        self.projector = (Projector if exact else ShearProjector)(
            self.grid, replace(rays, bins=bins, bin_width=rays.bin_width * merged, offset=centre)
        )
        # One count added to both sides keeps the deviance finite where the model is zero.
        shift = problem.variance / merged if problem.poisson else 0.0
        ray_weights = merge(problem.ray_weights)
        self.target = Target.of(
            merge(problem.sinogram * problem.ray_weights) / ray_weights + shift,
            poisson=problem.poisson,
            weight=weight * merged * ray_weights,
            background=merge(problem.background) + shift,
        )
        # The misfit that merging hides is added back, so that levels can be compared.
        means = np.repeat(self.target.rays[..., 0] - shift, merged, axis=1)
        squares = (problem.sinogram[:, : bins * merged] - means) ** 2
        self._hidden = weight * float((squares / (means + shift if problem.poisson else 1)).sum())
        unbounded = np.isinf(problem.bounds)
        bounds = average_to(np.where(unbounded, 0, problem.bounds), size).astype(np.float32)
        bounds[unbounded.any(axis=(2, 3))] = np.inf
        self.lower, self.upper = np.minimum(*bounds), bounds[1]

    def misfit(self, attenuation: Image, source: Image) -> tuple[float, ImagePair]:
        value, gradient = self.projector.misfit(attenuation, source, self.target)
        return value + self._hidden, gradient
