"""The figures by which a result is judged, as reports hold them."""

from typing import TypedDict, cast


class Metrics(TypedDict, total=False):
    """The metrics of docs/outputs.md. Each is present if the truth that it needs was given."""

    label_accuracy: float
    object_accuracy: float
    dice: list[float]
    attenuation_error: float
    source_error: float
    activity_ratio: float
    multibang_fraction: float
    # Of a scanner's file.
    correction_error: float
    uniform_correction_error: float
    lung_dice: float
    uniform_lung_dice: float
    ct_source_error: float
    uniform_ct_source_error: float
    ct_activity_ratio: float
    uniform_ct_activity_ratio: float
    ct_hot_ratio: float
    uniform_ct_hot_ratio: float
    ct_segment_error: float
    uniform_ct_segment_error: float


def by_name(metrics: Metrics) -> dict[str, float | list[float]]:
    """View the metrics as a plain dict, for names that are known only as the program runs."""
    return cast(dict[str, float | list[float]], metrics)
