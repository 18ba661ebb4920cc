"""Config keys as each method's own settings, in which None stands for auto."""

from dataclasses import dataclass, replace
from typing import Any

from spectjoint.arrays import Array
from spectjoint.config.reconstruct import ReconstructSettings, Tolerances
from spectjoint.methods.scan.anatomy.assumed import Stated
from spectjoint.methods.scan.problem import ScanSettings
from spectjoint.methods.settings import USUAL_TOLERANCE, EmSettings
from spectjoint.methods.slice import admm, fast
from spectjoint.methods.weights import GivenWeights
from spectjoint.optim.admm import Options


@dataclass(frozen=True)
class SliceSettings:
    """A slice's method, and what is done before and after it."""

    method: fast.Settings | admm.Settings | EmSettings
    outlined: bool = False
    soft_tissue: float | None = None
    uncertainty: bool = False


def slice_settings(keys: ReconstructSettings, initial: Array | None = None) -> SliceSettings:
    """Return the settings of the chosen method. `initial` is `admm`'s first map."""
    method: fast.Settings | admm.Settings | EmSettings
    if keys.method == "admm":
        method = admm_settings(keys, initial)
    else:
        method = fast_settings(keys) if keys.method == "fast" else mlem_settings(keys)
    return SliceSettings(
        method, keys.support not in (None, "none"), _given(keys.soft_tissue), keys.estimates_doubt
    )


def scan_settings(keys: ReconstructSettings, body_part: str | None = None) -> ScanSettings:
    """`body_part` is the header's."""
    has_skin = keys.support != "none"
    if keys.method == "mlem":
        return ScanSettings(has_skin=has_skin, em=mlem_settings(keys))
    joint, part = fast_settings(keys), Stated(body_part, "header") if body_part else None
    if keys.anatomy not in ("auto", "none"):
        part = Stated(keys.anatomy, "config")
    return ScanSettings(
        joint.weights,
        joint.tolerance,
        joint.iterations,
        has_skin,
        keys.estimates_doubt,
        assumes_anatomy=keys.anatomy != "none",
        part=part,
    )


def _given(value: Any) -> Any:
    return None if value == "auto" else value


def _weights(keys: ReconstructSettings) -> GivenWeights:
    return GivenWeights(_given(keys.alpha), _given(keys.lambda_), _given(keys.eta))


def fast_settings(keys: ReconstructSettings) -> fast.Settings:
    """Return the settings of `fast` on a slice."""
    assert not isinstance(keys.tolerance, Tolerances)
    prior, tolerance = _given(keys.source_prior), _given(keys.tolerance) or USUAL_TOLERANCE
    return fast.Settings(
        _weights(keys), prior, tolerance, _given(keys.iterations), _given(keys.regions)
    )


def mlem_settings(keys: ReconstructSettings) -> EmSettings:
    """Return the settings of `mlem`."""
    return EmSettings(_given(keys.iterations), _given(keys.subsets), keys.post_filter)


def admm_settings(keys: ReconstructSettings, initial: Array | None) -> admm.Settings:
    """Return the settings of `admm`. `initial` is its first map, if a file gives one."""
    deltas = _given(keys.tolerance) or USUAL_TOLERANCE
    if not isinstance(deltas, Tolerances):
        deltas = Tolerances(**dict.fromkeys(Tolerances.model_fields, deltas))
    options = Options(
        beta=keys.beta,
        tau_up=keys.tau_up,
        tau_down=keys.tau_down,
        nu=keys.nu,
        iterations=keys.admm_iterations,
        inner_iterations=keys.inner_iterations,
        accelerate=keys.inner_solver == "fista",
        x_tolerance=deltas.x,
        primal_tolerance=deltas.primal,
        dual_tolerance=deltas.dual,
    )
    constant = keys.initial_attenuation
    return admm.Settings(
        options=options,
        source_options=replace(
            options,
            iterations=keys.source_iterations,
            primal_tolerance=deltas.source,
            dual_tolerance=deltas.source,
        ),
        weights=_weights(keys),
        t=_given(keys.t),
        xi=float(keys.xi),
        smoothing=_given(keys.smoothing),
        iterations=_given(keys.iterations),
        tolerance=None if keys.tolerance == "auto" else deltas.outer,
        initial_attenuation=initial if isinstance(constant, str) else constant,
        stop_at_fraction=keys.stop_at_fraction,
        aids=keys.aids,
    )
