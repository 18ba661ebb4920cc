"""A batch reconstructs only what a change of its config bears on."""

import shutil
from pathlib import Path

import exports
import pydicom
import pytest
from conftest import cli, contents, report, sets
from hospital import frames, placed
from test_batch import BATCH, rows, study
from test_kept_results import QUICK

from spectjoint.errors import RunError
from spectjoint.steps.evaluate import against_ct, evaluation
from spectjoint.steps.reconstruct import reconstruction


@pytest.fixture
def batch(monkeypatch):
    """Runs a batch, and returns how many reconstructions it made, those under a CT's map too."""
    calls, solve = [], reconstruction.solve
    for module in (reconstruction, against_ct):
        monkeypatch.setattr(module, "solve", lambda *given: calls.append(1) or solve(*given))

    def run(status=0, **keys):
        calls.clear()
        cli("batch", "archive", *QUICK, *sets(reconstruct__support="body", **keys), status=status)
        return len(calls)

    return run


def folders():
    return sorted(BATCH.glob("scan-*"))


def test_another_weight_reconstructs_nothing_and_reaches_the_dicom_results(batch):
    study(1, ct=0.9), study(2)
    assert batch(output__dicom="true", evaluate__suv="{weight_kg: 60}") == 4
    before, place = rows(), BATCH / rows()[0]["folder"]
    old, compared = pydicom.dcmread(place / "reconstruct/source.dcm"), contents(place / "evaluate")
    suv = "{weight_kg: 81, injected: 2026-03-02T08:00}"
    assert batch(output__dicom="true", evaluate__suv=suv) == 0
    assert report("batch", BATCH.parent)["reused"] == len(folders()) == 2
    assert [row["ct_hot_ratio"] for row in rows()] == [row["ct_hot_ratio"] for row in before]
    assert contents(place / "evaluate").keys() == compared.keys()
    assert report("evaluate", place)["config"]["evaluate"]["suv"]["weight_kg"] == 81
    new = pydicom.dcmread(place / "reconstruct/source.dcm")
    assert (new.PatientWeight, new.PixelData) == (81, old.PixelData)
    assert old.SOPInstanceUID != new.SOPInstanceUID == new.file_meta.MediaStorageSOPInstanceUID
    assert not [path for path in BATCH.rglob("*.json") if "2026-03" in path.read_text()]

    assert batch(output__dicom="true", evaluate__suv=suv.replace("08:", "07:")) == 0
    (tracer,) = pydicom.dcmread(place / "reconstruct/source.dcm")[0x00540016]
    assert tracer.RadiopharmaceuticalStartTime == "070000"
    stored = contents(place)
    assert batch(output__dicom="true", evaluate__suv=suv.replace("08:", "07:")) == 0
    assert contents(place) == stored


def test_the_table_has_no_columns_for_a_comparison_that_was_not_made(batch):
    scan = study(1, ct=1)
    batch()
    assert "ct_activity_ratio" in rows()[0] and "ct_segment_error" not in rows()[0]
    shutil.rmtree(scan.parent.with_name("CT"))
    assert batch(evaluate__suv="{weight_kg: 60}") == 0
    assert not [name for name in rows()[0] if "ct_" in name or "uniform" in name or "dice" in name]
    assert "evaluate.suv.weight_kg" in rows()[0]["warnings"]
    assert [path.name for folder in folders() for path in folder.iterdir()] == ["reconstruct"]
    assert batch() == 0 and "evaluate.suv" not in rows()[0]["warnings"]


def test_a_failed_evaluation_keeps_its_reconstruction(batch, monkeypatch):
    def fail(*_):
        raise RunError("it failed")

    study(1, ct=1)
    with monkeypatch.context() as patch:
        patch.setattr(evaluation, "evaluate", fail)
        assert batch(status=1) == 1 and rows()[0]["reason"] == "it failed"
    assert batch() == 2 and rows()[0]["ct_activity_ratio"]


@pytest.mark.slow
def test_the_heart_needs_a_reconstruction_only_for_a_pair_that_is_not_stored(batch):
    dataset = placed()
    even = frames(dataset)[:, [1] * 12]  # in which no movement seems to show, to be looked into
    exports.study("archive", exports.with_frames(dataset, even))
    assert [batch(evaluate__heart=heart) for heart in ("off", "auto", "off", "auto")] == [
        1,
        1,
        0,
        0,
    ]
    (folder,) = folders()
    assert Path(folder, "reconstruct/corrected.npy").exists()
