"""Warnings about settings that are valid but probably not what was meant."""

import math
from collections.abc import Iterator

from spectjoint.config.camera import CameraSettings
from spectjoint.config.reconstruct import ReconstructSettings
from spectjoint.config.schema import AngleSteps, Config
from spectjoint.findings import Code, Finding
from spectjoint.methods.settings import USUAL_TOLERANCE

_JOINT = {"alpha", "lambda_", "eta", "tolerance"}
_OWN_KEYS = {
    "fast": _JOINT | {"source_prior", "regions", "uncertainty"},
    "admm": _JOINT
    | {"t", "beta", "xi", "tau_up", "tau_down", "nu", "smoothing", "inner_solver", "aids"}
    | {"inner_iterations", "admm_iterations", "source_iterations"}
    | {"initial_attenuation", "stop_at_fraction"},
    "mlem": {"subsets", "post_filter"},
}


def unused_keys(config: Config, scanner: bool) -> Iterator[Finding]:
    settings, fields = config.reconstruct, ReconstructSettings.model_fields
    given = settings.model_fields_set
    if given == set(fields):  # a saved config lists every key, whatever the method
        given = {name for name in given if getattr(settings, name) != fields[name].default}
        given -= {"tolerance"} if settings.tolerance == USUAL_TOLERANCE else set()
    foreign = set().union(*_OWN_KEYS.values()) - _OWN_KEYS[settings.method]
    for name in sorted(given & foreign):
        yield unused(f"reconstruct.{name.rstrip('_')}", f"is not used by method {settings.method}")
    if not scanner and config.camera != CameraSettings():
        yield unused("camera", "is used for a scanner's file only")
    if not scanner and config.output.viewer is True:
        yield unused("output.viewer", "is used for a scanner's file only")
    noise = config.noise
    other = "level" if noise.model == "poisson" else "counts"
    if getattr(noise, other) != type(noise).model_fields[other].default:
        yield unused(f"noise.{other}", f"is not used by the {noise.model or 'gaussian'} model")


def unused(key: str, reason: str) -> Finding:
    return Finding(Code.UNUSED_KEY, "{key} {reason}.", key=key, reason=reason)


def radian_angles(config: Config) -> Iterator[Finding]:
    angles = config.acquisition.angles
    if isinstance(angles, AngleSteps):
        several, largest = angles.count > 2, abs(angles.arc)
    else:
        several, largest = len(angles or ()) > 2, max(map(abs, angles or (0,)))
    if several and largest <= 2.2 * math.pi:
        yield Finding(
            Code.RADIANS,
            "acquisition.angles reach only {largest:.3g} and look like radians. "
            "They are read as degrees: multiply them by 180/π.",
            largest=largest,
        )
