"""A scan says that it converged only where it measured so, and its keys govern the run."""

import pytest
from conftest import array, write_config

import spectjoint

KNOWN = {"known_attenuation": "attenuation.npy"}


def run(**keys):
    name = write_config(base={}, data={"file": "scan.dcm"}, reconstruct=keys)
    found = spectjoint.reconstruct(name, "out/c")
    return found, [row["change"] for row in found["history"] if "change" in row]


def cap_of(found):
    return [finding["facts"] for finding in found["findings"] if finding["code"] == "iteration_cap"]


def test_one_iteration_under_a_known_map_has_not_converged(simulated):
    simulated("chest-3d")
    found, changes = run(**KNOWN, iterations=1, uncertainty=True)
    assert (found["converged"], found["stop_reason"], len(changes)) == (False, "iteration_cap", 1)
    assert cap_of(found) == [{"iterations": 1, "tolerance": 0.001}]
    assert found["doubt"] is None and "uncertainty.npy" not in found["outputs"]


@pytest.mark.slow
@pytest.mark.parametrize("keys", [KNOWN, {}], ids=["known", "joint"])
def test_the_tolerance_and_the_cap_govern_a_scan(simulated, keys):
    simulated("chest-3d")
    _, loose = run(**keys, tolerance=0.05)
    found, usual = run(**keys)
    total = array("reconstruct", "source").sum()
    assert (
        found["converged"] and not cap_of(found) and len(loose) < len(usual) and usual[-1] < 0.004
    )
    found, tight = run(**keys, tolerance=1e-9, iterations=len(usual) + 5)
    assert not found["converged"] and len(tight) == len(usual) + 5
    assert cap_of(found) == [{"iterations": len(tight), "tolerance": 1e-9}]
    assert array("reconstruct", "source").sum() == pytest.approx(total, rel=0.01)


@pytest.mark.parametrize("method", ["fast", "admm"])
def test_a_slices_cap_gives_both_numbers(method):
    name = write_config(reconstruct={"method": method, "iterations": 2, "tolerance": 1e-5})
    assert cap_of(spectjoint.run(name)["reconstruct"]) == [{"iterations": 2, "tolerance": 1e-5}]
