"""α, λ and η in the paper's units, and how `auto` chooses them.

They weigh sums over pixels in  misfit + α·M(a) + λ·TV(a) + η·TV(f).
"""

from dataclasses import dataclass

from spectjoint.methods.problem import Problem, Units
from spectjoint.methods.result import Chosen

_USUAL_INFORMATION = 1.36e6  # 12 views of 284 bins at 5% noise
_INFORMATION_POWER = 0.28  # better data gets weights greater, against χ², by this power
_ALPHA_GAPS_POWER, _LAMBDA_GAPS_POWER = 0.35, 0.15  # more classes have shallower wells and steps


@dataclass(frozen=True)
class Weights:
    alpha: float
    lambda_: float
    eta: float

    def as_fields(self) -> Chosen:
        return {"alpha": self.alpha, "lambda": self.lambda_, "eta": self.eta}

    def in_units(self, units: Units, problem: Problem) -> "Weights":
        """The weights that give the same minimiser once the problem is rescaled."""
        misfit = units.misfit(problem)
        return Weights(
            self.alpha * units.attenuation**2 / misfit,
            self.lambda_ * units.attenuation / misfit,
            self.eta * units.source / misfit,
        )

    def times(self, factor: float) -> "Weights":
        return Weights(self.alpha * factor, self.lambda_ * factor, self.eta * factor)

    def on_level(self, coarseness: float) -> "Weights":
        """For pixels `coarseness` times as wide: M is an area and TV a length."""
        alpha = self.alpha * coarseness**2
        return Weights(alpha, self.lambda_ * coarseness, self.eta * coarseness)


@dataclass(frozen=True)
class GivenWeights:
    """None stands for auto."""

    alpha: float | None = None
    lambda_: float | None = None
    eta: float | None = None

    def or_else(self, auto: Weights) -> Weights:
        pairs = (self.alpha, auto.alpha), (self.lambda_, auto.lambda_), (self.eta, auto.eta)
        return Weights(*(chosen if given is None else given for given, chosen in pairs))


@dataclass(frozen=True)
class Strength:
    """Weights free of units and grids: on integrals in natural units, against χ²."""

    multibang: float
    attenuation: float
    source: float

    def misfit_unit(self, problem: Problem) -> float:
        """The misfit that one unit of penalty is worth."""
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
    """How much the data tells, relative to the paper's experiments."""
    return problem.information / _USUAL_INFORMATION
