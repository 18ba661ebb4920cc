"""Lets the counts decide whether views are stored mirrored, where a DICOM file implies it."""

from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess.trial import Trial
from spectjoint.config.schema import Config
from spectjoint.files.projections import ProjectionSet
from spectjoint.findings import Code, Finding
from spectjoint.inputs.projections.live import filled_in
from spectjoint.physics import tissue
from spectjoint.physics.geometry import Acquisition, Margins

_CLEARLY_BETTER = 0.9  # ratio of misfits


def settle_mirroring(
    projections: ProjectionSet, peak: int, config: Config
) -> tuple[ProjectionSet, Config]:
    """Keys that were set come first."""
    doubt, data = projections.mirroring, config.data
    if doubt is None or not data.reverse_bins:
        return projections, config
    every, found = doubt.views.all(), "its ImageOrientationPatient mirrors the views"
    # A saved config lists the key, and must give again what it gave.
    likely = doubt.likely and "reverse_bins" not in data.model_fields_set
    usual, mirrored = (0.0, np.inf) if data.direction else _misfits(projections, peak)
    clear = min(usual, mirrored) < _CLEARLY_BETTER * max(usual, mirrored)
    if mirrored < usual if clear else likely:
        verdict = "the counts agree" if clear else "the counts cannot tell"
        if every:
            config = config.changed("data", reverse_bins=False)
            note = f"{found}, and {verdict}, so data.reverse_bins is false."
        else:
            live = None if projections.live is None else _flipped(projections.live, doubt.views)
            turned = projections.rearranged(lambda counts: _flipped(counts, doubt.views))
            projections = replace(turned, live=live)
            note = f"{found} of one head, and {verdict}, so those are turned back."
    elif doubt.turns_otherwise:
        projections = replace(projections, starts=projections.starts + 180)
        note = (
            "its ImageOrientationPatient and its StartAngle are half a turn apart. The patient is "
            "not head first and supine, so the orientation is used."
        )
    else:
        note = (
            f"{found}, but the counts do not. StartAngle is used, with the bins in their usual "
            "order; data.start_angle and data.reverse_bins override them."
        )
    finding = Finding(
        Code.ORIENTATION,
        "{scan}: {outcome} If that choice is wrong, the images are mirrored or turned. Check left "
        "and right against the patient's anatomy.",
        scan=projections.path,
        outcome=note,
    )
    return replace(projections, findings=(finding, *projections.findings)), config


def _flipped(views: Array, chosen: Array) -> Array:
    return np.where(chosen[:, None, None], views[..., ::-1], views)


def _misfits(projections: ProjectionSet, peak: int) -> tuple[float, float]:
    """Return the views' misfit as they are stored, and with the doubtful ones mirrored."""
    assert projections.mirroring is not None
    counts = filled_in(projections.counts[peak - 1], projections.live)
    counts = np.maximum(counts[Margins.of(projections.live).of_views(counts.shape)], 0)
    rays = Acquisition(projections.angles(), counts.shape[2], projections.bin_width)
    attenuation = tissue.soft_tissue(tissue.USUAL_ENERGY)
    usual, mirrored = (
        Trial(views.sum(axis=1, dtype=float)[:, ::-1], rays, attenuation).misfit()
        for views in (counts, _flipped(counts, projections.mirroring.views))
    )
    return usual, mirrored
