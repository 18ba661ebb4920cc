import json
import shutil
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pydicom
import pytest
import yaml
from conftest import (
    REPOSITORY,
    array,
    cli,
    contents,
    job_for,
    refusal,
    report,
    sets,
    table,
    write_config,
)

import spectjoint
from spectjoint.assess.metrics import attenuation_metrics, source_metrics


@pytest.mark.slow
@pytest.mark.figures
def test_run_writes_the_documented_outputs():
    result = cli("run", write_config())
    assert len(result.stdout.splitlines()) == 3 and not result.stderr
    for step, names in {
        "simulate": ["sinogram", "attenuation", "source"],
        "reconstruct": ["attenuation", "source", "labels", "visibility"],
    }.items():
        for name in names:
            shape = (16, 68) if name == "sinogram" else (48, 48)
            assert array(step, name).shape == shape
            assert iio.imread(f"out/c/{step}/{name}.png").shape[:2] == shape
    for figure in ("reconstruct/summary.png", "evaluate/comparison.png"):
        assert iio.imread(f"out/c/{figure}").std() > 20
    difference = array("reconstruct", "source") - array("simulate", "source")
    np.testing.assert_allclose(array("evaluate", "source_error"), difference, atol=1e-5)
    common = {"format_version", "config", "versions", "inputs", "seconds", "warnings"}
    for step in ("simulate", "reconstruct", "evaluate"):
        assert common | {"multibang_fraction"} <= set(report(step))
    assert cli("run", "c.yaml", "--quiet").output == ""


@pytest.mark.slow
@pytest.mark.afresh
def test_steps_one_by_one_equal_run():
    cli("run", write_config(), "--output", "whole")
    for step in ("simulate", "reconstruct", "evaluate"):
        assert getattr(spectjoint, step)("c.yaml")["outputs"] == report(step, "whole")["outputs"]


def test_noise_is_seeded_and_has_the_stated_size():
    def data(**noise):
        spectjoint.simulate(write_config(noise=noise))
        return array("simulate", "sinogram")

    clean, noisy = data(level=0), data(level=0.1, seed=4)
    assert np.std(noisy - clean) == pytest.approx(0.1 * np.sqrt(np.mean(clean**2)), rel=0.06)
    assert np.array_equal(noisy, data(level=0.1, seed=4))
    assert not np.array_equal(noisy, data(level=0.1, seed=5))
    counts = data(model="poisson", counts=1e5)
    assert counts.sum() == pytest.approx(1e5, rel=0.02) and not (counts % 1).any()


def test_default_simulation_is_finer_and_irregular():
    made = spectjoint.simulate(write_config(grid={"width": 4}))
    assert (made["config"]["grid"]["size"], made["config"]["simulate"]["grid_size"]) == (200, 340)
    steps = np.diff(made["geometry"]["acquisition"]["angles"])
    assert 0.1 < np.ptp(steps) <= 0.2 * 22.5


def test_own_shapes_are_drawn_with_y_up():
    Path("mine.yaml").write_text(
        "attenuation:\n- {shape: polygon, value: 1, points: [[0, 0], [1, 0], [1, 0.5], [0, 0.5]]}\n"
        "source:\n- {shape: ellipse, value: 2, radii: [0.9, 0.1], angle: 45}\n"
    )
    spectjoint.simulate(write_config(simulate={"phantom": "mine.yaml"}))
    expected = np.zeros((48, 48))
    expected[12:24, 24:] = 1
    assert np.array_equal(array("simulate", "attenuation"), expected)
    assert array("simulate", "source")[[12, 35], [35, 35]].tolist() == pytest.approx([2, 0])


def test_faults_in_a_shapes_file_come_with_their_lines():
    Path("bad.yaml").write_text(
        "source:\n- {shape: ellipse, value: 1, raddii: [1, 1]}\n- {shape: polygon, value: 1}\n"
    )
    message = refusal("simulate", write_config(simulate={"phantom": "bad.yaml"}))
    assert "bad.yaml:2" in message and "'radii'" in message and "bad.yaml:3" in message


@pytest.mark.parametrize(
    ("rule", "expected"),
    [({"threshold": 0.3}, [0, 2, 2]), ({"round": True}, [0, 1, 2]), ({}, [0.4, 0.8, 2])],
)
def test_image_phantoms(rule, expected):
    iio.imwrite("a.png", np.repeat(np.array([[51, 102, 255]], np.uint8), 3, axis=0))
    phantom = {"attenuation": "a.png", **rule}
    spectjoint.simulate(write_config(admissible=[0, 1, 2], simulate={"phantom": phantom}))
    assert array("simulate", "attenuation")[5, 8::16].tolist() == pytest.approx(expected)


@pytest.mark.slow
def test_the_walnut_image_as_attenuation(shared):
    phantom = {"attenuation": str(shared / "data/walnut/walnut.png"), "threshold": 0.22}
    sections = {"grid": {"width": 4}, "acquisition": {"angles": {"count": 30}}, "noise": None}
    reports = spectjoint.run(write_config(**sections, simulate={"phantom": phantom}))
    assert reports["evaluate"]["metrics"]["object_accuracy"] > 0.75


@pytest.mark.parametrize(
    "key",
    ["acquisition.angles.start=5", "acquisition.offset=0.1", "acquisition.bins=70", "grid.width=5"],
)
def test_data_from_another_acquisition_is_refused(key):
    cli("simulate", write_config())
    assert "another acquisition" in refusal("reconstruct", "c.yaml", "--set", key)


def test_a_simulated_sinogram_named_as_a_file_is_checked_too():
    cli("simulate", write_config())
    write_config("d.yaml", simulate=None, data={"file": "out/c/simulate/sinogram.npy"})
    assert "another acquisition" in refusal("reconstruct", "d.yaml")


def test_steps_out_of_order_are_refused():
    assert "spectjoint simulate" in refusal("reconstruct", write_config())
    assert "spectjoint reconstruct" in refusal("evaluate", "c.yaml")
    cli("run", "c.yaml")
    cli("simulate", "c.yaml", *sets(noise__seed=1))
    assert "not made from" in refusal("evaluate", "c.yaml")


def test_a_missed_requirement_says_which_and_by_how_much():
    require = {"object_accuracy": {"min": 0.5}, "source_error": {"max": 0.001}, "dice": {"min": 1}}
    message = cli("run", write_config(evaluate={"require": require}), "--quiet", status=1).stderr
    judged = report("evaluate")
    verdicts = {verdict["metric"]: verdict for verdict in judged["requirements"]}
    miss = judged["metrics"]["source_error"] - 0.001
    assert f"above its max 0.001 by {miss:.3g}" in message and "object_accuracy" not in message
    assert verdicts["object_accuracy"]["met"] and not judged["passed"]
    assert verdicts["dice"]["value"] == min(judged["metrics"]["dice"])


def test_a_requirement_without_truth_is_refused():
    np.save("d.npy", np.ones((16, 68)))
    evaluate = {"require": {"source_error": {"max": 1}}}
    config = write_config(simulate=None, data={"file": "d.npy"}, evaluate=evaluate)
    assert "evaluate.truth.source" in refusal("run", config)


def test_metrics_worked_out_by_hand():
    found, true = np.array([[0, 0.9], [1, 0.1]]), np.array([[0, 1], [0, 0.5]])
    assert attenuation_metrics(found, true, np.array([0, 0.5, 1])) == {
        "label_accuracy": 0.5,
        "object_accuracy": pytest.approx(1 / 3),
        "dice": pytest.approx([0.5, 0, 2 / 3]),
        "attenuation_error": pytest.approx(np.sqrt(1.17 / 1.25)),
    }
    assert source_metrics(3 * true, true) == {"source_error": 2, "activity_ratio": 3}


def test_truth_on_another_grid():
    same = spectjoint.run(write_config())["evaluate"]["metrics"]
    for role in ("attenuation", "source"):
        np.save(role, np.kron(array("simulate", role), np.ones((3, 3))))
    truth = {"attenuation": "attenuation.npy", "source": "source.npy"}
    finer = spectjoint.evaluate("c.yaml", overrides={"evaluate.truth": truth})["metrics"]
    assert finer.pop("dice") == same.pop("dice") and finer == pytest.approx(same, rel=1e-4)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.ones((16, 60)), "expected (views, bins) = (16, 68)"),
        (np.ones((68, 16)), "data.transpose: true"),
        (np.ones(68), "shape (68,)"),
        (np.where(np.eye(16, 68), np.nan, 1), "NaN"),
        (np.zeros((16, 68)), "all zero"),
        (-np.ones((16, 68)), "less than zero"),
        (np.full((16, 68), "x"), "numbers"),
    ],
)
def test_bad_data(values, words):
    np.save("d.npy", values)
    message = refusal("reconstruct", write_config(simulate=None, data={"file": "d.npy"}))
    assert words in message and "d.npy" in message and "data.file" in message
    assert not Path("out").exists()


def test_every_example_can_be_written_and_checked():
    names = [line.split()[0] for line in cli("example").stdout.splitlines()]
    assert {"three-region", "scan", "paper/5-walnut"} <= set(names)
    for name in set(names) - {"scan"}:
        cli("example", name)
        checked = cli("check", f"{Path(name).name}.yaml")
        assert yaml.safe_load(checked.stdout)["evaluate"]["require"] and not checked.stderr
    Path("binary.yaml").write_text("mine")
    assert "exists already" in refusal("example", "binary")
    assert Path("binary.yaml").read_text() == "mine"
    assert "'walnut'" in refusal("example", "walnot")


@pytest.mark.slow
def test_paper_runs_every_experiment():
    small = sets(grid__size=24, simulate__grid_size=40, reconstruct__iterations=4)
    cli("paper", *small, "--set", "evaluate.require={}")
    runs = report("figures", "out/paper")["runs"]
    assert len(runs) == 20 and {run["method"] for run in runs} == {"admm", "fast"}
    assert len(list(Path("out/paper/figures").glob("experiment-*.png"))) == 6
    dense, *others = table("out/paper/figures/experiment-6.csv")
    assert (dense["views"], dense["noise"]) == ("360", "0")
    assert all(float(dense[f"{name}_pixels"]) < 1 for name in ("outer", "middle", "inner"))
    assert float(others[-1]["inner_pixels"]) > 5


def test_help_version_and_completion():
    assert spectjoint.__version__ in cli("--version").stdout
    assert "not a medical device" in " ".join(cli("--help").stdout.split())
    assert "_SPECTJOINT_COMPLETE" in cli("completion", "zsh").stdout


@pytest.mark.parametrize(
    "sample",
    [
        "format-1",
        pytest.param("format-1-scan", marks=pytest.mark.slow),
        pytest.param("format-1-vois", marks=pytest.mark.slow),
    ],
)
def test_a_stored_result_of_format_version_1_still_opens(sample):
    shutil.copytree(REPOSITORY / "tests" / sample, "stored")
    stored = report("evaluate", "stored/result")
    resolved = spectjoint.check("stored/config.yaml")

    def holds(new, old):
        return (
            all(holds(new[k], v) for k, v in old.items()) if isinstance(old, dict) else new == old
        )

    assert holds(resolved, stored["config"])
    Path("resolved.yaml").write_text(json.dumps(stored["config"]))
    assert spectjoint.check("resolved.yaml") == resolved
    again = spectjoint.evaluate("stored/config.yaml", "stored/result")
    for name, value in stored["metrics"].items():
        assert again["metrics"][name] == pytest.approx(value)
    for step, new in spectjoint.run("stored/config.yaml", "new").items():
        old = report(step, "stored/result")
        assert set(old) <= set(new) and set(old["outputs"]) <= set(new["outputs"])
        assert set(old.get("model") or ()) <= set(new.get("model") or ())
    assert set(report("reconstruct", "stored/result")["history"][0]) <= set(
        report("reconstruct", "new")["history"][0]
    )


def test_a_stored_scan_gives_its_table_of_volumes_again():
    shutil.copytree(REPOSITORY / "tests/format-1-vois", "stored")
    stored = table("stored/result/evaluate/vois.csv")
    shutil.rmtree("stored/result/evaluate")
    spectjoint.evaluate("stored/config.yaml", "stored/result")
    again = table("stored/result/evaluate/vois.csv")
    assert list(again[0])[: len(stored[0])] == list(stored[0])
    assert len(stored) == 3 and all(row["low_mbq"] for row in stored)
    for old, new in zip(stored, again, strict=True):
        assert new["name"] == old.pop("name")
        for column, cell in old.items():
            expected = pytest.approx(float(cell or "nan"), rel=2e-5, nan_ok=True)
            assert float(new[column] or "nan") == expected, column


@pytest.mark.slow
def test_a_stored_scan_can_be_reconstructed_again_and_its_map_used():
    shutil.copytree(REPOSITORY / "tests/format-1-scan", "stored")
    stored = array("reconstruct", "attenuation", "stored/result")
    for name in ("attenuation.nii.gz", "attenuation.dcm"):
        known = {"method": "mlem", "known_attenuation": f"stored/result/reconstruct/{name}"}
        job = job_for("stored/result/simulate/scan.dcm", known)
        np.testing.assert_allclose(job.map("reconstruct.known_attenuation"), stored, atol=1e-5)
    again = spectjoint.reconstruct("stored/config.yaml", "stored/result")
    old = report("reconstruct", REPOSITORY / "tests/format-1-scan/result")
    written = ("simulate/scan.dcm", "reconstruct/source.dcm")
    assert len({pydicom.dcmread(f"stored/result/{n}").FrameOfReferenceUID for n in written}) == 1
    scored = report("evaluate", REPOSITORY / "tests/format-1-scan/result")["metrics"]
    true = old["activity_mbq"] / scored["activity_ratio"]
    assert again["activity_mbq"] == pytest.approx(true, rel=0.08)
    assert again["model"]["camera_terms"].keys() >= old["model"]["camera_terms"].keys()


def test_a_result_from_a_later_release_is_named_and_kept():
    cli("run", write_config())
    path = Path("out/c/reconstruct/report.json")
    path.write_text(json.dumps(report("reconstruct") | {"format_version": 2}))
    before = contents("out/c")
    assert "format version 2" in refusal("run", "c.yaml") and contents("out/c") == before


@pytest.mark.figures
def test_figures_can_be_left_out():
    name = write_config(output={"figures": False}, sweep={"noise.seed": [1]})
    cli("run", name)
    cli("sweep", name)
    names = {path.name for path in Path("out").rglob("*.png")}
    assert "source.png" in names and not names & {"summary.png", "comparison.png"}
