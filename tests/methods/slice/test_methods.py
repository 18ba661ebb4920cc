import os
from pathlib import Path

import numpy as np
import pytest
import reference
import yaml
from conftest import SMALL, array, process, report, run, write_config

import spectjoint
from spectjoint.methods.slice import support
from spectjoint.methods.slice.fast import recipes
from spectjoint.methods.slice.fast.objective import Round, SliceModel
from spectjoint.methods.slice.problem import Level, Problem
from spectjoint.methods.weights import Weights
from spectjoint.physics import noise
from spectjoint.physics.geometry import Acquisition, Grid

CHEST = {
    "grid": {"size": 64, "width": 45},
    "acquisition": {"angles": {"count": 40}, "bins": 64},
    "admissible": [0, 0.04, 0.15],
    "noise": {"model": "poisson", "counts": 1e6},
    "simulate": {"phantom": "chest"},
}


def test_fast_recovers_both_unknowns():
    metrics, result = run()
    assert metrics["object_accuracy"] > 0.9 and metrics["source_error"] < 0.07
    assert metrics["multibang_fraction"] > 0.99
    assert result["converged"] and result["stop_reason"] == "tolerance"


def test_the_source_prior_is_chosen_from_the_data():
    finer = SMALL | {"grid": {"size": 100, "width": 4}, "noise": {"level": 0.04}}
    assert run(finer)[1]["weights"]["source_prior"] == "smooth"
    Path("flat.yaml").write_text("source: [{shape: ellipse, value: 5, radii: [0.93, 0.9]}]")
    flat = finer | {"simulate": {"phantom": {"attenuation": "binary", "source": "flat.yaml"}}}
    assert run(flat)[1]["weights"]["source_prior"] == "relative-tv"


@pytest.mark.slow
def test_each_source_prior_is_used():
    sources = []
    for prior in ("tv", "relative-tv", "smooth"):
        metrics, result = run(source_prior=prior)
        assert result["weights"]["source_prior"] == prior and metrics["object_accuracy"] > 0.8
        sources.append(array("reconstruct", "source").tobytes())
    assert len(set(sources)) == 3


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"method": "admm", "iterations": 10}])
def test_pinning_the_reported_weights_repeats_the_run(keys):
    chosen = run(**keys)[1]["weights"]
    first = array("reconstruct", "source")
    run(**keys, **{name: chosen[name] for name in ("alpha", "lambda", "eta")})
    assert np.array_equal(array("reconstruct", "source"), first)


@pytest.mark.slow
def test_explicit_weights_are_honoured():
    def roughness(name):
        return np.abs(np.diff(array("reconstruct", name), 2)).sum()

    assert run(alpha=0)[0]["multibang_fraction"] < 0.9
    chosen = run()[1]["weights"]
    for key, name in [("lambda", "attenuation"), ("eta", "source")]:
        found = []
        for weight in (chosen[key] / 100, chosen[key] * 100):
            assert run(**{key: weight})[1]["weights"][key] == weight
            found.append(roughness(name))
        assert found[1] < found[0] / 2


@pytest.mark.slow
@pytest.mark.parametrize(("length", "activity"), [(10, 1), (0.037, 2.3e7), (1, 1e-12)])
@pytest.mark.parametrize("base", [SMALL, CHEST], ids=["gaussian", "counts"])
def test_other_units_give_the_same_answer(base, length, activity):
    keys = {"support": "body"} if base is CHEST else {}
    run(base, **keys)
    np.save("other.npy", array("simulate", "sinogram") * activity)
    other = base | {
        "grid": base["grid"] | {"width": base["grid"]["width"] * length},
        "acquisition": report("simulate")["geometry"]["acquisition"] | {"bin_width": None},
        "admissible": [value / length for value in base["admissible"]],
    }
    write_config("other.yaml", other, simulate=None, data={"file": "other.npy"}, reconstruct=keys)
    spectjoint.reconstruct("other.yaml")
    labels = [array("reconstruct", "labels", folder) for folder in ("out/c", "out/other")]
    assert np.mean(labels[0] == labels[1]) > 0.985
    source = array("reconstruct", "source")
    scaled = array("reconstruct", "source", "out/other") * (length / activity)
    assert np.linalg.norm(scaled - source) < 0.04 * np.linalg.norm(source)


@pytest.mark.slow
def test_results_do_not_depend_on_the_thread_count():
    write_config(grid={"size": 150, "width": 4})
    for threads in ("1", "3"):
        env = os.environ | {"NUMBA_NUM_THREADS": threads, "OPENBLAS_NUM_THREADS": threads}
        assert process("run", "c.yaml", "--output", threads, env=env).returncode == 0
    assert (
        report("reconstruct", "1")["outputs"]["source.npy"]
        == (report("reconstruct", "3")["outputs"]["source.npy"])
    )


@pytest.mark.parametrize("method", ["fast", "admm"])
def test_known_images_are_kept(method):
    metrics, _ = run(method=method, iterations=40, known_source="simulated")
    assert metrics["source_error"] < 1e-6 and metrics["object_accuracy"] > 0.88
    metrics, _ = run(method=method, iterations=40, known_attenuation="simulated")
    assert metrics["attenuation_error"] < 1e-6 and metrics["source_error"] < 0.1


def test_reconstruction_does_not_see_the_truth():
    run()
    first = array("reconstruct", "attenuation")
    np.save("data.npy", array("simulate", "sinogram"))
    rays = report("simulate")["geometry"]["acquisition"]
    write_config("d.yaml", simulate=None, acquisition=rays, data={"file": "data.npy"})
    assert list(spectjoint.run("d.yaml")) == ["reconstruct"]
    assert np.array_equal(array("reconstruct", "attenuation", "out/d"), first)


@pytest.mark.slow
def test_stopping_rule():
    rounds = [len(run(tolerance=tolerance)[1]["history"]) for tolerance in (1e-2, 1e-5)]
    assert rounds[0] < rounds[1]
    _, capped = run(iterations=3)
    assert (capped["converged"], capped["stop_reason"]) == (False, "iteration_cap")
    assert array("reconstruct", "source").shape == (48, 48)


@pytest.mark.parametrize("recipe", ["SMOOTH", "SHARP", "BODY"])
def test_gradient_of_the_whole_objective(recipe):
    rng, grid = np.random.default_rng(0), Grid(16, 2)
    rays, values = Acquisition((0.0, 50.0, 130.0, 220.0), 18, 0.125), np.array([0, 0.5, 2])
    problem = Problem(grid, rays, rng.uniform(0.3, 1, rays.shape), values, recipe == "BODY")
    if recipe == "BODY":
        problem = support.bounded(problem, np.hypot(*grid.centres()) < 0.9, 2)
    x = np.stack([rng.uniform(0.6, 1.9, grid.shape), rng.uniform(0.5, 2, grid.shape)]).astype("f4")
    setting = SliceModel(problem, getattr(recipes, recipe), Level(problem, 16))
    objective = Round(setting, Weights(0.1, 0.05, 0.05), 0.2, x)
    for which in (0, 1):
        direction = np.zeros_like(x)
        direction[which] = rng.uniform(-0.5, 1, grid.shape)
        expected = reference.slope(lambda x: objective(x)[0], x, direction, 5e-3)
        assert np.vdot(objective(x)[1], direction) == pytest.approx(expected, rel=0.02)


def test_rounding_the_data_drops_only_its_last_digits():
    rng, rays = np.random.default_rng(0), Acquisition((0.0, 70.0), 50, 0.1)
    data = rng.normal(3, 2, rays.shape) * (rng.random(rays.shape) < 0.8)
    plain, nudged = (
        Problem(Grid(8, 2), rays, values, np.array([0, 1.0])).rounded().sinogram
        for values in (data, data.astype("f4").astype(float))
    )
    assert np.abs(plain - data).max() < 2e-3 * noise.root_mean_square(data)
    assert not plain[data == 0].any()
    assert plain / plain.max() == pytest.approx(nudged / nudged.max(), rel=1e-13, abs=0)


def test_noise_estimates():
    clean = 200 * np.sqrt(np.maximum(1 - np.linspace(-1.3, 1.3, 200) ** 2, 0)) * np.ones((30, 1))
    rng = np.random.default_rng(0)
    assert noise.gaussian_sigma(clean + rng.normal(0, 7, clean.shape)) == pytest.approx(7, rel=0.06)
    assert noise.poisson_dispersion(0.3 * rng.poisson(clean)) == pytest.approx(0.3, rel=0.1)


@pytest.mark.slow
def test_corrections_rank_as_they_should_on_a_chest():
    none = run(CHEST, method="mlem")[0]["source_error"]
    uniform = run(CHEST, method="mlem", support="body")[0]["source_error"]
    true = run(CHEST, method="mlem", known_attenuation="simulated")[0]
    assert true["source_error"] < uniform < none
    assert true["activity_ratio"] == pytest.approx(1, abs=0.05)
    joint = run(CHEST, support="body")[0]
    assert joint["source_error"] < 0.7 * uniform and joint["dice"][1] > 0.75
    assert joint["dice"][0] > 0.98


@pytest.mark.slow
def test_a_mask_file_gives_the_outline():
    run(CHEST, method="mlem")
    mask = array("simulate", "attenuation") > 0
    np.save("mask.npy", mask)
    assert run(CHEST, support="mask.npy")[0]["dice"][1] > 0.75
    assert np.array_equal(array("reconstruct", "attenuation") > 0, mask)


@pytest.mark.figures
@pytest.mark.slow
def test_uncertainty_flags_a_bad_run_and_spares_a_good_one():
    _, good = run(uncertainty=True)
    image = array("reconstruct", "uncertainty")
    assert image.shape == (48, 48) and 0 < image.max() <= 1 and not good["warnings"]
    assert Path("out/c/reconstruct/uncertainty.png").exists()
    _, bad = run(
        SMALL | {"acquisition": {"angles": {"count": 4}}, "noise": {"level": 0.1}}, uncertainty=True
    )
    assert bad["doubt"] > 2 * good["doubt"] and "Do not trust" in " ".join(bad["warnings"])


@pytest.mark.parametrize(
    "name",
    [
        "binary",
        "three-region",
        "three-region-flat",
        "walnut",
        "shepp-logan",
        "thorax",
        "banded-edge",
        "lost-hole",
    ],
)
@pytest.mark.slow
def test_reference_cases_reach_their_bar(shared, name):
    case = shared / "cases" / name
    bars = yaml.safe_load((case / "bars.json").read_text())
    floor = bars.get("floor") or bars["target"]
    truth = {role: case / f"{role}.npy" for role in ("attenuation", "source")}
    reports = spectjoint.run(case / "config.yaml", "out", {"evaluate.truth": truth})
    metrics = reports["evaluate"]["metrics"]
    assert metrics["object_accuracy"] >= floor["object_accuracy"]
    assert metrics["source_error"] <= floor["source_error"]
    assert metrics["multibang_fraction"] >= 0.95
