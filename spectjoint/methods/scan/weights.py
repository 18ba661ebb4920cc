"""The penalties' strengths on a scan: in nats, and as the paper's α, λ and η."""

from dataclasses import astuple, dataclass

import numpy as np

from spectjoint.methods.scan.level import Survey
from spectjoint.methods.scan.problem import ScanProblem
from spectjoint.methods.weights import GivenWeights, Weights


@dataclass(frozen=True)
class Strengths:
    """In nats."""

    multibang: float  # per cm³
    attenuation: float  # per cm² of an edge between air and soft tissue
    source: float  # per cm² of an edge as high as the typical √f
    air: float  # for the typical source in 1 cm³ of air


_TRUNK = 30.0  # cm across: the body for which these are stated
_TWO_WINDOWS = Strengths(multibang=35.0, attenuation=0.6, source=0.6, air=0.4)
# One window tells less, and gets less α. It needs more against activity in air, which holds the
# outline there, but which widens the body a little. `benchmarks/air.py` compares the two.
_ONE_WINDOW = Strengths(multibang=10.5, attenuation=0.6, source=0.6, air=1.0)


def choose_weights(
    problem: ScanProblem, survey: Survey, given: GivenWeights
) -> tuple[Weights, Strengths]:
    """The paper's weights are on sums over the result's voxels, beside the deviance."""
    usual = _TWO_WINDOWS if problem.has_scatter_window else _ONE_WINDOW
    # A smaller body gets the same penalty in all, on volumes and on areas.
    per_volume, per_area = (_TRUNK / survey.diameter) ** np.array([3, 2])
    automatic = usual.multibang * per_volume, usual.attenuation * per_area, usual.source * per_area

    camera, pixel, tissue = problem.camera, problem.grid.pixel, problem.soft_tissue
    per_view = problem.peak.counts.sum(dtype=float) / len(camera.acquisition.angles)
    mean_source = per_view * camera.acquisition.bin_width * camera.row_height / survey.volume
    per_nat = np.array([2 * pixel / tissue**2, 2 / tissue, 1 / max(mean_source, 1e-30)])
    per_nat = per_nat * pixel * camera.row_height

    weights = given.or_else(Weights(*(automatic * per_nat).tolist()))
    multibang, attenuation, source = (astuple(weights) / per_nat).tolist()
    return weights, Strengths(multibang, attenuation, source, usual.air * float(per_volume))
