"""Whole scans of patients who move, are wider than the detector, or hold a many-lined isotope."""

from pathlib import Path

import numpy as np
import pydicom
import pytest
from conftest import SMALL_SCAN, array, cli, refusal, write_config
from exports import with_frames
from hospital import frames
from scans import item, save
from scipy import ndimage

import spectjoint
from spectjoint.config.load import read_config
from spectjoint.inputs.preparation import prepare
from spectjoint.inputs.tasks import scan_task
from spectjoint.methods.scan.solver import Solver
from spectjoint.methods.scan.state import State

MLEM = {"method": "mlem", "known_attenuation": "attenuation.npy"}
TRUTH = {"truth": {"attenuation": "attenuation.npy", "source": "source.npy"}}
JUMP = {"view": 18, "shift": [1.0, 0, -1.6]}
INDIUM = {
    "windows": [[227, 264], [158, 184], [202, 227], [141, 158]],
    "other_lines": [{"energy": 171.3, "share": 1.2}],
}
HIGHER_INDIUM_LINE = {"energy": 245.4, "share": 0.7}


def config(reconstruct, **data):
    return write_config(
        base={}, data={"file": "scan.dcm", **data}, reconstruct=reconstruct, evaluate=TRUTH
    )


def run(reconstruct, **data):
    reports = spectjoint.run(config(reconstruct, **data))
    return reports["reconstruct"], reports["evaluate"]["metrics"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "movement", [JUMP, {"view": 1, "shift": [0, 0, 2.4], "views": 29}], ids=["jump", "drift"]
)
def test_a_movement_is_found_and_undone(simulated, movement):
    def reconstructed(**data):
        found, _ = run(MLEM, scatter="dual", **data)
        return found, ndimage.gaussian_filter(array("reconstruct", "source"), 1)

    simulated("chest-3d")
    _, still = reconstructed()
    simulated("chest-3d", movements=[movement])
    (left, smeared), (undone, mended) = reconstructed(motion="none"), reconstructed()
    assert np.linalg.norm(mended - still) < 0.6 * np.linalg.norm(smeared - still)
    assert "not corrected" in " ".join(left["warnings"]) and not left["motion"]["corrected"]
    assert "is undone" in " ".join(undone["warnings"]) and undone["motion"]["corrected"]
    shifts, (x, y, z) = np.array(undone["motion"]["shifts_mm"]), movement["shift"]
    assert shifts.tolist() == left["motion"]["shifts_mm"] and not shifts[0].any()
    np.testing.assert_allclose(shifts[-3:].mean(axis=0), [10 * x, -10 * y, 10 * z], atol=6)


@pytest.mark.slow
def test_the_joint_method_finds_a_movement_and_gains_by_undoing_it(simulated):
    simulated("chest-3d", movements=[JUMP])
    (_, left), (found, undone) = run({}, motion="none"), run({})
    last = np.mean(found["motion"]["shifts_mm"][-3:], axis=0)
    np.testing.assert_allclose(last, [10, 0, -16], atol=6)
    assert undone["source_error"] < 0.85 * left["source_error"]


def test_a_jump_by_a_whole_row_is_found_at_its_view(simulated):
    simulated("chest-3d")
    dataset = pydicom.dcmread("scan.dcm")
    counts, late = frames(dataset).copy(), np.array(dataset.AngularViewVector) > 18
    counts[late, 1:] = counts[late, :-1]
    save(with_frames(dataset, counts), "scan.dcm")
    found, _ = run(MLEM, scatter="dual")
    to_the_feet = -np.array(found["motion"]["shifts_mm"])[:, 2]
    np.testing.assert_allclose(to_the_feet, late[:30] * dataset.PixelSpacing[0], atol=3.5)
    assert "between camera steps 17 and 18" in " ".join(found["warnings"])


def test_a_still_scan_is_left_alone(simulated):
    simulated("chest-3d")
    run(MLEM, scatter="dual", motion="none")
    expected = array("reconstruct", "source")
    found, _ = run(MLEM, scatter="dual")
    assert found["motion"] == {"moved": False, "corrected": False, "shifts_mm": None}
    assert np.array_equal(array("reconstruct", "source"), expected)


@pytest.mark.slow
def test_a_moved_scan_resumes_from_every_step(simulated):
    simulated("chest-3d", movements=[JUMP])
    task = scan_task(prepare(read_config(Path(config(MLEM, scatter="dual"))), ["reconstruct"]))
    solver, state, resumed = Solver(task.problem, task.settings), State(), State()
    while solver.share_done(state) < 1:
        state = solver.advance(state)
        resumed = Solver(task.problem, task.settings).advance(State.from_bytes(resumed.to_bytes()))
    assert state.movements is not None and np.array_equal(resumed.source, state.source)


def test_a_movement_after_the_last_view_is_refused():
    keys = {"phantom": "chest-3d", "scan": {"movements": [JUMP | {"view": 30}]}}
    said = refusal("simulate", write_config(base=SMALL_SCAN, simulate=keys))
    assert "simulate.scan.movements" in said and "the last is 29" in said


@pytest.mark.slow
def test_a_truncated_body_is_solved_whole(simulated):
    simulated("chest-3d")
    dataset = pydicom.dcmread("scan.dcm")
    save(with_frames(dataset, frames(dataset)[..., 5:-5]), "scan.dcm")
    for name in ("attenuation.npy", "source.npy"):
        np.save(name, np.load(name)[:, 5:-5, 5:-5])
    found, metrics = run({})
    assert metrics["correction_error"] < 0.1 and abs(metrics["activity_ratio"] - 1) < 0.08
    said = " ".join(found["warnings"])
    assert "continued beside the detector" in said and "Do not trust" not in said
    # The body reaches the grid's sides, where one that is not continued would have to end.
    true, edges = np.load("attenuation.npy"), np.s_[:, 9:13, [0, -1]]
    assert true[edges].mean() > 0.1
    assert array("reconstruct", "attenuation")[edges].mean() == pytest.approx(
        true[edges].mean(), rel=0.2
    )
    assert array("reconstruct", "source").shape == (18, 22, 22)


@pytest.mark.slow
def test_two_photopeaks_share_one_source(simulated):
    simulated("chest-3d", **INDIUM)
    found, metrics = run({})
    assert found["config"]["data"]["window"] == [1, 2]
    assert found["model"]["camera_terms"]["line_2_peak_yield"] == pytest.approx(1.2, rel=0.1)
    assert metrics["correction_error"] < 0.08 and abs(metrics["activity_ratio"] - 1) < 0.06
    assert "Do not trust" not in " ".join(found["warnings"])


@pytest.mark.slow
def test_a_higher_lines_scatter_is_kept_out_of_a_lower_photopeak(simulated):
    windows = [[102, 124], [187, 229]]
    simulated("cylinder-3d", windows=windows, other_lines=[{"energy": 208.4, "share": 1.6}])
    _, plain = run(MLEM, window=1, scatter="none")
    found, metrics = run(MLEM, window=1)
    assert plain["activity_ratio"] > 1.6 and metrics["activity_ratio"] == pytest.approx(1, abs=0.1)
    assert "down-scatter" not in " ".join(found["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("windows", "words"), [([1, 1], "each window once"), ([1, 3], "not photopeaks of one isotope")]
)
def test_windows_that_share_no_source_are_refused(simulated, windows, words):
    simulated("chest-3d", **INDIUM)
    said = refusal("reconstruct", config(MLEM, window=windows))
    assert "data.window" in said and words in said


def test_a_run_that_cannot_use_both_photopeaks_says_so(simulated):
    simulated("chest-3d", **INDIUM)
    assert "Only the first photopeak" in cli("reconstruct", config({"method": "mlem"})).stderr


@pytest.mark.slow
def test_a_heart_scan_with_one_window_gets_lungs(simulated):
    simulated("chest-3d", windows=[[126, 154]])
    (plain, plain_metrics), (found, metrics) = run({"anatomy": "none"}), run({})
    assert plain["anatomy"] is None and found["anatomy"]["part"] == "chest"
    assert {"left lung", "right lung", "spine"} <= set(found["anatomy"]["structures"])
    assert "lungs are assumed" in " ".join(found["warnings"])
    assert metrics["lung_dice"] > 0.65
    assert metrics["correction_error"] < plain_metrics["correction_error"]


@pytest.mark.slow
def test_a_head_gets_its_skull(simulated):
    simulated("head-3d")
    (_, plain), (found, metrics) = run({"anatomy": "none"}), run({})
    assert found["anatomy"]["structures"] == ["brain", "skull"]
    assert metrics["correction_error"] < plain["correction_error"]


@pytest.mark.slow
def test_a_window_that_sums_two_lines_is_modelled_with_both(simulated):
    simulated("cylinder-3d", windows=[[158, 184], [227, 264]], other_lines=[HIGHER_INDIUM_LINE])
    dataset = pydicom.dcmread("scan.dcm")
    low, high = np.split(frames(dataset), 2)
    first, second = dataset.EnergyWindowInformationSequence
    first.EnergyWindowRangeSequence.extend(second.EnergyWindowRangeSequence)
    dataset.EnergyWindowInformationSequence, dataset.NumberOfEnergyWindows = [first], 1
    for name in ("EnergyWindowVector", "DetectorVector", "RotationVector", "AngularViewVector"):
        setattr(dataset, name, list(getattr(dataset, name))[: len(low)])
    save(with_frames(dataset, low + high), "scan.dcm")
    np.save("source.npy", np.load("source.npy") * (1 + HIGHER_INDIUM_LINE["share"]))
    found, metrics = run(MLEM)
    assert metrics["activity_ratio"] == pytest.approx(1, abs=0.05)
    assert "Do not trust" not in " ".join(found["warnings"])


@pytest.mark.slow
def test_a_second_isotopes_scatter_is_kept_out_of_the_lower_photopeak(simulated):
    technetium = {"energy": 140.5, "share": 3}
    simulated("cylinder-3d", windows=[[64, 78], [126, 154]], other_lines=[technetium])
    dataset = pydicom.dcmread("scan.dcm")
    tracers = [item(Radiopharmaceutical=name) for name in ("Tl-201", "Tc-99m")]
    dataset.RadiopharmaceuticalInformationSequence = tracers
    save(dataset, "scan.dcm")
    (_, plain), (found, metrics) = run(MLEM, window=1, scatter="none"), run(MLEM, window=1)
    assert "Do not trust" not in " ".join(found["warnings"])
    assert plain["activity_ratio"] > 1.8 and metrics["activity_ratio"] == pytest.approx(1, abs=0.05)
