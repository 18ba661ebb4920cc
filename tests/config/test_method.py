"""Which method `auto` takes, and that a run says so."""

import json
import shutil
from pathlib import Path

import pytest
import yaml
from conftest import REPOSITORY, SMALL, cli, codes, report, sets, table, write_config

import spectjoint
from spectjoint.api import check_as_text

TINY = SMALL | {"grid": {"size": 16, "width": 4}}
SIX = {"alpha": 9, "lambda": 2, "eta": 0.5, "t": 0.1, "beta": 0.1, "xi": 50}


@pytest.mark.parametrize(
    ("keys", "method"),
    [
        ({}, "fast"),
        ({"alpha": 1, "lambda": 1, "eta": 1, "tolerance": 0.01, "iterations": 9}, "fast"),
        ({"initial_attenuation": None}, "fast"),
        (SIX, "admm"),
        ({"t": "auto"}, "admm"),
        ({"β": 0.1}, "admm"),
        ({"method": "Auto", "xi": "inf"}, "admm"),
        ({"aids": False}, "admm"),
        ({"tolerance": {"outer": 0.1}}, "admm"),
        ({"method": "mlem"}, "mlem"),
    ],
)
def test_auto_takes_admm_for_its_own_keys_and_the_resolved_config_keeps_that(keys, method):
    text, findings = check_as_text(write_config(reconstruct=keys), ())
    assert yaml.safe_load(text)["reconstruct"]["method"] == method and not findings
    Path("saved.yaml").write_text(text, "utf-8")
    again, findings = check_as_text("saved.yaml", ())
    assert yaml.safe_load(again) == yaml.safe_load(text) and not findings


def test_a_run_says_which_method_ran_and_it_is_the_one_that_a_name_gives():
    name = write_config(base=TINY, reconstruct=SIX | {"iterations": 3})
    assert "reconstruct: method admm," in cli("run", name).stdout
    cli("run", name, "-o", "named", *sets(reconstruct__method="admm"))
    assert report("reconstruct")["outputs"] == report("reconstruct", "named")["outputs"]
    assert report("reconstruct")["method"] == report("evaluate")["method"] == "admm"
    cli("evaluate", name)
    assert not {"unused_key", "settings_changed"} & set(codes("evaluate"))
    assert "method fast," in cli("run", name, *sets(reconstruct__method="fast")).stdout
    assert codes().count("unused_key") == 3


def test_a_sweep_over_t_runs_admm_and_one_over_blocks_runs_each_ones_method():
    keys = {"base": TINY, "reconstruct": {"iterations": 3}, "output": {"figures": False}}
    cli("sweep", write_config(sweep={"reconstruct.t": ["auto", 1e-6]}, **keys))
    rows = table("out/c/sweep/results.csv")
    assert [row["method"] for row in rows] == ["admm"] * 2
    assert rows[0]["misfit_per_ray"] != rows[1]["misfit_per_ray"]
    blocks = [{"iterations": 3}, {"xi": 5, "iterations": 3}, {"method": "mlem"}]
    cli("sweep", write_config(sweep={"reconstruct": blocks}, **keys))
    assert [row["method"] for row in table("out/c/sweep/results.csv")] == ["fast", "admm", "mlem"]


def test_a_scan_is_told_how_to_be_solved_whole_and_an_earlier_ct_keeps_fast():
    shutil.copytree(REPOSITORY / "tests/format-1-ct", ".", dirs_exist_ok=True)
    keys = {"beta": 0.1, "iterations": 1, "support": "none"}
    data = {"file": "scan.dcm", "slices": [8]}
    made = spectjoint.reconstruct(write_config(base={}, data=data, reconstruct=keys))
    (found,) = (one for one in made["findings"] if one["code"] == "slice_by_slice")
    assert made["method"] == "admm" and "reconstruct.method to fast" in found["message"]
    text, findings = check_as_text("config.yaml", {"reconstruct.xi": 5})
    assert yaml.safe_load(text)["reconstruct"]["method"] == "fast"
    assert [one.facts["key"] for one in findings if one.code == "unused_key"] == ["reconstruct.xi"]


@pytest.mark.parametrize("sample", ["format-1", "format-1-vois", "format-1-ct"])
def test_an_earlier_releases_result_and_resolved_config_stay_with_fast(sample):
    shutil.copytree(REPOSITORY / "tests" / sample, ".", dirs_exist_ok=True)
    stored = report("reconstruct", "result")["config"]
    Path("resolved.yaml").write_text(json.dumps(stored))
    assert {"t", "beta", "xi"} <= set(stored["reconstruct"])
    for overrides in ({}, {"reconstruct.method": "auto"}):
        assert spectjoint.check("resolved.yaml", overrides)["reconstruct"]["method"] == "fast"
    quick = {"evaluate.heart": None, "evaluate.vois": None, "evaluate.voi_names": {}}
    quick["evaluate.require"] = {"iterations": {"min": 1}}
    assert spectjoint.evaluate("config.yaml", "result", quick)["method"] == "fast"
    assert "settings_changed" not in codes("evaluate", "result")


def test_iterations_can_be_required_with_no_truth():
    cli("simulate", write_config(base=TINY))
    angles = report("simulate")["geometry"]["acquisition"]["angles"]
    name = write_config(
        base=TINY | {"simulate": None, "acquisition": {"angles": angles}},
        data={"file": "out/c/simulate/sinogram.npy"},
        reconstruct={"beta": 0.1, "iterations": 4},
    )
    cli("run", name, *sets(evaluate__require="{iterations: {max: 4}}"))
    missed = cli("evaluate", name, *sets(evaluate__require="{iterations: {max: 3}}"), status=1)
    assert "iterations is 4, above its max 3 by 1" in missed.stderr
