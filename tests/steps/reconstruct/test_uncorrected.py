"""Results with no map or a rough one: they say so, and invent no movement."""

from pathlib import Path

import numpy as np
import pydicom
import pytest
from conftest import SMALL_SCAN, cli, codes, report, sets, write_config
from hospital import placed
from scans import save

import spectjoint
from spectjoint.config.load import read_config
from spectjoint.inputs.preparation import prepare
from spectjoint.steps.reconstruct.input_checks import input_findings


def test_an_uncorrected_result_says_so_everywhere():
    save(placed())
    for support, is_corrected in (("none", False), ("body", True)):
        keys = sets(reconstruct__method="mlem", reconstruct__support=support, output__dicom="true")
        cli("reconstruct", "scan", "-o", "out/c", *keys)
        source, attenuation = (
            pydicom.dcmread(f"out/c/reconstruct/{name}.dcm") for name in ("source", "attenuation")
        )
        assert ("uncorrected" not in codes()) == is_corrected
        assert ("NC (uncorrected)" not in source.SeriesDescription) == is_corrected
        assert ("all zero" not in attenuation.SeriesDescription) == is_corrected
        assert attenuation.pixel_array.any() == is_corrected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "support"), [("heart-one-window", "none"), ("heart-truncated", "body")]
)
def test_a_still_shared_scan_is_not_bent(shared, name, support):
    keys = {"reconstruct": {"method": "mlem", "support": support}, "output.figures": False}
    assert not spectjoint.reconstruct(shared / "scans" / name / "config.yaml", "o", keys)["motion"][
        "moved"
    ]


@pytest.mark.slow
def test_a_real_movement_is_still_undone_with_no_map(shared):
    keys = {"reconstruct.method": "mlem", "output.figures": False}
    motion = spectjoint.reconstruct(shared / "scans/heart-moved/config.yaml", "o", keys)["motion"]
    assert motion["corrected"] and 8 < np.linalg.norm(motion["shifts_mm"], axis=1).max() < 16


def test_a_truncated_scan_that_turns_the_wrong_way_is_told_so():
    narrow = SMALL_SCAN["acquisition"] | {"bins": 22}
    phantom = {"phantom": "chest-3d", "scan": {"rows": 8}}
    cli("simulate", write_config(base=SMALL_SCAN, acquisition=narrow, simulate=phantom))
    scan = Path("out/c/simulate/scan.dcm")
    keys = sets(reconstruct__method="mlem", reconstruct__iterations=1, data__motion="none")
    for direction, expected in (("ccw", ["truncated"]), ("cw", ["truncated", "geometry"])):
        cli("reconstruct", scan, "-o", "out/c", *keys, *sets(data__direction=direction))
        assert [code for code in codes() if code in ("truncated", "geometry")] == expected
    assert any("data.direction" in warning for warning in report("reconstruct")["warnings"])


@pytest.mark.slow
def test_the_shared_truncated_heart_turned_the_wrong_way(shared):
    told = []
    for direction in ("cw", "ccw"):
        document = read_config(
            shared / "scans/heart-truncated/config.yaml", {"data.direction": direction}
        )
        told.append(
            "geometry" in [one.code for one in input_findings(prepare(document, ["reconstruct"]))]
        )
    assert sorted(told) == [False, True]
