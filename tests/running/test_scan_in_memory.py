from pathlib import Path

import numpy as np
import pytest
from conftest import array, job_for, write_config

import spectjoint

UNIFORM = {"reconstruct.method": "mlem", "reconstruct.support": "body"}


@pytest.fixture
def arrays(simulated):
    simulated("chest-3d")
    scan = job_for("scan.dcm").data.scan
    camera = scan.camera.camera
    return {
        "counts": np.array([scan.peak.counts, scan.lower.counts]),
        "angles": camera.acquisition.angles,
        "pixel": camera.row_height,
        "windows": [scan.peak.limits, scan.lower.limits],
        "radius": np.array(camera.radii),
        "collimator": "LEHR",
    }


@pytest.mark.slow
def test_arrays_give_what_their_file_does_and_nothing_is_written(arrays):
    before = set(Path().rglob("*"))
    found = spectjoint.recover_scan(**arrays, overrides={"reconstruct.iterations": 2})
    assert set(Path().rglob("*")) == before and found.report["model"]["scatter"] == "modelled"
    spectjoint.reconstruct(
        write_config(base={}, data={"file": "scan.dcm"}, reconstruct={"iterations": 2})
    )
    for name in ("attenuation", "source"):
        np.testing.assert_array_equal(getattr(found, name), array("reconstruct", name))
    assert not found.report["warnings"][1:]


@pytest.mark.slow
def test_one_window_and_two_heads_need_no_more_axes(arrays):
    one = arrays | {"counts": arrays["counts"][0], "windows": (126.5, 154.5), "heads": 2}
    found = spectjoint.recover_scan(**one, overrides=UNIFORM)
    assert np.corrcoef(found.source.ravel(), np.load("source.npy").ravel())[0, 1] > 0.85
    assert len(found.report["model"]["head_gains"][0]) == 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"counts": np.ones((30, 32))}, "counts: found shape"),
        ({"counts": np.full((2, 30, 18, 32), np.nan)}, "counts: is not finite"),
        ({"counts": np.zeros((2, 30, 18, 32))}, "recover_scan: counts: .*(zero|no counts)"),
        ({"angles": range(29)}, "each of the 30 views"),
        ({"windows": [(126, 154)]}, "each of 2 windows"),
        ({"windows": [(154, 126), (105, 126)]}, "lower, upper"),
        ({"pixel": 0}, "pixel: found"),
        ({"pixel": "wide"}, "pixel: is no array"),
        ({"heads": 4}, "heads: found 4"),
        ({"collimator": "fan"}, "recover_scan: collimator: found"),
        ({"collimator": {"hole_diameter": 1.1, "hole_length": 24}}, "collimator.hole_length.* mm"),
        ({"radius": 250}, "recover_scan: radius: .* mm"),
        ({"radius": "far"}, "recover_scan: radius: found 'far'"),
        ({"radius": [20, 21]}, "recover_scan: radius: found 2 radii"),
        ({"angles": np.radians(np.arange(30) * 12)}, "angles: .* radians"),
        ({"angles": np.radians(np.arange(30) * -12 + 450)}, "angles: .* radians"),
        ({"pixel": 13.1}, "pixel: .* mm"),
        ({"pixel": 0.0131}, "pixel: .* metres"),
        ({"windows": [(0.126, 0.154), (0.105, 0.126)]}, "windows: .* keV"),
        ({"counts": -np.ones((2, 30, 18, 32))}, "recover_scan: counts: holds values down to -1"),
        ({"counts": np.ones((2, 30, 18, 32), complex)}, "counts: is no array"),
        ({"heads": True}, "heads: found True"),
        ({"overrides": None}, "overrides: found nothing"),
        ({"overrides": {"reconstruct.alpha": -1}}, "^overrides: reconstruct.alpha"),
        ({"overrides": {"reconstruct.earlier_ct": "ct.nii"}}, "no file is read"),
        ({"overrides": {"data.file": "x"}}, "does not apply"),
    ],
)
def test_bad_arrays_are_named(arrays, change, words):
    with pytest.raises(spectjoint.InputError, match=words):
        spectjoint.recover_scan(**arrays | change)


@pytest.mark.slow
def test_batch_and_calibrate_are_functions(simulated):
    simulated("cylinder-3d")
    once, twice = (
        spectjoint.calibrate("scan.dcm", "cal", UNIFORM, activity=mbq) for mbq in (100, 200)
    )
    assert (
        once["sensitivity"] == pytest.approx(2 * twice["sensitivity"])
        and once["penetration"] < 0.05
    )
    Path("archive").mkdir()
    Path("scan.dcm").rename("archive/scan.dcm")
    keys = UNIFORM | {"data.sensitivity": once["sensitivity"], "output.figures": False}
    (row,) = spectjoint.batch("archive", "all", keys)["scans"]
    assert row["activity_mbq"] == pytest.approx(100, rel=1e-3)
