"""Where one more region would help most.

Each of some hundred discs is scored by the linearised fall in χ², with every parameter of the
present regions free to follow. So a hole scores well even where a hot spot now stands in for it.
"""

import numpy as np

from spectjoint.arrays import Array
from spectjoint.lanes import LANES
from spectjoint.methods.slice.fast.regions.model import Fit, Model
from spectjoint.methods.slice.fast.regions.painting import Layout
from spectjoint.methods.slice.fast.regions.region import Region, Role
from spectjoint.optim.dense import cross_product, transposed_times, whiten

_REACH = 0.75  # from the object's centre
# Radius, softness and spacing: small and large sharp discs, and in the source also a soft bump.
_SHARP = (0.12, 0.0, 0.11), (0.2, 0.0, 0.14)
_DISCS = {Role.ATTENUATION: _SHARP, Role.SOURCE: (*_SHARP, (0.2, 0.7, 0.14))}


class Births:
    """The discs that may become a new region of one image."""

    def __init__(self, model: Model, image: Role) -> None:
        self._model, self._image, discs = model, image, []
        for radius, softness, spacing in _DISCS[image]:
            steps = np.arange(-int(_REACH / spacing), int(_REACH / spacing) + 1) * spacing
            x, y = (axis.ravel() for axis in np.meshgrid(steps, steps))
            places = np.column_stack([x, y])[np.hypot(x, y) < _REACH] + model.centre
            discs += [(*place, radius, softness) for place in places]
        self._discs = np.array(discs + discs[: -len(discs) % LANES], np.float32)
        x, y = (axis.reshape(-1, 1).astype(np.float32) for axis in model.grid.centres())
        self._patterns, self._middles = [], []
        for at_x, at_y, radius, softness in self._discs.reshape(-1, LANES, 4).swapaxes(1, 2):
            distance = np.sqrt((x - at_x) ** 2 + (y - at_y) ** 2)
            width = np.sqrt(softness * radius**2 + model.grid.pixel**2)
            cover = (0.5 + (radius - distance) / (1.5 * width)).clip(0, 1)
            pixels = np.flatnonzero(cover.any(axis=1))
            self._patterns.append((pixels, cover[pixels]))
            self._middles += distance.argmin(axis=0).tolist()

    def look_through(self, fit: Fit) -> None:
        """Project the discs through this fit's attenuation, which later fits share roughly."""
        self._show(fit)
        model, sensitivity = self._model, self._model.sensitivity()
        columns = [model.response(self._image, *pair, sensitivity) for pair in self._patterns]
        self._columns = np.stack(columns)
        self._sizes = np.square(self._columns).sum(axis=1).ravel()

    def best(self, fit: Fit) -> Region | None:
        found, (low, high) = fit.posterior, self._model.values
        deviation = (high - low) / 2
        if self._image == Role.SOURCE:
            low, high, deviation = 0.0, np.inf, 1.0
        shared = whiten(found.factor, cross_product(found.jacobian, self._columns, False))
        own = self._sizes - np.square(shared).sum(axis=0) / found.variance
        curvature = np.maximum(own, 0) / found.variance + deviation**-2
        slope = transposed_times(self._columns, found.residual) / found.variance
        now = self._show(fit)[self._image].ravel()[self._middles]
        step = (now + slope / curvature).clip(low, high) - now
        gain = step * (2 * slope - step * curvature)
        best = gain.argmax()
        if not gain[best] > 0:
            return None
        x, y, radius, softness = self._discs[best].tolist()
        return Region.disc(self._image, now[best] + step[best], (x, y), radius, softness)

    def _show(self, fit: Fit) -> Array:
        self._model.residual(fit.posterior.x, Layout.of(fit.regions))
        return self._model.images
