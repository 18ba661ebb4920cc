"""How `auto` chooses a slice's weights, and how they change with its units."""

from dataclasses import dataclass

from spectjoint.methods.slice.problem import Problem, Units
from spectjoint.methods.weights import Weights

_USUAL_INFORMATION = 1.36e6  # 12 views of 284 bins at 5% noise
_INFORMATION_POWER = 0.28  # better data gets weights greater, against χ², by this power
_ALPHA_GAPS_POWER, _LAMBDA_GAPS_POWER = 0.35, 0.15  # more classes have shallower wells and steps


@dataclass(frozen=True)
class Strength:
    """Penalty weights that suit any units and grid: on integrals in natural units, against χ²."""

    multibang: float
    attenuation: float
    source: float

    def misfit_unit(self, problem: Problem) -> float:
        """Return the misfit that one unit of penalty is worth."""
        return problem.variance * relative_information(problem) ** _INFORMATION_POWER

    def weights(self, problem: Problem) -> Weights:
        units, unit = Units.natural(problem), self.misfit_unit(problem)
        pixel, values = problem.grid.pixel / units.length, problem.admissible
        span, gaps = float(values[-1] - values[0]), len(values) - 1
        exact = (
            unit * self.multibang * gaps**_ALPHA_GAPS_POWER * (pixel / span) ** 2,
            unit * self.attenuation * gaps**_LAMBDA_GAPS_POWER * pixel / span,
            unit * self.source * pixel / units.source,
        )
        return Weights(*map(float, exact))


def relative_information(problem: Problem) -> float:
    """Return how much the data tells, relative to the paper's experiments."""
    return problem.information / _USUAL_INFORMATION


def in_units(weights: Weights, units: Units, problem: Problem) -> Weights:
    """Return the weights that give the same minimiser once the problem is rescaled."""
    misfit = units.misfit(problem)
    return Weights(
        weights.alpha * units.attenuation**2 / misfit,
        weights.lambda_ * units.attenuation / misfit,
        weights.eta * units.source / misfit,
    )
