"""Reports of earlier releases are read in today's form."""

import json
import shutil
from pathlib import Path

import pytest
from conftest import REPOSITORY, cli, contents, report, sets, write_config

from spectjoint.config.schema import Config
from spectjoint.files.report import read_output, read_report
from spectjoint.files.report_fields import AnatomyFields, ModelFields
from spectjoint.files.upgrade import upgraded
from spectjoint.physics.geometry import Geometry

SAMPLES = ["format-1", "format-1-scan", "format-1-vois", "format-1-ct"]


def result_of(sample):
    return REPOSITORY / "tests" / sample / "result"


def holds(new, old):
    return all(holds(new[k], v) for k, v in old.items()) if isinstance(old, dict) else new == old


def test_every_sample_gets_the_fields_of_a_new_result_which_needs_no_upgrade():
    cli("run", write_config())
    today = report("reconstruct")
    assert upgraded(today) == today
    for sample in SAMPLES:
        old = read_report(result_of(sample) / "reconstruct")
        assert set(today) - set(old) <= {"report_sha256"}, sample
        assert set(old["geometry"]) == set(today["geometry"])
        for section in ("reconstruct", "noise", "camera", "data"):
            assert set(old["config"][section]) == set(today["config"][section]), section
        for name, fields in {"model": ModelFields, "anatomy": AnatomyFields}.items():
            assert old[name] is None or set(old[name]) == set(fields.__annotations__)


@pytest.mark.parametrize("sample", SAMPLES)
def test_nothing_stored_is_lost_or_changed(sample):
    for file in result_of(sample).glob("*/report.json"):
        stored = json.loads(file.read_text())
        new = upgraded(stored)
        assert stored == json.loads(file.read_text()) and holds(new, stored)
        assert upgraded(new) == new == read_output(file.parent).report


def test_the_first_release_had_no_camera_no_margins_and_no_origin():
    old = read_report(result_of("format-1") / "reconstruct")
    assert (old["method"], old["origin"], old["model"]) == ("fast", [], None)
    assert old["config"]["camera"] == Config().as_tree()["camera"]
    geometry = Geometry.from_fields(old["geometry"])
    assert geometry == Geometry(geometry.grid, geometry.acquisition)
    assert read_report(result_of("format-1") / "evaluate")["method"] == "fast"


def test_a_doubt_that_was_never_measured_is_dropped():
    stored = report("reconstruct", result_of("format-1")) | {"doubt": 0.0}
    assert upgraded(stored)["doubt"] == 0
    stored["config"]["reconstruct"]["known_attenuation"] = "a.npy"
    assert upgraded(stored)["doubt"] is None


def test_an_edit_is_still_noticed():
    shutil.copytree(result_of("format-1-scan") / "reconstruct", "old")
    Path("old/report.json").write_text(json.dumps(report("old", ".") | {"doubt": 0.01}))
    assert read_output(Path("old")) is None


def test_an_old_evaluation_is_moved_aside_as_it_was_written():
    shutil.copytree(REPOSITORY / "tests/format-1", "old")
    before = contents("old/result/evaluate")
    cli("reconstruct", "old/config.yaml", "-o", "old/result", *sets(reconstruct__method="mlem"))
    assert contents("old/result/evaluate-outdated") == before


def test_a_path_that_nobody_typed_stays_out_of_a_new_report():
    shutil.copytree(REPOSITORY / "tests/format-1", "old")
    stored = report("reconstruct", "old/result")
    stored["config"]["reconstruct"]["initial_attenuation"] = "/data/DOE/a.npy"
    Path("old/result/reconstruct/report.json").write_text(json.dumps(stored))
    said = cli("evaluate", "old/config.yaml", "-o", "old/result").stderr
    assert "reconstruct.initial_attenuation" in said
    assert "DOE" not in json.dumps(report("evaluate", "old/result"))
