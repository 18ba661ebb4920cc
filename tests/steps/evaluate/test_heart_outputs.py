import shutil
from pathlib import Path

import numpy as np
import pydicom
import pytest
from conftest import array, cli, codes, refusal, report, sets, table, write_config

import spectjoint
from spectjoint.figures import heart as heart_figure

KNOWN = {"method": "mlem", "known_attenuation": "attenuation.npy"}


def config(heart="auto", reconstruct=KNOWN, **sections):
    keys = {"data": {"file": "scan.dcm"}, "reconstruct": reconstruct, "evaluate": {"heart": heart}}
    return write_config(base={}, **keys | sections)


@pytest.mark.figures
@pytest.mark.slow
def test_the_pair_differs_in_its_correction_alone_and_says_so(simulated, monkeypatch):
    drawn, sheet = [], heart_figure.drawing_on
    monkeypatch.setattr(
        heart_figure, "drawing_on", lambda *args: drawn.extend(args[2]) or sheet(*args)
    )
    simulated("chest-3d", movements=[{"view": 14, "shift": [0, 0, 2.5]}])
    cli("run", config(output={"dicom": True}))
    corrected, plain, true = (
        array("reconstruct", "corrected"),
        array("reconstruct", "uncorrected"),
        np.load("source.npy"),
    )
    assert corrected.sum() == pytest.approx(true.sum(), rel=0.05) and plain.sum() < true.sum() / 2
    heights = [
        np.average(np.arange(14), weights=v[:14, 10:17, 15:22].sum(axis=(1, 2)) ** 4)
        for v in (true, corrected, plain)
    ]
    assert report("reconstruct")["motion"]["corrected"] and np.ptp(heights) < 0.4
    names = "source", "corrected", "uncorrected"
    source, first, second = files = [pydicom.dcmread(f"out/c/reconstruct/{n}.dcm") for n in names]
    assert len({f.SeriesNumber for f in files}) == len({f.SeriesInstanceUID for f in files}) == 3
    assert " AC " in first.SeriesDescription and " NC " in second.SeriesDescription
    assert "ATTN" in first.CorrectedImage and "ATTN" not in second.CorrectedImage
    assert first.FrameOfReferenceUID == second.FrameOfReferenceUID == source.FrameOfReferenceUID
    assert Path("out/c/reconstruct/uncorrected.nii.gz").exists()
    assert Path("out/c/evaluate/heart.png").stat().st_size > 50_000
    assert "motion" in [finding.code for finding in drawn]


@pytest.mark.slow
def test_a_stored_result_is_read_at_a_given_place_and_without_its_pair(simulated):
    simulated("chest-3d")
    cli("run", config("off", {"known_attenuation": "attenuation.npy"}))
    assert (
        not Path("out/c/evaluate").exists() and not Path("out/c/reconstruct/corrected.npy").exists()
    )
    place, dicom = {"centre_mm": [30, -32, 0], "axis": [2, -1.5, 0], "base_mm": 45}, {"dicom": True}
    cli("evaluate", config(place, output=dicom))
    (series,) = map(pydicom.dcmread, Path("out/c/evaluate").glob("*_short_axis.dcm"))
    assert series.StudyInstanceUID == pydicom.dcmread("scan.dcm").StudyInstanceUID
    heart = report("evaluate")["heart"]
    assert [heart[key] for key in ("centre_mm", "axis", "base_mm")] == [
        [30, -32, 0],
        [0.8, -0.6, 0],
        45,
    ]
    rows = table("out/c/evaluate/segments.csv")
    assert [row["segment"] for row in rows] == [str(n) for n in range(1, 18)]
    assert max(float(row["corrected"]) for row in rows) == 100 and not rows[0]["uncorrected"]
    assert "no_pair" in codes("evaluate") and "heart_doubtful" not in codes("evaluate")
    Path("scan.dcm").unlink()
    cli("evaluate", config({"centre_mm": [-75, 0, 40]}, output=dicom))
    assert {"heart_doubtful", "no_short_axis"} <= set(codes("evaluate"))
    assert "evaluate.heart.centre_mm" in refusal("evaluate", config({"centre_mm": [0, 0, 900]}))


@pytest.mark.slow
def test_a_scan_with_no_heart_says_so(simulated):
    simulated("pelvis-3d")
    assert "No left ventricle was found" in cli("run", config()).stderr
    assert report("evaluate")["heart"] is None and not Path("out/c/evaluate/segments.csv").exists()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"evaluate__heart": "{axis: [0, 0, 0]}"}, "evaluate.heart.axis"),
        ({"evaluate__heart": "{centre_mm: [1, 2]}"}, "three numbers"),
        ({"evaluate__heart": "{center_mm: [1, 2, 3]}"}, "centre_mm"),
        ({"evaluate__heart": "left"}, "expected auto"),
        ({"data__slices": "[2, 5]"}, "neighbouring slices"),
        ({"output__pair": "true", "noise__model": "gaussian"}, "solved whole"),
        ({"output__pair": "true", "reconstruct__known_attenuation": "null"}, "a map"),
        (
            {
                "evaluate__heart": "off",
                "evaluate__truth__attenuation": "attenuation.npy",
                "evaluate__require": "{ct_segment_error: {max: 1}}",
            },
            "needs evaluate.heart",
        ),
    ],
)
def test_what_cannot_be_read_as_a_heart_is_refused(simulated, keys, words):
    simulated("chest-3d")
    assert words in refusal("run", config(), *sets(**keys))


def run_fault(shared, case):
    config = shared / "faults" / case / "config.yaml"
    cli("run", config, "--output", "out/c")
    return config, *stored_heart()


def stored_heart():
    heart = report("evaluate")["heart"]
    return heart, np.array([row["corrected"] for row in heart["segments"]])


@pytest.mark.slow
def test_gut_under_a_defect_leaves_it_cold_and_is_named(shared):
    *_, segments = run_fault(shared, "heart-gut-at-wall")
    assert segments[[3, 9]].max() < 70 and np.delete(segments, [3, 9]).min() > 80
    (named,) = (f for f in report("evaluate")["findings"] if f["code"] == "heart_neighbour")
    assert named["facts"]["segments"] == [4, 10]


@pytest.mark.slow
def test_a_ventricle_of_20_ml_is_read_even_from_a_centre_that_is_4_cm_off(shared):
    config, heart, segments = run_fault(shared, "heart-small")
    assert np.dot(heart["axis"], [0.62, -0.62, -0.48]) > np.cos(np.radians(5))
    assert segments.min() > 80 and not {"heart_doubtful", "heart_neighbour"} & {*codes("evaluate")}
    off = np.add(heart["centre_mm"], [0, 40, 0]).tolist()
    cli("evaluate", config, "--output", "out/c", "--set", f"evaluate.heart={{centre_mm: {off}}}")
    assert "heart_doubtful" in codes("evaluate")
    np.testing.assert_allclose(stored_heart()[1], segments, atol=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "defect"), [("man-heart", {4, 10}), ("deep-breath-heart-one-window", {1, 7})]
)
def test_a_persons_axis_and_defect_are_found(shared, name, defect):
    folder = shared / "people" / name
    shutil.copy(folder / "scan.dcm", "scan.dcm")
    heart = spectjoint.run(config(reconstruct={}, output={"figures": False}))["evaluate"]["heart"]
    *_, left, front, head = np.load(folder / "truth.npz")["ventricle"]
    assert np.dot(heart["axis"], [left, -front, head]) > np.cos(np.radians(10))
    ordered = sorted(heart["segments"], key=lambda row: row["corrected"])
    assert {row["segment"] for row in ordered[:2]} == defect and ordered[2]["corrected"] >= 70
