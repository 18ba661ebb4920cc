import numpy as np
import pytest
import reference
from conftest import array, cli, refusal, report, run, sets, write_config

import spectjoint
from spectjoint.optim import admm
from spectjoint.physics.geometry import Acquisition


@pytest.mark.slow
def test_admm_recovers_both_unknowns_and_records_its_work():
    metrics, result = run(method="admm", iterations=200, alpha=2, t=10)
    assert metrics["object_accuracy"] > 0.85 and metrics["multibang_fraction"] > 0.95
    for row in result["history"]:
        terms = row["misfit"] + row["multibang"] + row["attenuation_tv"] + row["source_tv"]
        assert row["objective"] == pytest.approx(terms)
        assert row["alpha"] * row["step"] < 0.5 and row["step"] <= 10
        assert min(row["primal_residual"], row["dual_residual"]) >= 0 and row["beta"] > 0
    assert (result["history"][0]["alpha"], result["history"][-1]["alpha"]) == (0, 2)


def test_admm_as_published_minimises_the_papers_objective():
    keys = {"alpha": 0.2, "lambda": 0.1, "eta": 0.15, "smoothing": 1e-3, "aids": False}
    history = run(method="admm", iterations=15, **keys)[1]["history"]
    assert {(row["size"], row["alpha"]) for row in history} == {(48, 0.2)}
    assert history[-1]["objective"] < history[0]["objective"]
    a, f = (array("reconstruct", name).astype(float) for name in ("attenuation", "source"))
    rays = Acquisition(**report("simulate")["geometry"]["acquisition"])
    model = reference.sinogram(a, f, 4, rays.angles, rays.positions())

    def variation(x):
        right, down = np.diff(x, axis=1, append=x[:, -1:]), np.diff(x, axis=0, append=x[-1:])
        return np.sqrt(right**2 + down**2 + 1e-3).ravel()[:-1].sum()

    misfit = np.sum((model - array("simulate", "sinogram")) ** 2)
    expected = misfit + 0.2 * np.sum(a * (1 - a)) + 0.1 * variation(a) + 0.15 * variation(f)
    assert history[-1]["objective"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_every_admm_key_changes_the_run():
    def outcome(**keys):
        usual = {"method": "admm", "iterations": 4, "aids": False, "admm_iterations": 5}
        run(**usual | {"source_iterations": 5, "alpha": 0.05, "lambda": 0.05} | keys)
        return array("reconstruct", "source").tobytes()

    np.save("first.npy", np.tri(48))
    changes = [{}, {"t": 1e-4}, {"beta": 1e3}, {"xi": 0.1}, {"xi": "inf"}]
    changes += [{"tau_up": 5}, {"nu": 1e5}]
    changes += [{"beta": 1e3, "tau_down": 9}, {"smoothing": 1}, {"inner_solver": "ista"}]
    changes += [{"inner_iterations": 2}, {"admm_iterations": 2}, {"source_iterations": 2}]
    changes += [{"initial_attenuation": 0.4}, {"initial_attenuation": "first.npy"}]
    changes += [{"tolerance": {name: 1e3}} for name in ("x", "source", "outer")]
    changes += [{"tolerance": {"primal": 1e3, "dual": 1e3}}]
    seen = {}
    for change in changes:
        assert seen.setdefault(outcome(**change), change) == change
    # A tolerance that is met at once ends its own loop, and no other.
    assert seen[outcome(source_iterations=1)] == {"tolerance": {"source": 1e3}}
    assert seen[outcome(admm_iterations=1)] == {"tolerance": {"primal": 1e3, "dual": 1e3}}


@pytest.mark.slow
def test_admm_stop_reasons():
    assert (
        run(method="admm", iterations=20, tolerance={"outer": 1e3})[1]["stop_reason"] == "tolerance"
    )
    _, result = run(method="admm", iterations=100, stop_at_fraction=0.9)
    assert result["stop_reason"] == "multibang_fraction" and len(result["history"]) < 100


@pytest.mark.slow
@pytest.mark.afresh
def test_a_diverging_run_stops_and_keeps_the_earlier_result(monkeypatch):
    run()
    before = report("reconstruct")
    monkeypatch.setattr(admm, "update_multiplier", lambda mu, beta, residual: mu + beta * residual)
    arguments = sets(reconstruct__method="admm", reconstruct__iterations=100)
    assert "diverged" in cli("reconstruct", "c.yaml", *arguments, status=1).stderr
    assert report("reconstruct-diverged")["stop_reason"] == "diverged"
    assert report("reconstruct") == before


@pytest.mark.parametrize(
    "key", ["t=0", "beta=-1", "xi=0", "tau_up=0.5", "nu=0", "alpha=-1", "initial_attenuation=3"]
)
def test_impossible_parameters(key):
    message = refusal(
        "run", write_config(reconstruct={"method": "admm"}), "--set", f"reconstruct.{key}"
    )
    assert f"reconstruct.{key.partition('=')[0]}: found" in message


@pytest.mark.slow
def test_a_settled_run_converges_in_any_unit_unless_a_tolerance_is_given():
    settled = run(method="admm")[1]
    assert settled["converged"] and not settled["warnings"]
    np.save("other.npy", array("simulate", "sinogram") * 1e6)
    keys = {"simulate": None, "data": {"file": "other.npy"}, "reconstruct": {"method": "admm"}}
    other = spectjoint.reconstruct(write_config("other.yaml", **keys))
    assert other["converged"] and abs(len(other["history"]) - len(settled["history"])) < 15
    given = run(method="admm", tolerance=1e-12)[1]
    assert len(given["history"]) > len(settled["history"])


def test_a_collapse_draws_a_warning():
    metrics, result = run(method="admm", aids=False, iterations=20, alpha=5)
    assert metrics["object_accuracy"] < 0.5 and "has collapsed" in " ".join(result["warnings"])


def test_a_collapse_on_the_coarse_grid_is_mended_unless_the_start_is_given():
    hurried = {"method": "admm", "iterations": 12}
    metrics, result = run(**hurried)
    assert metrics["object_accuracy"] > 0.85 and "went on from a draft" in " ".join(
        result["warnings"]
    )
    metrics, result = run(**hurried, initial_attenuation=0)
    assert metrics["object_accuracy"] < 0.65 and "has collapsed" in " ".join(result["warnings"])


@pytest.mark.slow
def test_three_regions_are_recovered_with_no_restart(shared):
    case = shared / "cases/three-region"
    truth = {role: case / f"{role}.npy" for role in ("attenuation", "source")}
    keys = {"evaluate.truth": truth, "reconstruct.method": "admm"}
    reports = spectjoint.run(case / "config.yaml", "out", keys)
    assert reports["evaluate"]["metrics"]["object_accuracy"] > 0.9
    assert reports["reconstruct"]["converged"] and not reports["reconstruct"]["warnings"]
