"""One round: projected L-BFGS on the density, the root of the source and the camera's terms."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array
from spectjoint.methods.scan.misfit import Misfit
from spectjoint.methods.scan.model import Model, used_terms
from spectjoint.methods.scan.penalties import DensityPenalty, SourcePenalty, activity_in_air
from spectjoint.methods.scan.state import Estimate
from spectjoint.optim.lbfgs import minimise

f32 = np.float32
_PROBES = 3
_LEAST_ROOT = 1e-3  # of the typical one; at zero, √f would have no gradient to leave by


@dataclass(frozen=True)
class Objective:
    model: Model
    views: Array
    misfit: Misfit
    on_density: DensityPenalty
    on_source: SourcePenalty
    air: float  # nats for each voxel of air that holds the typical source


def fit(
    objective: Objective, start: Estimate, limits: tuple[Estimate, Estimate], steps: int
) -> tuple[Estimate, dict[str, float]]:
    """The improved estimate, and the objective's terms there."""
    shape, voxels, root = start.density.shape, start.density.size, np.sqrt(start.source)
    typical, values = objective.on_source.typical(root), dict[str, float]()

    used = used_terms(objective.model.level.problem)

    def joined(density: Array, root: Array, terms: Array) -> Array:
        return np.concatenate([density.ravel(), root.ravel(), terms[used]], dtype=f32)

    def parted(x: Array) -> tuple[Array, Array, Array]:
        terms = start.terms.copy()
        terms[used] = x[2 * voxels :]
        return x[:voxels].reshape(shape), x[voxels : 2 * voxels].reshape(shape), terms

    def evaluate(x: Array) -> tuple[float, Array]:
        density, root, terms = parted(x)
        expected = objective.model.expected(density, root * root, terms, objective.views)
        values["misfit"], slope = objective.misfit(expected.counts)
        by_density, by_source, by_terms = expected.pull_back(slope)
        gradient = joined(by_density, 2 * root * by_source, by_terms)
        by_density, by_root, _ = parted(gradient)
        values["multibang"], values["attenuation_tv"] = objective.on_density(density, by_density)
        values["source_tv"] = objective.on_source(root, by_root)
        weight = objective.air / typical
        values["activity_in_air"] = activity_in_air(
            density, root, objective.on_density.carrier, weight, by_density, by_root
        )
        return sum(values.values()), gradient

    of_density, of_source, of_terms = _information(objective, start)
    nearby = ndimage.gaussian_filter(start.source, 1, mode="nearest") + 0.01 * typical**2
    of_root = 4 * nearby * of_source + objective.on_source.curvature(root)
    curvature = joined(of_density + objective.on_density.curvature, of_root, of_terms / 10 + 1)
    scale = np.maximum(curvature, 1e-6 * np.median(curvature) + 1e-20) ** -0.5
    lowest, highest = limits
    least = np.minimum(_LEAST_ROOT * typical, highest.source)
    bounds = joined(lowest.density, least, lowest.terms), joined(*highest)
    found = minimise(evaluate, joined(start.density, root, start.terms), bounds, scale, steps, 0)
    density, root, terms = parted(found.x)
    return Estimate(density, root * root, terms), values


def _information(objective: Objective, at: Estimate) -> list[Array]:
    """The Fisher information's diagonal, as the mean square of the gradients of pure noise."""
    expected = objective.model.expected(at.density, at.source, at.terms, objective.views)
    spread = np.sqrt(objective.misfit.information(expected.counts))
    signs = np.random.default_rng(0).choice(np.array([-1, 1], f32), (_PROBES, *spread.shape))
    probes = [expected.pull_back(spread * sign) for sign in signs]
    *volumes, terms = (np.square(part).mean(axis=0) for part in zip(*probes, strict=True))
    return [*(ndimage.gaussian_filter(v, 1.2, mode="nearest") for v in volumes), terms]
