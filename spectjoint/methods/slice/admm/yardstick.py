"""A quick draft by `fast`, which tells `admm` what kind of source it has, and if it has collapsed.

Nothing in Algorithm 1 itself can: a collapsed map is admissible, and fits the data about as well.
"""

import numpy as np

from spectjoint.arrays import Image
from spectjoint.methods.slice import fast
from spectjoint.methods.slice.problem import Problem
from spectjoint.optim.multibang import nearest_labels
from spectjoint.physics.resample import average_to

_LEAST_AGREEMENT = 0.65  # of the object's labels
_FEWEST_ROUNDS = 8


class Yardstick:
    """The draft that a run of `admm` is compared with."""

    def __init__(self, problem: Problem, iterations: int | None) -> None:
        """A low cap on `admm`'s iterations shortens the draft too."""
        rounds = iterations and max(iterations, _FEWEST_ROUNDS)
        found = fast.draft(problem, fast.Settings(iterations=rounds)).result()
        self.images = np.stack([found.attenuation, found.source])
        self.smooth_source = found.chosen["source_prior"] == "smooth"
        self._attenuation, self._values = found.attenuation, problem.admissible

    def finds_collapsed(self, attenuation: Image) -> bool:
        """Tell whether the map is less dense than the draft, and has quite other labels."""
        draft = average_to(self._attenuation, len(attenuation))
        own, other = (nearest_labels(image, self._values) for image in (attenuation, draft))
        objects = np.count_nonzero((own > 0) | (other > 0))
        differs = np.count_nonzero((own == other) & (own > 0)) < _LEAST_AGREEMENT * objects
        return bool(differs and attenuation.sum() < draft.sum())
