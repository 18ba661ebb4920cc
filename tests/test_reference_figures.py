"""Four reference scans stay within the limits that their sets must keep."""

import numpy as np
import pytest
from conftest import array

import spectjoint
from spectjoint.assess.correction import Truth
from spectjoint.physics.geometry import Geometry


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scan", "most_correction_error", "most_source_error", "activity_within"),
    [
        ("scans/heart-180", 0.051, 0.075, 0.025),
        ("scans/liver-lu177", 0.034, 0.05, 0.035),
        ("scans/striatum", 0.056, 0.056, 0.035),
        ("cohort/heart-a", 0.042, 0.08, 0.05),
    ],
)
def test_a_reference_scan_keeps_its_figures(
    shared, scan, most_correction_error, most_source_error, activity_within
):
    found = spectjoint.reconstruct(shared / scan / "config.yaml", "out/c")
    stored, geometry = np.load(shared / scan / "truth.npz"), Geometry.from_fields(found["geometry"])
    volumes = (stored[name].astype("f4") for name in ("attenuation", "source"))
    scale = geometry.grid, geometry.row_height, geometry.acquisition.angles
    truth, source = (
        Truth(*volumes, float(stored["soft_tissue"]), *scale),
        array("reconstruct", "source"),
    )
    assert truth.correction_error(array("reconstruct", "attenuation")) < most_correction_error
    assert truth.source_error(source) < most_source_error
    assert truth.activity_ratio(source) == pytest.approx(1, abs=activity_within)
    assert "alarm" not in [finding["severity"] for finding in found["findings"]]
