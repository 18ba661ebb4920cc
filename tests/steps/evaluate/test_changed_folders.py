"""`evaluate` after a folder, a file of several parts or a newer key has changed."""

import json
import shutil
from pathlib import Path

import numpy as np
import pydicom
import pytest
import scans
from conftest import REPOSITORY, cli, contents, job_for, refusal, report, sets, write_config
from hospital import FRAME, ct_series, placed
from test_stored_inputs import SPHERE, scan_config

SAMPLE = REPOSITORY / "tests/format-1-ct"
EVALUATE = "evaluate", "config.yaml", "-o", "result", *sets(evaluate__heart="off")
A_SPHERE = sets(evaluate__vois="[{centre_mm: [30, -30, 0], radius_mm: 40}]", evaluate__voi_names="")


def changed(folder="out/c"):
    found = [f for f in report("evaluate", folder)["findings"] if f["code"] == "settings_changed"]
    return [key for finding in found for key in finding["facts"]["keys"]]


def replace_ct(folder, shift=0):
    for path in Path(folder).glob("ct-*"):
        one = pydicom.dcmread(path)
        one.RescaleIntercept += 30
        one.ImagePositionPatient = np.add(one.ImagePositionPatient, shift).round(3).tolist()
        one.save_as(path)


@pytest.fixture
def sample():
    shutil.copytree(SAMPLE, ".", dirs_exist_ok=True)


@pytest.mark.parametrize("shift", [0, 25], ids=["on its grid", "on another grid"])
def test_an_earlier_ct_whose_files_were_replaced_is_noticed(sample, shift):
    replace_ct("ct", shift)
    before = contents("result/evaluate")
    assert "Reconstruct again" in refusal(*EVALUATE) and contents("result/evaluate") == before
    cli(*EVALUATE, *A_SPHERE)
    assert changed("result") == ["reconstruct.earlier_ct"]


def test_a_ct_that_was_only_renamed_or_got_a_neighbour_is_the_same(sample):
    Path("ct").rename("planning")
    Path("planning/notes.txt").write_text("mine")
    cli(*EVALUATE, *sets(reconstruct__earlier_ct="planning"))
    assert not changed("result") and report("evaluate", "result")["vois"][1]["moved_mm"] > 0


def test_volumes_on_a_ct_that_was_added_later_are_not_measured_unmoved(sample):
    plain = sets(reconstruct__earlier_ct="", reconstruct__method="mlem", reconstruct__iterations=1)
    cli("reconstruct", "config.yaml", "-o", "result", *plain, *sets(evaluate__heart="off"))
    assert "has not used" in refusal(*EVALUATE)
    cli(*EVALUATE, *A_SPHERE)
    assert "reconstruct.earlier_ct" in changed("result")


@pytest.mark.parametrize(
    ("key", "value", "used"),
    [("reconstruct.earlier_ct", SAMPLE / "ct", None), ("camera.dead_time", 2, None)],
)
def test_a_key_that_a_results_release_lacked_counts_as_its_default(key, value, used):
    shutil.copytree(REPOSITORY / "tests/format-1-scan", ".", dirs_exist_ok=True)
    section, name = key.split(".")
    assert name not in json.dumps(report("reconstruct", "result")["config"])
    cli("evaluate", "config.yaml", "-o", "result", "--set", f"{key}={value}")
    judged = report("evaluate", "result")
    assert key in changed("result") and judged["config"][section][name] == used
    assert key not in judged["inputs"]


def test_a_known_maps_folder_is_told_by_its_series():
    scans.save(placed())
    water = np.stack([scans.WATER * (np.hypot(*np.indices((32, 32)) - 15.5) < scans.RADIUS)] * 3)
    geometry = job_for("scan").geometry
    cli("run", scan_config(known_attenuation=ct_series("ct", water, geometry, FRAME)))
    Path("ct").rename("moved")
    cli("evaluate", scan_config(known_attenuation="moved"))
    assert not changed()
    cli("evaluate", scan_config(known_attenuation=ct_series("ct", water / 2, geometry, FRAME)))
    assert changed() == ["reconstruct.known_attenuation"]


def test_a_scatter_windows_own_files_are_told_by_their_content():
    scatter = {"method": "dual", "lower": scans.interfile("lower.hs", share=0.3)}
    data = {"file": scans.interfile(), "scatter": scatter}
    sphere = {"vois": [SPHERE["vois"][0] | {"centre_mm": [0, 0, -7]}]}
    cli("run", write_config(base={}, data=data, reconstruct={"method": "mlem"}, evaluate=sphere))
    cli("evaluate", "c.yaml")
    assert not changed()
    scans.interfile("lower.hs", share=0.4)  # whose header stays as it was
    cli("evaluate", "c.yaml")
    assert changed() == ["data.scatter"]
    used, listed = (report(s)["inputs"]["data.scatter.lower"] for s in ("reconstruct", "evaluate"))
    assert listed == used
