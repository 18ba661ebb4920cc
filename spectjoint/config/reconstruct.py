"""The keys of the `reconstruct` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spectjoint.config.fields import (
    AS_MAPPING,
    AS_PLAIN,
    AboveOne,
    AutoOrIterations,
    AutoOrPositive,
    AutoOrSwitch,
    File,
    Iterations,
    NonNegative,
    Positive,
    PositiveOrInfinite,
    Section,
    Share,
    Switch,
    Weight,
    by_form,
)
from spectjoint.methods.settings import USUAL_TOLERANCE


class Tolerances(Section):
    """The five tolerances of the paper's algorithm."""

    x: Positive = USUAL_TOLERANCE
    """δ₁, on the change in x between ISTA or FISTA steps."""
    primal: Positive = USUAL_TOLERANCE
    """δ₂, on the attenuation update's primal residual."""
    dual: Positive = USUAL_TOLERANCE
    """δ₃, on its dual residual."""
    source: Positive = USUAL_TOLERANCE
    """δ₄, on both residuals of the source update."""
    outer: Positive = USUAL_TOLERANCE
    """δ₅, on the change in a and in f between outer iterations."""


_Tolerance = Annotated[
    Annotated[AutoOrPositive, AS_PLAIN] | Annotated[Tolerances, AS_MAPPING], by_form()
]


# The keys that only the paper's algorithm has.
ADMM_KEYS = (
    *("t", "beta", "xi", "tau_up", "tau_down", "nu", "smoothing", "inner_solver", "aids"),
    *("inner_iterations", "admm_iterations", "source_iterations"),
    *("initial_attenuation", "stop_at_fraction"),
)


class ReconstructSettings(Section):
    """The method, its weights, and what is known of the object beforehand."""

    method: Literal["auto", "fast", "admm", "mlem"] = "auto"
    """auto: admm, the paper's algorithm, where t, beta, xi or another of its own keys is given."""
    alpha: Weight = "auto"
    """Multi-bang weight."""
    lambda_: Weight = Field("auto", alias="lambda")
    """TV weight on the attenuation."""
    eta: Weight = "auto"
    """TV weight on the source."""
    tolerance: _Tolerance = "auto"
    """For admm it sets all five, or holds the keys of each. auto: 0.001, and admm may settle."""
    iterations: AutoOrIterations = "auto"
    """Cap on rounds (fast) or outer iterations (admm); passes over the data (mlem)."""
    source_prior: Literal["auto", "tv", "relative-tv", "smooth"] = "auto"
    """auto tries relative-tv and smooth, and keeps the better."""
    regions: AutoOrSwitch = "auto"
    """On a slice with no outline, try a draft in whole regions. auto: unless weights are given."""
    uncertainty: Switch = False
    """Repeat the run on resampled data, write the uncertainty map, and warn if it is high."""
    support: File | None = None
    """none, body, or a mask file. Default: body for joint recovery from a scanner file."""
    anatomy: Literal["auto", "none", "chest", "abdomen", "pelvis", "head"] = "auto"
    """Which part of an adult a whole scan may be assumed to show. auto: if that is clear."""
    earlier_ct: File | None = None
    """This patient's CT from any day and in any frame: a DICOM series, or NIfTI in HU."""
    soft_tissue: AutoOrPositive = "auto"
    """Attenuation under the skin. auto: the lowest admissible value above 45% of the highest."""
    known_attenuation: File | None = None
    """A file, or simulated: solve for the source only."""
    known_source: File | None = None
    """A file, or simulated: solve for the attenuation only."""
    t: AutoOrPositive = "auto"
    """Upper bound on the ISTA or FISTA step."""
    beta: Positive = 0.1
    """First penalty parameter of each ADMM solve."""
    xi: PositiveOrInfinite = 50
    """Proximal weight; inf switches it off."""
    tau_up: AboveOne = 2
    """τ⁺, the factor by which β grows."""
    tau_down: AboveOne = 2
    """τ⁻, the factor by which β shrinks."""
    nu: AboveOne = 10
    """ν, the ratio of residuals at which β changes."""
    smoothing: AutoOrPositive = "auto"
    """c in the smoothed TV."""
    inner_solver: Literal["fista", "ista"] = "fista"
    """Solver of the x update."""
    inner_iterations: Iterations = 4
    """Cap on ISTA or FISTA steps in each x update."""
    admm_iterations: Iterations = 4
    """Cap on ADMM iterations in each attenuation update."""
    source_iterations: Iterations = 2
    """Cap on ADMM iterations in each source update."""
    initial_attenuation: NonNegative | File | None = None
    """A constant or a file. Default: the lowest admissible value."""
    stop_at_fraction: Share | None = None
    """Stop once this share of the pixels is admissible."""
    aids: Switch = True
    """false runs the algorithm as published."""
    subsets: AutoOrIterations = "auto"
    """Ordered subsets. auto: about eight views in each."""
    post_filter: NonNegative = 0.7
    """σ of the Gaussian filter on the result, in pixels."""

    @property
    def given(self) -> set[str]:
        """Return the fields that the user has set, even if only to their defaults."""
        fields = type(self).model_fields
        given = {name for name in self.model_fields_set if getattr(self, name) is not None}
        if self.model_fields_set >= {*ADMM_KEYS, "subsets", "source_prior"}:
            # A saved config lists the keys of every method, so only its changes count.
            given = {name for name in given if getattr(self, name) != fields[name].default}
            given -= {"tolerance"} if self.tolerance == USUAL_TOLERANCE else set()
        return given

    @property
    def chosen_method(self) -> str:
        """Return the method that runs, which is never auto."""
        if self.method != "auto":
            return self.method
        if self.earlier_ct:  # which only fast can use
            return "fast"
        has_own_key = self.given & set(ADMM_KEYS) or isinstance(self.tolerance, Tolerances)
        return "admm" if has_own_key else "fast"

    @property
    def estimates_doubt(self) -> bool:
        """Tell whether the map's uncertainty is asked for, and is there to be estimated."""
        return self.uncertainty and self.chosen_method == "fast" and not self.known_attenuation

    @model_validator(mode="after")
    def _something_to_solve(self) -> Self:
        if self.known_source and self.known_attenuation:
            raise ValueError("found both known_source and known_attenuation. Remove one")
        if self.known_source and self.method == "mlem":
            raise ValueError("mlem solves for the source only. Remove known_source, or use fast")
        if self.earlier_ct:
            others = {
                "known_attenuation": self.known_attenuation,
                "known_source": self.known_source,
                f"method: {self.method}": self.chosen_method != "fast",
                "support: none": self.support == "none",
            }
            if given := [name for name, value in others.items() if value]:
                raise ValueError(f"found both earlier_ct and {given[0]}. Remove one")
        if isinstance(self.tolerance, Tolerances) and self.chosen_method == "fast":
            raise ValueError("separate tolerances belong to admm. Give tolerance as one number")
        return self
