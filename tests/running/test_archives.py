"""What an archive holds beside its scans: copies, failed copies, several CTs, locked folders."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pydicom
import pytest
import scans
from conftest import cli, job_for, refusal, report, sets, worded
from hospital import AXIS, FRAME, ct_series, ct_slices, placed
from pydicom.uid import generate_uid
from test_batch import BATCH, UNIFORM, finished, rows, study

from spectjoint import limits

INSIDE = np.hypot(*np.indices((32, 32)) - 15.5) < scans.RADIUS
WATER = np.stack([scans.WATER * INSIDE] * 3)


def batch(status=0):
    cli("batch", "archive", *UNIFORM, status=status)
    return rows()


def add_ct(scan, name, density=1.0, **fields):
    header = pydicom.dcmread(scan)
    fields = {key: header.get(key) for key in ("PatientID", "StudyInstanceUID")} | fields
    place = density * WATER, job_for(str(scan)).geometry, header.FrameOfReferenceUID
    return ct_series(scan.parent.parent / name, *place, change=lambda one: one.update(fields))


def add_sagittal_reformat(scan, slices=60):
    """Of the middle 6 cm, with more files than any axial series."""
    header, series = pydicom.dcmread(scan), generate_uid()
    one = next(ct_slices(WATER, job_for(str(scan)).geometry, header.FrameOfReferenceUID))
    one.update({"PatientID": header.PatientID, "StudyInstanceUID": header.StudyInstanceUID})
    one.ImageType, one.ImageOrientationPatient = (
        ["DERIVED", "SECONDARY", "MPR"],
        [0, 1, 0, 0, 0, -1],
    )
    one.SeriesInstanceUID, one.PixelData = series, np.full((180, 180), 1024, "<u2").tobytes()
    for number in range(slices):
        one.ImagePositionPatient = np.add(AXIS, [number - slices / 2, -279, 279]).tolist()
        scans.save(one, scan.parent / f"sagittal{number}")


@pytest.mark.slow
def test_the_ct_is_chosen_by_its_type_and_its_coverage():
    study(1, ct=1)
    among_others, alone = study(2, ct=1), study(3)
    add_sagittal_reformat(among_others), add_sagittal_reformat(alone)
    add_ct(among_others, "A", 0.5, ImageType=["DERIVED", "SECONDARY", "AXIAL", "MIP"])
    add_ct(among_others, "B", 0.5, ContrastBolusAgent="Iohexol")
    plain, chosen, refused = batch()
    assert float(chosen["ct_activity_ratio"]) == pytest.approx(
        float(plain["ct_activity_ratio"]), rel=0.01
    )
    assert all(
        why in chosen["warnings"] for why in ("across the body", "projection", "has contrast")
    )
    assert (
        refused["ct_activity_ratio"] == ""
        and "Its CT is not used: it covers only" in refused["reason"]
    )


def test_a_studys_folder_gives_its_best_ct_too():
    scan = study(1, ct=1)
    add_sagittal_reformat(scan)
    job = job_for(str(scan), {"known_attenuation": str(scan.parent.parent)})
    assert job.map("reconstruct.known_attenuation").sum() == pytest.approx(WATER.sum(), rel=0.03)
    assert "Passed over: one that covers only" in worded(job.findings)


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"ContrastBolusAgent": "Barium"}, True),
        ({"ContrastBolusVolume": 80}, True),
        ({"SeriesDescription": "Abdomen portal venous"}, True),
        ({"ContrastBolusAgent": "NONE", "SeriesDescription": "Non-contrast AC"}, False),
    ],
)
def test_contrast_agent_is_named(fields, named):
    scans.save(placed())
    ct_series("ct", WATER, job_for("scan").geometry, FRAME, change=lambda one: one.update(fields))
    assert (
        "contrast agent" in worded(job_for("scan", {"known_attenuation": "ct"}).findings)
    ) == named


def test_a_ct_of_another_patients_id_is_named_and_not_used():
    add_ct(study(1), "CT", PatientID="another")
    assert batch()[0]["reason"] == "Its CT is not used: it has another patient's ID."


def test_two_patients_interfile_scans_are_two_rows():
    Path("archive").mkdir()
    for name, start, share in (("a", 0, 1), ("b", 90, 3)):
        scans.interfile(
            f"archive/{name}.hs", (start,), share=share, extra=f"patient ID := {name}\n"
        )
    cli("batch", "archive", *sets(reconstruct__method="mlem", output__figures="false"))
    first, second = (float(row["source_counts"]) for row in rows())
    assert second == pytest.approx(3 * first, rel=0.02)


def test_a_failed_copy_is_named_on_its_own_scan_even_after_that_was_stored():
    first, second, _ = study(1), study(2), study(3)
    assert not any("A file is left out" in row["warnings"] for row in batch())
    first.with_name("I2").touch()
    second.parent.with_name("S7").mkdir()
    another_bed = second.read_bytes().replace(b"1.2.826.77.2.2", b"1.2.826.77.2.3")
    Path(second.parent.with_name("S7"), "I1").write_bytes(another_bed[:-900])
    done = [row for row in batch(status=1) if row["status"] == "done"]
    assert ["A file is left out" in row["warnings"] for row in done] == [True, True, False]


def test_a_copy_with_other_file_meta_counts_once():
    copy = pydicom.dcmread(study(1, ct=1))
    copy.file_meta.SourceApplicationEntityTitle = "PACS"
    Path("archive/zip").mkdir()
    scans.save(copy, "archive/zip/again")
    assert [row["reason"] for row in batch()] == ["", "A copy of scan 1."] and len(finished()) == 1
    assert report("batch", BATCH.parent)["agreement"]["ct_hot_ratio"]["scans"] == 1


def test_results_leave_with_their_studies_and_with_no_others():
    study(1), study(2, ct=1), study(3)
    _, gone, annotated = (BATCH / row["folder"] for row in batch())
    (annotated / "reconstruct/mine.txt").write_text("mine")
    for number in (2, 3):
        shutil.rmtree(f"archive/Placeholder ID-5544{number}")
    cli("batch", "archive", *UNIFORM, *sets(reconstruct__iterations=2))
    assert len(finished()) == 2 and not gone.exists()
    assert [path.name for path in annotated.rglob("*") if path.is_file()] == ["mine.txt"]


@pytest.mark.parametrize("call", ["scandir", "stat", "open"])
def test_an_unreadable_folder_is_one_row_and_its_results_stay(call, monkeypatch):
    """Root may read anything, so the system's refusal is imitated."""
    study(1), study(2, ct=1)
    batch()
    owner, locked = (Path, "CT") if call == "open" else (os, "ID-55442")
    allowed = getattr(owner, call)

    def refused(path, *arguments, **options):
        if f"{locked}/" in f"{path}{'/' if call == 'scandir' else ''}":
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
        return allowed(path, *arguments, **options)

    monkeypatch.setattr(owner, call, refused)
    (bad,) = [row for row in batch(status=1) if row["status"] != "done"]
    assert "Permission denied" in bad["reason"] and len(finished()) >= 2


@pytest.mark.parametrize(("limit", "what"), [("ARCHIVE_FILES", "files"), ("STUDIES", "studies")])
def test_the_limits_of_an_archive(limit, what, monkeypatch):
    for number in range(3):
        study(number)
    monkeypatch.setattr(limits, limit, 2)
    assert f"over the limit of 2 {what}" in refusal("batch", "archive")
