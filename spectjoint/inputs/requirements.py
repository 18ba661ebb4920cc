"""Refuses an evaluation that could not measure what it is asked to."""

from spectjoint.config.document import Document
from spectjoint.config.schema import Config
from spectjoint.inputs.grid_and_rays import refuse
from spectjoint.physics.geometry import Geometry

_NEED_NO_TRUTH = ("multibang_fraction", "alarms", "converged", "doubt", "misfit_per_ray")
_OF_THE_SOURCE = ("source_error", "activity_ratio")
_AGAINST_THE_CT = ("ct_source_error", "ct_activity_ratio", "ct_hot_ratio", "ct_segment_error")
_OF_A_SCAN = ("correction_error", "lung_dice", *_AGAINST_THE_CT)


def check_requirements(
    config: Config, geometry: Geometry, reads_scan: bool, document: Document
) -> None:
    """A requirement that cannot be measured must not pass unnoticed."""
    keys, simulated = config.evaluate, bool(config.simulate.phantom or not config.data.file)
    truth = keys.truth
    for name in keys.require:
        key, metric = f"evaluate.require.{name}", name.removeprefix("uniform_")
        role = "source" if metric in _OF_THE_SOURCE else "attenuation"
        if metric in _OF_A_SCAN and not geometry.convention:
            raise refuse(document, key, "is measured on a scanner's file only. Remove it")
        has_source = truth.source or simulated
        if metric in _AGAINST_THE_CT and (has_source or not (truth.attenuation and reads_scan)):
            raise refuse(
                document, key, "needs data.file and a true attenuation, and no true source"
            )
        if metric == "ct_segment_error" and not keys.heart:
            raise refuse(document, key, "needs evaluate.heart. Set that to auto")
        if not simulated and metric not in _NEED_NO_TRUTH and getattr(truth, role) is None:
            raise refuse(document, key, f"needs the true {role}. Give evaluate.truth.{role}")
        if metric == "doubt" and config.reconstruct.known_attenuation:
            found = "is the recovered map's, and is not measured with reconstruct.known_attenuation"
            raise refuse(document, key, f"{found}. Remove it")
        if metric == "doubt" and not config.reconstruct.estimates_doubt:
            raise refuse(document, key, "needs method fast. Set reconstruct.uncertainty to true")
    if not (
        simulated or truth.attenuation or truth.source or keys.require or keys.vois or keys.heart
    ):
        advice = "Give attenuation, source or both; or evaluate.vois or evaluate.heart"
        raise refuse(document, "evaluate.truth", f"is missing. {advice}")
    for key in ("voi_names", "voi_only"):
        if getattr(keys, key) and not keys.vois:
            raise refuse(
                document, f"evaluate.{key}", "needs evaluate.vois. Give that, or remove it"
            )
    for key in ("vois", "heart"):
        if getattr(keys, key) and not geometry.convention:
            raise refuse(
                document, f"evaluate.{key}", "needs a scanner's file, for its lengths. Remove it"
            )
    if keys.heart and not (geometry.has_adjacent_slices and geometry.count > 1):
        found = "needs a run of neighbouring slices. Give data.slices as a range, or leave it out"
        raise refuse(document, "evaluate.heart", found)
