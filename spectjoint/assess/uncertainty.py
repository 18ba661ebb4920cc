"""How much a result depends on its noise and on the method's own choices."""

from dataclasses import dataclass, replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import thread_map
from spectjoint.methods import fast, recipes
from spectjoint.methods.problem import Problem
from spectjoint.methods.result import Result, Stop, Watch, unwatched
from spectjoint.methods.weights import GivenWeights
from spectjoint.optim.multibang import nearest_labels

_RUNS = 8
_SHIFT = 1.4  # λ and η are moved this far in opposite directions
DISTRUST_ABOVE = 0.15


@dataclass(frozen=True)
class Uncertainty:
    image: Array  # for each pixel, the share of the runs that give it another label
    doubt: float  # the same over the object, as a share of its pixels

    @property
    def warnings(self) -> list[str]:
        if self.doubt <= DISTRUST_ABOVE:
            return []
        return [
            f"Do not trust this result: runs on resampled data disagree with over "
            f"{DISTRUST_ABOVE:.0%} of its labels. See uncertainty.png; more views, less noise or "
            "other admissible values may help."
        ]


def estimate(problem: Problem, result: Result, watch: Watch = unwatched) -> Uncertainty:
    """Draft the reconstruction again with its rays reweighted at random, and compare labels."""
    values, chosen = problem.admissible, result.chosen
    labels = nearest_labels(result.attenuation, values)
    if not problem.attenuation_is_free:
        return Uncertainty(np.zeros(labels.shape, np.float32), 0.0)
    (recipe,) = recipes.candidates(problem, chosen["source_prior"])

    def other_labels(number: int) -> Array:
        shift = _SHIFT ** (-1) ** number
        weights = GivenWeights(chosen["alpha"], chosen["lambda"] * shift, chosen["eta"] / shift)
        emphasis = np.random.default_rng(number).exponential(size=problem.sinogram.shape)
        run = fast.Run(replace(problem, emphasis=emphasis), recipe, fast.Settings(weights))
        run.draft()
        watch((number + 1) / _RUNS, lambda: replace(result, stop=Stop.INTERRUPTED))
        return nearest_labels(run.result().attenuation, values)

    others = np.stack(thread_map(other_labels, range(_RUNS)))
    differs = others != labels
    objects = np.count_nonzero((others > 0) | (labels > 0))
    doubt = np.count_nonzero(differs) / objects if objects else 1.0
    return Uncertainty(differs.mean(axis=0, dtype=np.float32), float(doubt))
