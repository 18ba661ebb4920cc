"""How much a result depends on its noise, on the method's choices and on the admissible values."""

from dataclasses import dataclass, replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess.doubt import resampling_findings
from spectjoint.compiled import thread_map
from spectjoint.findings import Code, Finding
from spectjoint.methods.result import Result, Stop, Watch, unwatched
from spectjoint.methods.slice import fast
from spectjoint.methods.slice.problem import Problem
from spectjoint.methods.weights import GivenWeights
from spectjoint.optim.multibang import nearest_labels

_RUNS = 6
_SHIFT = 1.3  # λ and η are moved this far in opposite directions
_FACTORS = (1.0, 0.72, 1.4)  # tried on the admissible values
_LEAST_GAIN = 0.05  # of the objective


@dataclass(frozen=True)
class Uncertainty:
    """How repeated runs on a slice differ from its result."""

    image: Array  # for each pixel, the share of the runs that give it another label
    doubt: float  # the same over the object, as a share of its pixels
    better_factor: float = 1.0  # on the admissible values, if one explains the data better

    @property
    def findings(self) -> list[Finding]:
        findings = resampling_findings(self.doubt)
        if self.better_factor != 1:
            findings.append(
                Finding(
                    Code.WRONG_VALUES,
                    "Do not trust this result: admissible values {factor:g} times as large "
                    "explain the data better, so the attenuation and the activity are probably "
                    "wrong. Check the values under `admissible`, and their units.",
                    factor=self.better_factor,
                )
            )
        return findings


def estimate(problem: Problem, result: Result, watch: Watch = unwatched) -> Uncertainty:
    """Draft the reconstruction again with its rays reweighted at random, and compare labels."""
    values, chosen = problem.admissible, result.chosen
    labels = nearest_labels(result.attenuation, values)
    if not problem.attenuation_is_free:
        return Uncertainty(np.zeros(labels.shape, np.float32), 0.0)
    prior, regions = chosen["source_prior"], chosen["regions"]
    alpha, lambda_, eta = chosen["alpha"], chosen["lambda"], chosen["eta"]

    def resampled(number: int) -> tuple[Problem, GivenWeights]:
        ray_weights = np.random.default_rng(number).exponential(size=problem.sinogram.shape)
        ray_weights[number * len(ray_weights) // _RUNS] *= 0.01  # and one view is all but left out
        shift = _SHIFT ** (-1) ** number
        return replace(problem, ray_weights=ray_weights), GivenWeights(
            alpha, lambda_ * shift, eta / shift
        )

    def rescaled(factor: float) -> tuple[Problem, GivenWeights]:
        body = None if problem.body is None else factor * problem.body
        other = replace(problem, admissible=factor * values, body=body)
        return other, GivenWeights(alpha / factor**2, lambda_ / factor, eta)

    # Regions are accepted only where their own values came out admissible.
    trials = [*map(resampled, range(_RUNS)), *map(rescaled, () if regions else _FACTORS)]

    def draft(number: int) -> Result:
        other, weights = trials[number]
        run = fast.draft(other, fast.Settings(weights, prior, regions=regions))
        watch((number + 1) / len(trials), lambda: replace(result, stop=Stop.INTERRUPTED))
        return run.result()

    drafts = thread_map(draft, range(len(trials)))
    others = np.stack([nearest_labels(other.attenuation, values) for other in drafts[:_RUNS]])
    differs, objects = others != labels, np.count_nonzero((others > 0) | (labels > 0))
    doubt = np.count_nonzero(differs) / objects if objects else 1.0
    objectives, factor = np.array([other.history[-1]["objective"] for other in drafts[_RUNS:]]), 1.0
    if len(objectives) and 1 - objectives.min() / objectives[0] > _LEAST_GAIN:
        factor = _FACTORS[objectives.argmin()]
    return Uncertainty(differs.mean(axis=0, dtype=np.float32), float(doubt), factor)
