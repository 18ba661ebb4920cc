"""What a search found, and whether it is to be believed."""

from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array, ImagePair
from spectjoint.lanes import LANES
from spectjoint.methods.slice.fast.regions.model import Fit
from spectjoint.methods.slice.fast.regions.painting import painted
from spectjoint.methods.slice.fast.regions.region import SOFTNESS, Role
from spectjoint.optim.dense import whiten
from spectjoint.optim.multibang import nearest_labels
from spectjoint.physics.geometry import Grid

_MOST_FOR_VALUES = 25.0  # that admissible values may add to the cost; right regions add about 5
_WORST_FIT = 1.25  # times the χ² that noise and the pixels explain
_SOFT = 0.008  # an edge whose half-width is 9% of the radius


@dataclass(frozen=True)
class Draft:
    """The regions that a search ended with."""

    fit: Fit  # with admissible values
    free: Fit  # before they were imposed
    air: float
    usual_variance: float

    @property
    def accepted(self) -> bool:
        """The values were fitted freely, so that they come out admissible is a real test."""
        admissible = self.fit.cost - self.free.cost < _MOST_FOR_VALUES
        return admissible and self._fits(self.fit)

    @property
    def smooth(self) -> bool:
        """Tell whether the source fades out, rather than ending at an edge."""
        field = next(region for region in self.fit.regions if region.image == Role.SOURCE)
        return bool(field.parameters[SOFTNESS] > _SOFT)

    def _fits(self, fit: Fit) -> bool:
        return fit.posterior.variance < _WORST_FIT * self.usual_variance

    def images(self, grid: Grid) -> ImagePair:
        """Return attenuation and source, as (2, size, size)."""
        return np.maximum(painted(self.fit.regions, grid, self.air), 0)

    def shared_values(self, rough: Array) -> tuple[Array, Array] | None:
        """Return the values that regions of one class share, and their standard deviations.

        Classes are those of the `rough` values, whose lowest is kept.
        Return None if the regions disagree.
        """
        found, places = self.free.posterior, self.free.attenuation_values
        picked = np.zeros((len(found.x), LANES), np.float32)
        picked[places, np.arange(len(places))] = 1
        root = whiten(found.factor, picked)[:, : len(places)].astype(float)
        precision = np.linalg.inv((root[:, :, None] * root[:, None]).sum(axis=0))
        members = np.eye(len(rough))[nearest_labels(found.x[places], rough), 1:]
        if not members.any(axis=0).all() or not self._fits(self.free):
            return None
        own, covariance = found.x[places] - rough[0], np.linalg.inv(members.T @ precision @ members)
        shared = covariance @ members.T @ precision @ own
        misfit, values = own - members @ shared, rough[0] + np.append(0, shared)
        if misfit @ precision @ misfit >= _MOST_FOR_VALUES or (np.diff(values) <= 0).any():
            return None
        return values, np.sqrt(np.append(0, covariance.diagonal()))
