"""A fit below the noise is named where weak weights cause it, and nowhere else."""

import numpy as np
import pytest
import yaml
from conftest import cli, report, write_config

import spectjoint
from spectjoint.methods.slice.problem import Problem
from spectjoint.physics.geometry import Acquisition, Grid

THREE_REGIONS = {
    "grid": {"size": 64, "width": 4},
    "acquisition": {"angles": {"count": 12}},
    "admissible": [0, 0.5, 1],
    "simulate": {"phantom": "three-region"},
}
WEAK = {"lambda": 0.01, "eta": 0.002}


def named(made):
    return [one for one in made["findings"] if one["code"] == "fit_below_noise"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "keys", "weak"),
    [
        ({}, {"regions": False}, WEAK),
        ({"model": "poisson", "counts": 1e5}, {"regions": False}, {"lambda": 0.4}),
        ({}, {"known_attenuation": "simulated"}, {"eta": 0.002}),
        ({}, {"method": "admm", "iterations": 30}, WEAK),
    ],
)
def test_weak_weights_are_named_with_those_that_auto_takes(noise, keys, weak):
    usual, overfit = (
        spectjoint.run(write_config(base=THREE_REGIONS, noise=noise, reconstruct=keys | more))
        for more in ({}, weak)
    )
    assert not named(usual["reconstruct"])
    errors = [one["evaluate"]["metrics"]["source_error"] for one in (usual, overfit)]
    assert errors[1] > errors[0]
    (found,) = named(overfit["evaluate"])
    assert found["facts"]["misfit"] == overfit["reconstruct"]["misfit_per_ray"]
    assert [words.split()[0] for words in found["facts"]["weak"]] == list(weak)
    automatic = {name: float(value) for name, value in map(str.split, found["facts"]["automatic"])}
    taken = {name: usual["reconstruct"]["weights"][name] for name in automatic}
    assert set(weak) <= set(automatic) and automatic == pytest.approx(taken, rel=0.01)


@pytest.mark.parametrize("keys", [{"regions": False}, WEAK])
def test_data_with_no_noise_may_be_fitted_closely(keys):
    config = write_config(base=THREE_REGIONS, noise={"level": 0}, reconstruct=keys)
    made = spectjoint.run(config)["reconstruct"]
    assert made["misfit_per_ray"] < 0.5 and not named(made)


@pytest.mark.parametrize("case", ["binary", "three-region", "shepp-logan", "walnut", "thorax"])
def test_noise_is_told_from_edges_in_the_shared_cases(shared, case):
    folder = shared / "cases" / case
    is_counts = yaml.safe_load((folder / "config.yaml").read_text())["noise"]["model"] == "poisson"
    for name, is_noisy in (("sinogram", True), ("sinogram_clean", False)):
        data = np.load(folder / f"{name}.npy").astype(float)
        rays = Acquisition(tuple(range(len(data))), data.shape[1], 1.0)
        assert Problem(Grid(8, 8.0), rays, data, np.arange(2.0), is_counts).shows_noise == is_noisy


def test_a_stack_gets_one_warning_for_all_its_rows():
    cli("simulate", write_config(base=THREE_REGIONS))
    sinogram = np.load("out/c/simulate/sinogram.npy")
    np.save("stack.npy", [sinogram, 2 * sinogram])
    angles = report("simulate")["geometry"]["acquisition"]["angles"]
    keys = {"simulate": None, "acquisition": {"angles": angles}, "data": {"file": "stack.npy"}}
    made = spectjoint.reconstruct(write_config(base=THREE_REGIONS, reconstruct=WEAK, **keys))
    (found,) = named(made)
    assert found["facts"]["rows"] == "0-1"
