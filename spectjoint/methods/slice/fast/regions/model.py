"""What regions project to, and the fit of their parameters to the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import long_kernel
from spectjoint.lanes import LANES, load, store
from spectjoint.methods.slice.fast.regions.painting import Layout, Strokes, paint
from spectjoint.methods.slice.fast.regions.region import VALUE, Region, Role
from spectjoint.methods.slice.problem import Level, Problem
from spectjoint.optim import gauss_newton
from spectjoint.optim.gauss_newton import Posterior, Prior
from spectjoint.physics.projector import ShearProjector

f32 = np.float32
MOST_REGIONS = 13
_REGION_COST = 8.0  # −2·log of the prior odds for one more region
_SHARPEN = 0.13  # half the variance, in pixels², by which painting and projecting blur too much
_MODEL_ERROR = 0.18  # share of the signal, per unit of pixel width, that right regions miss
_STALE_STEPS = 3  # for which the pixels' sensitivities are kept


@dataclass(frozen=True)
class Fit:
    """A set of regions whose parameters have been fitted to the data."""

    regions: tuple[Region, ...]
    posterior: Posterior

    @property
    def cost(self) -> float:
        return self.posterior.cost + _REGION_COST * len(self.regions)

    @property
    def attenuation_values(self) -> Array:
        """Return where the regions' attenuations stand among the parameters."""
        layout = Layout.of(self.regions)
        return layout.starts[:-1][layout.images == Role.ATTENUATION] + VALUE


class Model:
    """A problem in natural units, on a grid of `size` pixels with about one bin to a pixel."""

    def __init__(self, problem: Problem, size: int) -> None:
        level = Level(problem, size, 1 / problem.variance, exact=False, bins_per_pixel=0.85)
        assert isinstance(level.projector, ShearProjector)
        self.grid, self._projector = level.grid, level.projector
        self.values = float(problem.admissible[0]), float(problem.admissible[-1])
        self.centre, self.steps = problem.centre, 0
        measured, weight, background = np.moveaxis(level.target.rays, -1, 0)
        rays = self._projector.acquisition
        # Rays that miss the grid's inscribed circle by far would only cost time.
        near = np.abs(rays.distances()).min(axis=0) < 0.55 * self.grid.width
        self._kept = np.flatnonzero(np.broadcast_to(near, rays.shape))
        self._data = (measured - background).astype(f32)
        self._scale = np.sqrt(weight / (measured if problem.poisson else 1)).astype(f32)
        signal = float(np.square(self._data * self._scale).ravel()[self._kept].mean())
        self.usual_variance = 1 + (_MODEL_ERROR * self.grid.pixel) ** 2 * signal  # of a right fit
        self._sharpen = f32(_SHARPEN * min(self.grid.pixel / rays.bin_width, 1.3) ** 2)
        self._rows, self._taps = self._footprints(near)
        self.images = np.zeros((2, *self.grid.shape), f32)
        self._strokes = Strokes.buffers_for(MOST_REGIONS, self.grid)

    def _footprints(self, near: Array) -> tuple[Array, Array]:
        """Return each pixel's first of three residuals in each view, and a quadratic spline."""
        rays, (x, y) = self._projector.acquisition, self.grid.centres()
        omega, first, count = np.radians(rays.angles), near.argmax(), np.count_nonzero(near)
        across = y.reshape(-1, 1) * np.cos(omega) - x.reshape(-1, 1) * np.sin(omega)
        place = (across - rays.distances()[:, first]) / rays.bin_width
        nearest = np.rint(place).clip(1, count - 2)
        rows = (nearest - 1 + count * np.arange(len(omega))).astype(np.int32)
        away = np.abs((place - nearest)[..., None] - np.arange(-1, 2))
        spline = np.where(away < 0.5, 0.75 - away**2, np.maximum(1.5 - away, 0) ** 2 / 2)
        scale = self._scale.ravel()[self._kept][rows[..., None] + np.arange(3)]
        return rows, (spline * scale * self.grid.pixel**2 / rays.bin_width).astype(f32)

    def residual(self, parameters: Array, layout: Layout) -> Array:
        """Return the data less the model, in units of the noise. Leave the regions in `images`."""
        self.images[0], self.images[1] = self.values[0], 0
        paint(parameters, *layout, self.grid.pixel, self.images, *self._strokes)
        model = self._projector.forward(*self.images)
        model[:, 1:-1] -= self._sharpen * (model[:, 2:] + model[:, :-2] - 2 * model[:, 1:-1])
        return ((self._data - model) * self._scale).ravel()[self._kept]

    def sensitivity(self) -> Array:
        return self._projector.sensitivity(*self.images)

    def jacobian(self, layout: Layout, sensitivity: Array) -> Array:
        """Return the Jacobian of the last residual's model, as (blocks, rays, LANES)."""
        result = np.zeros((layout.starts[-1] // LANES, len(self._kept), LANES), f32)
        _project_strokes(*layout, *self._strokes, sensitivity, self._rows, self._taps, result)
        return result

    def response(self, image: int, pixels: Array, cover: Array, sensitivity: Array) -> Array:
        """Return the data's response to LANES patterns in one image, given as (pixels, LANES)."""
        result = np.zeros((len(self._kept), LANES), f32)
        _project_patterns(pixels, cover, sensitivity[image], self._rows, self._taps, result)
        return result

    def prior(self, regions: Sequence[Region]) -> Prior:
        return Prior(*np.hstack([region.prior(self.centre, self.values) for region in regions]))

    def fit(
        self,
        regions: Sequence[Region],
        steps: int,
        to_beat: float = math.inf,
        prior: Prior | None = None,
    ) -> Fit:
        """Fit the regions. Without a prior of their own, large ones first go beneath small ones."""
        if prior is None:
            regions = sorted(regions, key=lambda region: (region.image, not region.large))
        layout, first_step, sensitivity = Layout.of(regions), self.steps, np.empty(0)

        def jacobian() -> Array:
            nonlocal sensitivity
            if (self.steps - first_step) % _STALE_STEPS == 0:
                sensitivity = self.sensitivity()
            self.steps += 1
            return self.jacobian(layout, sensitivity)

        found = gauss_newton.fit(
            lambda parameters: self.residual(parameters, layout),
            jacobian,
            np.concatenate([region.parameters for region in regions]),
            prior or self.prior(regions),
            steps,
            to_beat - _REGION_COST * len(regions),
        )
        parts = zip(regions, layout.starts, layout.starts[1:], strict=False)
        return Fit(tuple(replace(old, parameters=found.x[i:j]) for old, i, j in parts), found)


@long_kernel
def _project_strokes(
    starts: Array,
    images: Array,
    ends: Array,
    pixels: Array,
    cover: Array,
    slopes: Array,
    sensitivity: Array,
    rows: Array,
    taps: Array,
    jacobian: Array,
) -> None:
    """Project from the top region down, since each shows only through those above it."""
    showing = np.ones(sensitivity.shape[:2], f32)
    for region in range(len(images) - 1, -1, -1):
        image, first = images[region], starts[region] // LANES
        for stroke in range(ends[region], ends[region + 1]):
            pixel = pixels[stroke]
            share = showing[image, pixel]
            showing[image, pixel] *= 1 - cover[stroke]
            # Well inside a region only its value matters, which is in its first block.
            blocks = 1 if cover[stroke] == 1 else starts[region + 1] // LANES - first
            for block in range(blocks if share else 0):
                slope = share * load(slopes, LANES * (2 * stroke + block))
                for view in range(rows.shape[1]):
                    seen = sensitivity[image, pixel, view] * slope
                    place = LANES * ((first + block) * jacobian.shape[1] + rows[pixel, view])
                    for tap in range(3):
                        at = place + LANES * tap
                        store(jacobian, at, load(jacobian, at) + taps[pixel, view, tap] * seen)


@long_kernel
def _project_patterns(
    pixels: Array, cover: Array, sensitivity: Array, rows: Array, taps: Array, result: Array
) -> None:
    for number in range(len(pixels)):
        pixel, pattern = pixels[number], load(cover, LANES * number)
        for view in range(rows.shape[1]):
            seen = sensitivity[pixel, view] * pattern
            for tap in range(3):
                at = LANES * (rows[pixel, view] + tap)
                store(result, at, load(result, at) + taps[pixel, view, tap] * seen)
