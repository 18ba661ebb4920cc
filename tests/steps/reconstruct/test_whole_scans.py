"""Scans that are solved in 3-D."""

from pathlib import Path

import numpy as np
import pydicom
import pytest
from conftest import SMALL_SCAN, array, cli, refusal, report, sets, write_config
from exports import with_frames
from hospital import ct_series, frames
from scipy import ndimage

import spectjoint
from spectjoint import api
from spectjoint.inputs.tasks import ScanTask
from spectjoint.methods.scan.solver import Solver
from spectjoint.physics.geometry import Geometry, Grid
from spectjoint.running.listener import Listener

MLEM = {"method": "mlem", "known_attenuation": "attenuation.npy"}
slow = pytest.mark.slow


def config(reconstruct=None, data=None, **sections):
    truth = {"attenuation": "attenuation.npy", "source": "source.npy"}
    sections = {"evaluate": {"truth": truth}, "reconstruct": reconstruct} | sections
    return write_config(base={}, data={"file": "scan.dcm"} | (data or {}), **sections)


def metrics(*arguments, **sections):
    return spectjoint.run(config(*arguments, **sections))["evaluate"]["metrics"]


def edit(change):
    dataset = pydicom.dcmread("scan.dcm")
    change(dataset)
    dataset.save_as("scan.dcm")


@slow
@pytest.mark.figures
def test_a_file_alone_gives_a_chest_with_two_lungs(simulated):
    simulated("chest-3d", penetration=0.04, backscatter=0.08, collimator_scatter=0.02)
    assert "warning" not in cli("reconstruct", "scan.dcm").stderr
    result = report("reconstruct", "out/scan")
    assert result["admissible"] == [0, 0.04, 0.154] and result["converged"]
    assert result["solid_body"]["chosen"] == "joint" and len(result["slices"]) == 18
    assert result["model"]["dimensions"] == 3 and "LEHR" in result["model"]["collimator"]["basis"]
    labels = array("reconstruct", "labels", "out/scan")[5]
    lungs = (labels == 1) & ndimage.binary_fill_holes(labels == 2)
    assert lungs[:, :16].sum() > 25 and lungs[:, 16:].sum() > 25
    saved = "out/scan/reconstruct/config.yaml"
    assert spectjoint.check(saved) == result["config"]
    truth = {"evaluate.truth.attenuation": "attenuation.npy", "evaluate.truth.source": "source.npy"}
    found = spectjoint.evaluate(saved, "out/scan", truth)["metrics"]
    assert found["correction_error"] < min(0.08, found["uniform_correction_error"] / 2)
    assert found["lung_dice"] > 0.8 and found["activity_ratio"] == pytest.approx(1, abs=0.08)


@slow
@pytest.mark.parametrize(("phantom", "most_error"), [("cylinder-3d", 0.016), ("pelvis-3d", 0.03)])
@pytest.mark.parametrize("windows", [[[126, 154]], [[129.5, 150.5], [108.5, 129.5]]], ids=len)
def test_a_solid_body_gets_no_lung(simulated, phantom, most_error, windows):
    simulated(phantom, windows=windows)
    error = metrics()["correction_error"]
    inside = ndimage.binary_erosion(np.load("attenuation.npy") > 0.1, iterations=2)
    assert (array("reconstruct", "attenuation")[inside] < 0.077).mean() < 0.005
    warned = any("taken as solid" in w for w in report("reconstruct")["warnings"])
    assert warned == (phantom == "pelvis-3d" and len(windows) == 1)
    assert error < most_error


@slow
def test_three_lutetium_windows_just_work(simulated):
    windows = [[187.6, 229.2], [166.8, 187.6], [229.2, 250]]
    simulated("chest-3d", windows=windows, down_scatter=0.06)
    found, result = metrics(), report("reconstruct")
    assert result["admissible"] == [0, 0.035, 0.135] and "MEGP" in str(result["model"])
    assert found["correction_error"] < 0.08 and abs(found["activity_ratio"] - 1) < 0.08


@slow
def test_mlem_models_blur_and_scatter(simulated):
    simulated("chest-3d")
    full = metrics(MLEM)
    assert full["activity_ratio"] == pytest.approx(1, abs=0.03)
    assert report("reconstruct")["model"]["scatter"] == "modelled"
    assert metrics(MLEM, {"scatter": "none"})["activity_ratio"] > 1.2
    assert metrics(MLEM, {"scatter": "triple"})["activity_ratio"] == pytest.approx(1, abs=0.12)
    assert report("reconstruct")["model"]["scatter"] == "windows"
    simulated("chest-3d", windows=[[187.6, 229.2]])  # a medium-energy collimator blurs more
    blurred = metrics(MLEM, camera={"collimator": "NONE"})["source_error"]
    assert blurred > 1.03 * metrics(MLEM)["source_error"]


def test_chosen_slices_are_those_of_the_whole_volume(simulated):
    simulated("chest-3d")
    spectjoint.reconstruct(config(MLEM, {"scatter": "dual"}))
    whole = array("reconstruct", "source")
    result = spectjoint.reconstruct(
        config(MLEM, {"scatter": "dual", "slices": [4, 5], "sum_rows": 2})
    )
    assert np.array_equal(array("reconstruct", "source")[0], whole[4] + whole[5])
    assert [entry["rows"] for entry in result["slices"]] == [[4, 5]]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: delattr(d.RotationInformationSequence[0], "RadialPosition"), "camera.radius"),
        (lambda d: delattr(d, "EnergyWindowInformationSequence"), "scatter is left out"),
        (
            lambda d: delattr(d.DetectorInformationSequence[0], "CollimatorGridName"),
            "LEHR is assumed",
        ),
    ],
)
def test_what_a_file_lacks_is_left_out_and_named(simulated, change, words):
    simulated("chest-3d")
    edit(change)
    assert words in cli("reconstruct", config(MLEM, {"window": 1})).stderr


@slow
@pytest.mark.parametrize("slope", [2.0**-13, 256])
def test_data_in_another_unit_gives_the_same_scan(simulated, slope):
    simulated("chest-3d")
    name = config({"iterations": 2})
    spectjoint.reconstruct(name, "photons")
    edit(lambda dataset: dataset.update({"RescaleSlope": slope, "RescaleIntercept": 0}))
    assert spectjoint.reconstruct(name)["model"]["dimensions"] == 3
    for image, unit in (("source", slope), ("attenuation", 1)):
        expected = array("reconstruct", image, "photons")
        found = array("reconstruct", image) / unit
        assert np.linalg.norm(found - expected) < 1e-6 * np.linalg.norm(expected)


def test_admm_says_that_it_works_on_slices(simulated):
    simulated("chest-3d")
    said = cli("reconstruct", config({"method": "admm", "iterations": 3}, {"slices": [8]})).stderr
    assert "admm is the paper's method for single slices" in said


def test_camera_keys_are_checked(simulated):
    simulated("chest-3d")
    assert "2 radii for 30 views" in refusal("check", config(camera={"radius": [20, 21]}))
    assert "camera.collimator" in refusal("check", config(camera={"collimator": "fan"}))
    assert "hole_length" in refusal("check", config(camera={"collimator": {"hole_diameter": 0.1}}))


@pytest.mark.slow
@pytest.mark.afresh
def test_an_interrupted_scan_resumes_and_threads_change_nothing(simulated, monkeypatch):
    class Impatient(Listener):
        def progress(self, label, share):
            if share > 0.2:
                raise KeyboardInterrupt

    simulated("chest-3d")
    name = config({"iterations": 3})
    whole = spectjoint.reconstruct(name, "whole", workers=1)
    assert whole["stop_reason"] == "iteration_cap"
    with pytest.raises(KeyboardInterrupt):
        api.execute("reconstruct", name, None, (), listener=Impatient())
    assert array("reconstruct-interrupted", "source").any()
    begun_at, advance = [], Solver.advance
    monkeypatch.setattr(
        Solver, "advance", lambda self, state: begun_at.append(state.done) or advance(self, state)
    )
    assert "Resuming: 23%" in cli("reconstruct", name, "--workers", 3).stderr
    assert min(begun_at) == 3
    assert report("reconstruct")["outputs"] == whole["outputs"]


@slow
@pytest.mark.afresh
def test_a_cluster_gives_the_same_scan_and_takes_a_sweep(simulated):
    from distributed import LocalCluster

    simulated("chest-3d")
    name = config({"iterations": 2, "anatomy": "none"}, output={"figures": False})
    here = spectjoint.reconstruct(name, "here")
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", dashboard_address=None
    ) as cluster:
        there = spectjoint.reconstruct(name, "there", scheduler=cluster.scheduler_address)
        axes = {"sweep": {"reconstruct.lambda": [0.1, 100]}}
        runs = spectjoint.sweep(name, None, axes, scheduler=cluster.scheduler_address)["runs"]
    assert here["outputs"] == there["outputs"]
    assert runs[0]["correction_error"] != runs[1]["correction_error"]


@slow
@pytest.mark.afresh
def test_a_cluster_is_sent_a_scans_counts_once(simulated, monkeypatch):
    from distributed import LocalCluster

    def counted(task):
        sent.append(task)
        return vars(task)

    simulated("chest-3d")
    sent = []
    monkeypatch.setattr(ScanTask, "__getstate__", counted, raising=False)
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", dashboard_address=None
    ) as cluster:
        times = []
        for rounds in (1, 5):
            name = config({"iterations": rounds, "anatomy": "none"})
            spectjoint.reconstruct(name, scheduler=cluster.scheduler_address)
            times.append(len(sent))
            sent.clear()
    assert times[0] == times[1] > 0


@slow
def test_the_weights_steer_a_scan_and_pinning_them_repeats_it(simulated):
    simulated("chest-3d")
    name = config({"iterations": 6, "anatomy": "none"})
    auto = spectjoint.reconstruct(name)
    pinned = {f"reconstruct.{key}": auto["weights"][key] for key in ("alpha", "lambda", "eta")}

    def roughness(name):
        return abs(np.diff(array("reconstruct", name))).sum() / array("reconstruct", name).sum()

    before = {name: roughness(name) for name in ("attenuation", "source")}
    again = spectjoint.reconstruct(name, None, pinned)
    assert again["outputs"]["source.npy"] == auto["outputs"]["source.npy"]
    for key, image in (("lambda", "attenuation"), ("eta", "source")):
        spectjoint.reconstruct(name, None, {f"reconstruct.{key}": 100 * auto["weights"][key]})
        assert roughness(image) < 0.95 * before[image]
    loose = spectjoint.reconstruct(name, None, {"reconstruct.alpha": 0})
    assert loose["multibang_fraction"] < auto["multibang_fraction"]


@slow
def test_uncertainty_lies_at_the_edges_of_a_volume(simulated):
    simulated("chest-3d")
    assert 0 < spectjoint.reconstruct(config({"uncertainty": True}))["doubt"] < 0.2
    spread, labels = (array("reconstruct", name) for name in ("uncertainty", "labels"))
    edges = ndimage.morphological_gradient(labels, 3) > 0
    assert spread[edges].mean() > 5 * spread[~edges].mean()


@slow
def test_resampled_runs_draw_an_alarm_for_a_scan_of_too_few_counts_alone(simulated):
    def codes():
        found = spectjoint.reconstruct(config({"uncertainty": True}))["findings"]
        return [finding["code"] for finding in found]

    simulated("chest-3d")
    assert "unstable" not in codes()
    dataset = pydicom.dcmread("scan.dcm")
    few = np.random.default_rng(0).binomial(frames(dataset).astype(int), 0.005)
    with_frames(dataset, few).save_as("scan.dcm")
    assert "unstable" in codes()


@slow
@pytest.mark.figures
def test_a_ct_gives_the_activity_and_judges_a_result_made_without_it(simulated):
    simulated("chest-3d")
    geometry = spectjoint.reconstruct(config({"method": "mlem"}))["geometry"]
    frame = pydicom.dcmread("scan.dcm").FrameOfReferenceUID
    ct_series("ct", np.load("attenuation.npy"), Geometry.from_fields(geometry), frame)
    found = metrics(MLEM | {"known_attenuation": "ct"})
    assert (
        found["activity_ratio"] == pytest.approx(1, abs=0.05) and found["correction_error"] < 0.03
    )

    uniform = config(
        {"method": "mlem", "support": "body"}, evaluate={"truth": {"attenuation": "ct"}}
    )
    cli("reconstruct", uniform)
    assert "uniform map" in cli("evaluate", uniform).stdout
    found = report("evaluate")["metrics"]
    assert (
        0.1 < found["correction_error"] == pytest.approx(found["uniform_correction_error"], rel=0.1)
    )
    assert (
        0.1 < found["ct_source_error"] == pytest.approx(found["uniform_ct_source_error"], rel=0.2)
    )
    assert found["lung_dice"] < 0.1 and Path("out/c/evaluate/comparison.png").stat().st_size > 1e4


def test_a_scan_is_simulated_from_volumes_and_run_in_one_go():
    x, y = Grid(24, 36).centres()
    body = np.stack([np.hypot(x - 2, 1.3 * y) < 13] * 8)
    np.save("a.npy", 0.154 * body)
    np.save("f.npy", body * (1 + 5.0 * (np.hypot(x - 7, y - 3) < 2.5)))
    keys = {
        "phantom": {"attenuation": "a.npy", "source": "f.npy"},
        "scan": {"windows": [[126, 154]]},
    }
    name = write_config(
        base=SMALL_SCAN,
        grid={"size": 24, "width": 36},
        simulate=keys,
        reconstruct={"known_attenuation": "simulated"},
    )
    assert spectjoint.run(name)["evaluate"]["metrics"]["source_error"] < 0.2
    assert spectjoint.reconstruct(name)["geometry"]["rows"] == 8
    assert "even steps" in refusal("simulate", name, *sets(acquisition__angles=[0, 10, 50]))
    assert "65,535" in refusal("simulate", name, *sets(noise__counts=1e10))
    assert "no list of solids" in refusal("simulate", name, *sets(simulate__phantom="binary"))


@slow
def test_the_simset_cylinder_gets_no_lung_and_is_uniform(shared):
    data = {"file": str(shared / "data/stir-simset/input.hs"), "slices": {"first": 11, "last": 16}}
    result = spectjoint.reconstruct(write_config(base={}, admissible=[0, 0.04, 0.15], data=data))
    source, body = (array("reconstruct", name).mean(axis=0) for name in ("source", "attenuation"))
    x, y = Grid(**result["geometry"]["grid"]).centres()
    radius = np.hypot(x - np.average(x, weights=body), y - np.average(y, weights=body))
    assert result["solid_body"]["chosen"] == "solid" and body[radius < 8].min() > 0.14
    ratio = source[radius < 3].mean() / source[(radius > 6) & (radius < 8)].mean()
    assert ratio == pytest.approx(1, abs=0.05)
