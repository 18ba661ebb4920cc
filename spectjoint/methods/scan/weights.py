"""The penalties' strengths on a scan: in nats, and as the paper's α, λ and η."""

from dataclasses import astuple

import numpy as np

from spectjoint.methods.scan.level import Survey
from spectjoint.methods.scan.problem import ScanProblem
from spectjoint.methods.scan.tuning import Strengths
from spectjoint.methods.weights import GivenWeights, Weights


def choose_weights(
    problem: ScanProblem, survey: Survey, given: GivenWeights
) -> tuple[Weights, Strengths]:
    """The paper's weights are on sums over the result's voxels, beside the deviance."""
    tuning = survey.tuning.penalties
    usual = tuning.two_windows if problem.has_scatter_window else tuning.one_window
    # A smaller body gets the same penalty in all, on volumes and on areas.
    per_volume, per_area = (tuning.trunk / survey.diameter) ** np.array([3, 2])
    automatic = usual.multibang * per_volume, usual.attenuation * per_area, usual.source * per_area

    camera, pixel, tissue = problem.camera, problem.grid.pixel, problem.soft_tissue
    per_view = problem.peak.counts.sum(dtype=float) / len(camera.acquisition.angles)
    mean_source = per_view * camera.acquisition.bin_width * camera.row_height / survey.volume
    per_nat = np.array([2 * pixel / tissue**2, 2 / tissue, 1 / max(mean_source, 1e-30)])
    per_nat = per_nat * pixel * camera.row_height

    weights = given.or_else(Weights(*(automatic * per_nat).tolist()))
    multibang, attenuation, source = (astuple(weights) / per_nat).tolist()
    air = usual.air * float(per_volume)
    return weights, Strengths(multibang, air, usual.faint, usual.anatomy, attenuation, source)
