"""A result against the truth."""

import numpy as np

from spectjoint.arrays import Array, norm
from spectjoint.metrics import Metrics
from spectjoint.optim.multibang import nearest_labels


def relative_error(found: Array, true: Array) -> float:
    """Return ‖found − true‖ / ‖true‖, or NaN where the truth is all zero."""
    size = norm(true.astype(float))
    return norm(found.astype(float) - true) / size if size else float("nan")


def attenuation_metrics(found: Array, true: Array, admissible: Array) -> Metrics:
    """Return the accuracy of a map's labels, their Dice overlaps and its relative error."""
    labels, true_labels = nearest_labels(found, admissible), nearest_labels(true, admissible)
    right, inside = labels == true_labels, (labels > 0) | (true_labels > 0)
    sizes, true_sizes, shared = (
        np.bincount(part.ravel(), minlength=len(admissible))
        for part in (labels, true_labels, labels[right])
    )
    both = sizes + true_sizes
    return {
        "label_accuracy": float(right.mean()),
        "object_accuracy": float(right[inside].mean()) if inside.any() else 1.0,
        # A class that neither image has is agreed on.
        "dice": np.where(both > 0, 2 * shared / np.maximum(both, 1), 1.0).tolist(),
        "attenuation_error": relative_error(found, true),
    }


def source_metrics(found: Array, true: Array) -> Metrics:
    """Return a source's relative error, and its total over the true total."""
    total = float(true.sum(dtype=float))
    return {
        "source_error": relative_error(found, true),
        "activity_ratio": float(found.sum(dtype=float)) / total if total else float("nan"),
    }
