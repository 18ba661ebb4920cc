"""The priors of the fast method for each kind of problem, in natural units (`Units.natural`).

`benchmarks/ablation.py` takes out each term in turn, on problems that no reported figure uses.
"""

from dataclasses import dataclass, replace

from spectjoint.methods.slice.problem import Problem
from spectjoint.methods.slice.strength import Strength


@dataclass(frozen=True)
class Edges:
    """Settings that steer one image's total variation. Lengths are roughly in object radii.

    Slopes are in admissible ranges, or mean sources, per unit of length.
    """

    knee: float  # a slope above this counts as an edge, and is cheap
    blur: float = 0.03  # length: edges are sought in an image blurred this far, so noise has none
    power: float = 0.62  # cost per height falls as slope^(−2·power): ½ prices all edges alike
    floor: float = 0.05  # the least share of its cost that an edge keeps
    least_slope: float = 0.45  # gentler slopes cost as their square
    tensor_blur: float = 0.0  # directions are averaged over it, which gives thin layers one


@dataclass(frozen=True)
class Recipe:
    """The penalties of one draft, and their strengths."""

    prior: str
    strength: Strength
    attenuation: Edges
    source: Edges
    curvature: float = 0.0  # length: the weight of the source's Hessian over that of its slope
    allowance: float = 0.0  # χ² that its Hessian costs on any source, forgiven when drafts compete
    plain_boundary: float | None = None  # length of boundary beyond which λ falls in proportion
    lung_reward: float = 0.0  # per unit of λ and area: early on, for low attenuation deep in a body
    density_share: float = 0.0  # of the source that is expected to follow a body's density


_OBJECT = Strength(multibang=16_000, attenuation=450, source=650)

SHARP = Recipe("relative-tv", _OBJECT, Edges(knee=0.8), Edges(knee=0.8), plain_boundary=6.0)
# The source's gentle slopes are left to its Hessian. They hide some of the height of a's edges.
SMOOTH = replace(
    SHARP,
    prior="smooth",
    attenuation=Edges(knee=0.5),
    source=Edges(knee=0.25, blur=0.05),
    curvature=0.0045,
    allowance=100.0,
)
BODY = Recipe(
    "relative-tv",
    Strength(multibang=9100, attenuation=370, source=260),  # uptake varies much in a body
    Edges(knee=0.8, least_slope=1.2),  # lungs first appear as gentle hollows
    Edges(knee=1.2),
    lung_reward=1.8,
    density_share=0.64,
)
# With nothing to trade against, the map's edges can be trusted sooner, down to a thin skull.
KNOWN_SOURCE = Recipe(
    "known",
    replace(_OBJECT, attenuation=1000),
    Edges(knee=0.47, blur=0.02, power=1.0, floor=0.01, tensor_blur=0.045),
    SHARP.source,
)
# Regions have no noise, so every slope of theirs is an edge.
ALONG_REGIONS = Edges(knee=0.1, blur=0.0, floor=0.005)


def candidates(problem: Problem, prior: str | None) -> list[Recipe]:
    """Return the recipes to try.

    They share one Strength, so that one set of weights serves them all.
    """
    if problem.known_source is not None:
        return [KNOWN_SOURCE]
    if problem.body is not None or (problem.poisson and problem.known_attenuation is not None):
        tried = [BODY]
        smooth = replace(BODY, prior=SMOOTH.prior, curvature=SMOOTH.curvature)
    else:
        tried, smooth = [SHARP, SMOOTH], SMOOTH
    named = {"smooth": smooth, "relative-tv": tried[0], "tv": replace(tried[0], prior="tv")}
    return tried if prior is None else [named[prior]]
