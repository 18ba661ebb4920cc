import pytest
import scans
from conftest import cli, refusal, report, write_config

import spectjoint


@pytest.mark.slow
@pytest.mark.parametrize(("name", "true"), [("binary", [0, 1]), ("three-region", [0, 0.5, 1])])
def test_the_papers_values_are_found(shared, name, true):
    case = shared / "cases" / name
    keys = {"evaluate.truth.source": str(case / "source.npy")}
    given = spectjoint.run(case / "config.yaml", "given", keys)
    found = spectjoint.run(
        case / "config.yaml", "found", keys | {"admissible": {"count": len(true)}}
    )
    assert found["reconstruct"]["admissible"] == pytest.approx(true, rel=0.1)
    errors = [run["evaluate"]["metrics"]["source_error"] for run in (found, given)]
    assert errors[0] < 1.5 * errors[1]


@pytest.mark.slow
def test_the_estimate_is_reported_with_its_spread():
    name = write_config(admissible={"count": 2}, grid={"size": 32, "width": 4.0})
    assert "±" in cli("run", name).stdout
    result = report("reconstruct")
    assert result["admissible"] == pytest.approx([0, 1], rel=0.15)
    assert result["admissible_spread"][0] == 0 < result["admissible_spread"][1] < 0.2


def test_a_count_is_refused_for_a_scan():
    name = write_config(base={}, admissible={"count": 3}, data={"file": scans.interfile()})
    assert "use auto" in refusal("check", name)
