"""A cohort against its CTs: Bland–Altman plots, and the cases that agree least."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectjoint.arrays import Array, Volume
from spectjoint.figures.drawing import Curve, Panel, Plot, draw
from spectjoint.figures.planes import Planes, centre_of
from spectjoint.files.report_fields import AgreementFields
from spectjoint.physics.geometry import Geometry

Scans = Sequence[dict[str, Any]]  # rows of a batch's table
_MEASURES = {"ct_activity_ratio": "All activity", "ct_hot_ratio": "The hottest parts"}
_MAPS = {"": "recovered map", "uniform_": "uniform map"}


@dataclass(frozen=True)
class Case:
    """One scan's source and map beside the map from its CT."""

    title: str
    geometry: Geometry
    source: Volume
    attenuation: Volume
    ct: Volume


def differences(scans: Scans, name: str) -> Array:
    """Return each scan's difference from the CT's value, in percent of the mean of the two."""
    ratios = np.array([scan[name] for scan in scans])
    return 200 * (ratios - 1) / (ratios + 1)


def in_words(found: AgreementFields) -> str:
    """Return a bias and its limits of agreement as a phrase."""
    limits = ", limits {:+.1f} to {:+.1f}%".format(*found["limits"]) if found["limits"] else ""
    return f"bias {found['bias']:+.1f}%{limits}"


def agreement(scans: Scans, found: dict[str, AgreementFields], worst: Sequence[Case]) -> bytes:
    """Draw a batch's agreement.png."""
    plots = [
        _bland_altman(scans, found, measure, prefix) for measure in _MEASURES for prefix in _MAPS
    ]
    heading = f"Agreement with the CT in {len(scans)} scans, and those that agree least"
    return draw([plots, *map(_case, worst)], heading)


def _bland_altman(
    scans: Scans, found: dict[str, AgreementFields], measure: str, prefix: str
) -> Plot:
    own = found[prefix + measure]
    # The same scale for both maps.
    shown = [abs(differences(scans, p + measure)).max() for p in _MAPS]
    shown += [abs(limit) for p in _MAPS for limit in found[p + measure]["limits"] or ()]
    reach = 1.3 * max(*shown, 1)
    is_calibrated = all(scan["activity_mbq"] for scan in scans)
    totals = [
        scan["activity_mbq" if is_calibrated else "source_counts"]
        * (1 + scan[f"{prefix}ct_activity_ratio"])
        / (2 * scan["ct_activity_ratio"])
        for scan in scans
    ]
    unit = "MBq" if is_calibrated else "counts per view"
    return Plot(
        [Curve(in_words(own), totals, differences(scans, prefix + measure).tolist(), joined=False)],
        f"{_MEASURES[measure]}, {_MAPS[prefix]}",
        (f"mean of the two totals, {unit}", "difference from the CT's, %"),
        log=(max(totals) > 20 * min(totals) > 0, False),
        levels=dict.fromkeys((own["bias"], *(own["limits"] or ())), ""),
        span=(-reach, reach),
    )


def _case(case: Case) -> list[Panel]:
    assert case.geometry.slices
    affine = case.geometry.affine(step=len(case.geometry.slices[0]))
    planes = Planes(affine, case.source, case.ct, centre_of(case.source, affine))
    top = float(np.quantile(case.ct, 0.999))
    return [
        planes.picture(case.source, "Maximum", "source", case.title, case.source.max()),
        planes.picture(case.ct, "Coronal", "attenuation", "Its CT, coronal", top),
        planes.picture(case.attenuation, "Coronal", "attenuation", "Recovered, coronal", top),
        planes.picture(case.attenuation, "Transverse", "attenuation", "Recovered, transverse", top),
    ]
