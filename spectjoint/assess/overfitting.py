"""A fit below the noise, which shows that a slice's weights are too weak.

Convergence and the multi-bang fraction do not show it: speckle is admissible, and settles.
"""

from typing import cast

from spectjoint.arrays import Array
from spectjoint.assess.doubt import misfit_per_ray
from spectjoint.findings import Code, Finding
from spectjoint.methods.result import Result
from spectjoint.methods.slice.problem import Problem

# Every unknown that is fitted takes up some noise, so good results leave 0.7 to 1 of it, and those
# of an object with fine structure a little over 0.6.
_CLOSEST_FIT = 0.6
_WEAK = 0.5  # of the automatic weight; nearer to it, the weights are not the cause


def overfit_findings(problem: Problem, model: Array, result: Result) -> list[Finding]:
    """Warn where weak weights have let the images take up much of the data's noise."""
    used, automatic = (cast(dict[str, float], one) for one in (result.chosen, result.automatic))
    acting = ["alpha", "lambda"] if problem.attenuation_is_free else []
    acting += ["eta"] if problem.known_source is None else []
    weak = [name for name in acting if used[name] < _WEAK * automatic[name]]
    if not (weak and problem.shows_noise):
        return []
    if (misfit := misfit_per_ray(problem, model)) >= _CLOSEST_FIT:
        return []
    return [
        Finding(
            Code.FIT_BELOW_NOISE,
            "The result fits the data more closely than its noise allows: the misfit is "
            "{misfit:.2f} of the noise, and a good fit leaves most of it. The images have taken up "
            "noise and may be speckle, whatever the stop and the multi-bang fraction say. Raise "
            "the weights that are too weak ({weak}), or use auto, which would take {automatic}.",
            misfit=misfit,
            weak=tuple(f"{name} {used[name]:.3g}" for name in weak),
            automatic=tuple(f"{name} {automatic[name]:.3g}" for name in acting),
        )
    ]
