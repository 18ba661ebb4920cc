"""Warnings about settings that are valid but probably not what was meant."""

import math
from collections.abc import Iterator

from spectjoint.config.camera import CameraSettings, Holes
from spectjoint.config.reconstruct import ADMM_KEYS
from spectjoint.config.schema import AngleSteps, Config
from spectjoint.findings import Code, Finding

_WIDEST_ORBIT, _LONGEST_HOLES = 100, 15  # cm; any real camera's mm exceed these
_JOINT = {"alpha", "lambda_", "eta", "tolerance"}
_OWN_KEYS = {
    "fast": _JOINT | {"source_prior", "regions", "uncertainty"},
    "admm": _JOINT | set(ADMM_KEYS),
    "mlem": {"subsets", "post_filter"},
}


def foreign_keys(method: str) -> set[str]:
    """Return the keys of `reconstruct` that belong to other methods."""
    return {name.rstrip("_") for name in set().union(*_OWN_KEYS.values()) - _OWN_KEYS[method]}


def unused_keys(config: Config, scanner: bool) -> Iterator[Finding]:
    """Warn of each given key that the method, the noise model or the data ignores."""
    method = config.reconstruct.method
    for name in sorted(config.reconstruct.given):
        if (key := name.rstrip("_")) in foreign_keys(method):
            owners = " or ".join(f"`method: {m}`" for m, own in _OWN_KEYS.items() if name in own)
            yield unused(f"reconstruct.{key}", f"is not used by method {method}. It needs {owners}")
    if not scanner and config.camera != CameraSettings():
        yield unused("camera", "is used for a scanner's file only")
    if not scanner and config.output.viewer is True:
        yield unused("output.viewer", "is used for a scanner's file only")
    noise = config.noise
    other = "level" if noise.model == "poisson" else "counts"
    is_simulated = config.simulate.phantom or not config.data.file
    if is_simulated and getattr(noise, other) != type(noise).model_fields[other].default:
        yield unused(f"noise.{other}", f"is not used by the {noise.model or 'gaussian'} model")


def unused(
    key: str, reason: str, advice: str = "The result is the same without that key, so remove it"
) -> Finding:
    """Return the warning for one key that has no effect."""
    return Finding(
        Code.UNUSED_KEY, "{key} {reason}. {advice}.", key=key, reason=reason, advice=advice
    )


def lengths_in_mm(camera: CameraSettings) -> dict[str, float]:
    """Return the camera's lengths that are too large to be cm, by their keys."""
    found = {}
    if camera.radius != "auto":
        radii = camera.radius if isinstance(camera.radius, tuple) else (camera.radius,)
        if max(radii) > _WIDEST_ORBIT:
            found["camera.radius"] = max(radii)
    if isinstance(camera.collimator, Holes) and camera.collimator.hole_length > _LONGEST_HOLES:
        found["camera.collimator.hole_length"] = camera.collimator.hole_length
    return found


def millimetres(config: Config) -> Iterator[Finding]:
    """Warn of a camera's lengths that look like mm, where cm are expected."""
    for key, length in lengths_in_mm(config.camera).items():
        yield Finding(
            Code.UNITS,
            "{key} reaches {length:g}, which looks like mm. It is read as cm, so the camera's blur "
            "is wrong: give the camera's lengths in cm.",
            key=key,
            length=length,
        )


def looks_like_radians(degrees: float) -> bool:
    """Tell whether views that reach this far would make one turn at most, if read as radians."""
    return degrees <= 2.2 * math.pi


def radian_angles(config: Config) -> Iterator[Finding]:
    """Warn of angles that look like radians, where degrees are expected."""
    angles = config.acquisition.angles
    if isinstance(angles, AngleSteps):
        several, largest = angles.count > 2, abs(angles.arc)
    else:
        several, largest = len(angles or ()) > 2, max(map(abs, angles or (0,)))
    if several and looks_like_radians(largest):
        yield Finding(
            Code.RADIANS,
            "acquisition.angles reach only {largest:.3g} and look like radians. They are read as "
            "degrees, so the images will be wrong. If they are radians, multiply them by 180/π.",
            largest=largest,
        )
