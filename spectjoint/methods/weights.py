"""α, λ and η in the paper's units.

They weigh sums over pixels in  misfit + α·M(a) + λ·TV(a) + η·TV(f).
"""

from dataclasses import dataclass

from spectjoint.methods.result import Chosen


@dataclass(frozen=True)
class Weights:
    """The weights of the multi-bang penalty, of TV(attenuation) and of TV(source)."""

    alpha: float
    lambda_: float
    eta: float

    def as_fields(self) -> Chosen:
        return {"alpha": self.alpha, "lambda": self.lambda_, "eta": self.eta}

    def times(self, factor: float) -> "Weights":
        return Weights(self.alpha * factor, self.lambda_ * factor, self.eta * factor)

    def on_level(self, coarseness: float) -> "Weights":
        """Scale the weights for pixels `coarseness` times as wide: M is an area, TV a length."""
        alpha = self.alpha * coarseness**2
        return Weights(alpha, self.lambda_ * coarseness, self.eta * coarseness)


@dataclass(frozen=True)
class GivenWeights:
    """The weights that a config gives. None stands for auto."""

    alpha: float | None = None
    lambda_: float | None = None
    eta: float | None = None

    def or_else(self, auto: Weights) -> Weights:
        pairs = (self.alpha, auto.alpha), (self.lambda_, auto.lambda_), (self.eta, auto.eta)
        return Weights(*(chosen if given is None else given for given, chosen in pairs))
