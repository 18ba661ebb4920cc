"""Reads `evaluate.result`: another program's images, to be scored just as they are."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import bad_file, blaming
from spectjoint.files.report import digest_files
from spectjoint.files.stored import Stored
from spectjoint.findings import Finding
from spectjoint.inputs.images.maps import MapRules, as_map, digest_image, read_image
from spectjoint.inputs.job import Job
from spectjoint.inputs.job_images import map_rules

ROLES = ("attenuation", "source")


def with_other_result(job: Job) -> Job:
    """Add the images to the job, and their digests, by which a sweep knows that they changed."""
    images, inputs, findings = dict(job.images), dict(job.inputs), list[Finding]()
    rules = map_rules(job)
    for role, name in job.config.evaluate.other_images.items():
        key, path = f"evaluate.result.{role}", Path(name)
        with blaming(key):
            stored = read_image(path, role, rules)
            _check(stored, path, role, rules)
            images[key] = _on_grid(stored, path, role, rules, findings)
            inputs[key] = digest_files(stored.parts) if stored.parts else digest_image(path)
    return replace(job, images=images, inputs=inputs).with_findings(*findings)


def _check(stored: Stored, path: Path, role: str, rules: MapRules) -> None:
    """Refuse what is no such image, and an array that only a guess could put on the grid."""
    values, grid = stored.values, rules.geometry.grid
    states_size = rules.geometry.convention and (stored.pixel or stored.affine is not None)
    if values.shape[-2:] != grid.shape and not states_size:
        raise bad_file(
            path,
            f"has shape {values.shape}, but the grid is {grid.size} × {grid.size}. Resampling "
            "would change its score: give an image of the whole grid at that size, or change "
            "grid.size",
        )
    if role == "source" and not values.any():
        raise bad_file(path, "is all zero. Check the file")
    if not stored.unit and values.sum(dtype=float) < 0:
        raise bad_file(
            path,
            f"is mostly negative, down to {values.min():g}. Give the {role} itself, not "
            "Hounsfield units or a difference",
        )


def _on_grid(
    stored: Stored, path: Path, role: str, rules: MapRules, findings: list[Finding]
) -> Array:
    """Place an image as a truth is placed, but keep its negative values, which are errors too."""
    labels = role == "attenuation"
    if stored.unit or stored.values.min() >= 0:
        return as_map(stored, path, role, rules, labels, findings)
    # A map may not be negative. Placing is linear, so each sign can be placed by itself.
    above, below = (replace(stored, values=np.maximum(s * stored.values, 0)) for s in (1, -1))
    placed = as_map(above, path, role, rules, labels, findings)
    return placed - as_map(below, path, role, rules, labels, [])
