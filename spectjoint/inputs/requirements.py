"""Refuses an evaluation that could not measure what it is asked to."""

from spectjoint.config.schema import Config
from spectjoint.errors import BadKeyError
from spectjoint.physics.geometry import Geometry

_OF_THE_RUN = ("converged", "doubt", "iterations")
_NEED_NO_TRUTH = ("multibang_fraction", "alarms", "misfit_per_ray", *_OF_THE_RUN)
_OF_THE_SOURCE = ("source_error", "activity_ratio")
_AGAINST_THE_CT = ("ct_source_error", "ct_activity_ratio", "ct_hot_ratio", "ct_segment_error")
_OF_A_SCAN = ("correction_error", "lung_dice", *_AGAINST_THE_CT)


def check_requirements(config: Config, geometry: Geometry, reads_scan: bool) -> None:
    """A requirement that cannot be measured must not pass unnoticed."""
    keys, simulated = config.evaluate, bool(config.simulate.phantom or not config.data.file)
    truth = keys.truth
    if keys.other_images:
        _check_other_result(config, geometry)
    for name in keys.require:
        key, metric = f"evaluate.require.{name}", name.removeprefix("uniform_")
        role = "source" if metric in _OF_THE_SOURCE else "attenuation"
        if metric in _OF_A_SCAN and not geometry.convention:
            raise BadKeyError(key, "is measured on a scanner's file only. Remove it")
        has_source = truth.source or simulated
        if metric in _AGAINST_THE_CT and (has_source or not (truth.attenuation and reads_scan)):
            raise BadKeyError(key, "needs data.file and a true attenuation, and no true source")
        if metric == "ct_segment_error" and not keys.heart:
            raise BadKeyError(key, "needs evaluate.heart. Set that to auto")
        if not simulated and metric not in _NEED_NO_TRUTH and getattr(truth, role) is None:
            raise BadKeyError(key, f"needs the true {role}. Give evaluate.truth.{role}")
        if metric == "doubt" and config.reconstruct.known_attenuation:
            found = "is the recovered map's, and is not measured with reconstruct.known_attenuation"
            raise BadKeyError(key, f"{found}. Remove it")
        if metric == "doubt" and not config.reconstruct.estimates_doubt:
            raise BadKeyError(key, "needs method fast, and reconstruct.uncertainty: true")
    if not (
        simulated or truth.attenuation or truth.source or keys.require or keys.vois or keys.heart
    ):
        advice = "Give attenuation, source or both; or evaluate.vois or evaluate.heart"
        raise BadKeyError("evaluate.truth", f"is missing. {advice}")
    for key in ("voi_names", "voi_only"):
        if getattr(keys, key) and not keys.vois:
            raise BadKeyError(f"evaluate.{key}", "needs evaluate.vois. Give that, or remove it")
    for key in ("vois", "heart"):
        if getattr(keys, key) and not geometry.convention:
            raise BadKeyError(
                f"evaluate.{key}", "needs a scanner's file, for its lengths. Remove it"
            )
    if keys.heart and not (geometry.has_adjacent_slices and geometry.count > 1):
        found = "needs a run of neighbouring slices. Give data.slices as a range, or leave it out"
        raise BadKeyError("evaluate.heart", found)


def roles_behind(metric: str) -> tuple[str, ...]:
    """Return the images of a result that a metric is measured on."""
    name = metric.removeprefix("uniform_")
    if name == "misfit_per_ray":
        return "attenuation", "source"
    if name in ("alarms", *_OF_THE_RUN):
        return ()
    return ("source",) if name in (*_OF_THE_SOURCE, *_AGAINST_THE_CT) else ("attenuation",)


def _check_other_result(config: Config, geometry: Geometry) -> None:
    """Refuse what cannot be measured on another program's images, or on only one of them."""
    keys, given = config.evaluate, config.evaluate.other_images
    needs = {f"require.{name}": roles_behind(name) for name in keys.require}
    needs |= {"vois": ("source",)} if keys.vois else {}
    needs |= {"heart": ("attenuation", "source")} if keys.heart else {}
    for name in keys.require:
        if name in _OF_THE_RUN or (name == "misfit_per_ray" and geometry.convention):
            found = "is known only of spectjoint's own run, and not of evaluate.result"
            raise BadKeyError(f"evaluate.require.{name}", f"{found}. Remove it")
    for key, roles in needs.items():
        if lacking := [role for role in roles if role not in given]:
            found = f"needs evaluate.result.{lacking[0]}. Give that image, or remove this key"
            raise BadKeyError(f"evaluate.{key}", found)
    if "attenuation" in given and not config.values:
        found = "is needed to label evaluate.result.attenuation. List the values, as [0, 0.5, 1]"
        raise BadKeyError("admissible", found)
    is_simulated = config.simulate.phantom or not config.data.file
    has_ct = geometry.convention and keys.truth.attenuation  # which gives a source to compare with
    if not (is_simulated or has_ct or needs or any(getattr(keys.truth, role) for role in given)):
        found = "is missing, so evaluate.result has nothing to be compared with. Give it"
        raise BadKeyError(f"evaluate.truth.{next(iter(given))}", found)
