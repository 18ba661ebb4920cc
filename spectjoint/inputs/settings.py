"""Config keys as each method's own settings, in which None stands for auto."""

from dataclasses import replace
from typing import Any

from spectjoint.arrays import Array
from spectjoint.config.schema import ReconstructSettings, Tolerances
from spectjoint.methods import admm, fast, mlem
from spectjoint.methods.weights import GivenWeights
from spectjoint.optim.admm import Options


def _given(value: Any) -> Any:
    return None if value == "auto" else value


def _weights(keys: ReconstructSettings) -> GivenWeights:
    return GivenWeights(_given(keys.alpha), _given(keys.lambda_), _given(keys.eta))


def fast_settings(keys: ReconstructSettings) -> fast.Settings:
    assert not isinstance(keys.tolerance, Tolerances)
    prior = _given(keys.source_prior)
    return fast.Settings(_weights(keys), prior, keys.tolerance, _given(keys.iterations))


def mlem_settings(keys: ReconstructSettings) -> mlem.Settings:
    return mlem.Settings(_given(keys.iterations), _given(keys.subsets), keys.post_filter)


def admm_settings(keys: ReconstructSettings, initial: Array | None) -> admm.Settings:
    deltas = keys.tolerance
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
        tolerance=deltas.outer,
        initial_attenuation=initial if isinstance(constant, str) else constant,
        stop_at_fraction=keys.stop_at_fraction,
        aids=keys.aids,
    )
