"""Four reference scans keep the figures that docs/accuracy.md gives for them."""

import re
from pathlib import Path

import numpy as np
import pytest
from conftest import array

import spectjoint
from spectjoint.assess.correction import Truth
from spectjoint.physics.geometry import Geometry

_MANUAL = Path(__file__).parent.parent / "docs" / "accuracy.md"
_JITTER = 0.006  # the most by which other seeds and processors move a correction error


def stated(row):
    """The correction error and the activity ratio in that row of the manual's tables."""
    cells = re.search(rf"^\| {row} \|(.*)", _MANUAL.read_text(encoding="utf-8"), re.M)[1].split("|")
    ratio = next(cell for cell in cells[1:] if float(cell) > 0.5)
    return float(cells[0].split("/")[0]), float(ratio)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scan", "row"),
    [
        ("scans/heart-180", "Heart, 180°"),
        ("scans/liver-lu177", "Liver, Lu-177"),
        ("scans/striatum", "Striatum, one window"),
        ("people/man-heart", "A man's heart, 180°"),
    ],
)
def test_a_reference_scan_keeps_its_figures(shared, scan, row):
    found = spectjoint.reconstruct(shared / scan / "config.yaml", "out/c")
    stored, geometry = np.load(shared / scan / "truth.npz"), Geometry.from_fields(found["geometry"])
    volumes = (stored[name].astype("f4") for name in ("attenuation", "source"))
    scale = geometry.grid, geometry.row_height, geometry.acquisition.angles
    truth, (error, ratio) = Truth(*volumes, float(stored["soft_tissue"]), *scale), stated(row)
    assert truth.correction_error(array("reconstruct", "attenuation")) < error + _JITTER
    assert truth.activity_ratio(array("reconstruct", "source")) == pytest.approx(ratio, abs=0.015)
    assert "alarm" not in [finding["severity"] for finding in found["findings"]]
