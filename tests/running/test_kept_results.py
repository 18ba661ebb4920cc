"""No run takes the folder of another's results, and every run may take its own again."""

import errno
import hashlib
import json
import os
import shutil
from pathlib import Path

import exports
import numpy as np
import pydicom
import pytest
import scans
from conftest import REPOSITORY, SMALL, cli, codes, contents, refusal, report, sets, write_config
from hospital import frames, placed
from test_archives import add_ct
from test_batch import BATCH, finished, rows, study

from spectjoint.files import output
from spectjoint.files.dicom.patient import Patient
from spectjoint.files.report import make_output
from spectjoint.running.batch_folder import write_identifying
from spectjoint.running.workers import Workers

QUICK = sets(reconstruct__method="mlem", reconstruct__iterations=1, output__figures="false")
OTHER_SETTINGS = [*QUICK, *sets(reconstruct__iterations=2, data__isotope="Tc-99m")]


def scan(path, times=1, **fields):
    dataset = placed()
    dataset = exports.with_frames(dataset, times * frames(dataset))
    dataset.update(fields)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    return scans.save(dataset, path)


def export_again(path, target):
    dataset = pydicom.dcmread(path)
    dataset.SOPInstanceUID, dataset.StationName = "1.2.9.9", "PACS"
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    Path(target).parent.mkdir(parents=True, exist_ok=True)
    return scans.save(dataset, target)


def assert_refused(*command):
    def results():
        return {path: held for path, held in contents("out").items() if "lock" not in path.name}

    before = results()
    assert "--output" in (message := refusal(*command)) and "another" in message
    assert results() == before


def as_released(folder):
    """Make the reports as they were before they held their origin."""
    for path in Path(folder).rglob("report.json"):
        stored = json.loads(path.read_text())
        stored.pop("origin", None), stored.pop("report_sha256")
        path.write_text(json.dumps(stored))


@pytest.mark.parametrize(
    ("folder", "other"),
    [
        ("b", {"PatientID": "another"}),
        ("b", {"PatientName": "Other^Name"}),
        ("b", {"StudyInstanceUID": "1.2.4"}),
        ("b", {"times": 2}),  # the rest scan after the stress scan
        ("a", {"PatientID": "another"}),
        ("a", {"StudyInstanceUID": "1.2.4", "SOPInstanceUID": "1.2.4.1"}),
        ("a", {"times": 2, "SOPInstanceUID": "1.2.3.7"}),
    ],
    ids=str,
)
def test_another_scan_with_the_same_name_is_refused(folder, other):
    cli("reconstruct", scan("a/scan.dcm"), *QUICK)
    assert_refused("reconstruct", scan(f"{folder}/scan.dcm", **other), *QUICK)


def test_a_phantom_may_be_simulated_again_in_its_place():
    keys = {"phantom": "cylinder-3d", "scan": {"rows": 2}}
    base = {"grid": {"size": 16, "width": 40}, "acquisition": {"angles": {"count": 8}}}
    for seed, folder in enumerate("aab"):
        noise = {"counts": 1e5, "seed": seed}
        cli("simulate", write_config(base=base, simulate=keys, noise=noise), "-o", folder)
        cli("reconstruct", f"{folder}/simulate/scan.dcm", *QUICK, status=2 if folder == "b" else 0)


def test_every_command_refuses_it_unless_the_folder_is_chosen():
    first, second = scan("a/scan.dcm"), scan("b/scan.dcm", 2, PatientID="another")
    calibration = ["--activity", 9, *QUICK, *sets(reconstruct__support="body")]
    swept = [*QUICK, *sets(sweep="{reconstruct.subsets: [1]}")]
    for command, options in (("run", QUICK), ("calibrate", calibration), ("sweep", swept)):
        cli(command, first, *options)
        assert_refused(command, second, *options)
        cli(command, first, *options)
    assert_refused("run", write_config("scan.yaml"), *QUICK)
    cli("run", second, "--output", "out/scan", *QUICK)
    assert_refused("run", first, *QUICK)


def test_the_same_scan_may_be_moved_exported_again_and_given_other_settings():
    cli("reconstruct", scan("a/scan.dcm"), *QUICK)
    cli("reconstruct", "a/scan.dcm", *OTHER_SETTINGS)
    cli("reconstruct", export_again("a/scan.dcm", "b/scan/I1"), "--output", "out/scan", *QUICK)
    for same in ("b/scan", write_config("scan.yaml", {"data": {"file": "a/scan.dcm"}})):
        cli("reconstruct", same, *QUICK)
    scan("c.dcm", PatientID="another")
    assert_refused("reconstruct", "scan.yaml", *QUICK, *sets(data__file="c.dcm"))


def test_scans_that_name_nobody_are_told_by_their_counts():
    Path("a").mkdir(), Path("b").mkdir()
    cli("reconstruct", scans.interfile("a/scan.hs"), *QUICK)
    assert_refused("reconstruct", scans.interfile("b/scan.hs", share=2), *QUICK)
    cli("reconstruct", scans.interfile("b/scan.hs"), *OTHER_SETTINGS)


def test_two_configs_with_one_name_do_not_share_a_folder():
    Path("a").mkdir(), Path("b").mkdir()
    cli("run", write_config("a/c.yaml"), *QUICK)
    write_config("b/c.yaml", simulate={"phantom": "walnut"})
    for command in ("simulate", "reconstruct", "run"):
        assert_refused(command, "b/c.yaml", *QUICK)
    cli("run", write_config("a/c.yaml", noise={"seed": 3}), *QUICK)
    Path("a").rename("moved")
    cli("run", "moved/c.yaml", *QUICK, *sets(reconstruct__iterations=2))

    for folder, times in (("moved", 1), ("b", 2)):
        np.save(f"{folder}/d.npy", times * np.load("out/c/simulate/sinogram.npy"))
        write_config(f"{folder}/m.yaml", SMALL, simulate=None, data={"file": "d.npy"})
    cli("reconstruct", "moved/m.yaml", *QUICK)
    assert_refused("reconstruct", "b/m.yaml", *QUICK)


def test_a_released_result_is_known_by_its_files():
    shutil.copytree(REPOSITORY / "tests/format-1-ct/result", "out/scan")
    assert_refused("reconstruct", scan("b/scan.dcm"), *QUICK)
    assert_refused("run", write_config("scan.yaml"), *QUICK)
    cli("reconstruct", shutil.copy(REPOSITORY / "tests/format-1-ct/scan.dcm", "."), *QUICK)
    shutil.copytree(REPOSITORY / "tests/format-1/result", "out/config")
    cli("run", REPOSITORY / "tests/format-1/config.yaml", *QUICK, *sets(noise__seed=5))


def test_no_report_holds_a_digest_of_the_patient_alone():
    """Another scan of the same patient and study shares none of a report's marks."""
    cli("reconstruct", scan("scan.dcm"), "-o", "one", *QUICK)
    cli("reconstruct", scan("scan.dcm", 2, SOPInstanceUID="1.2.3.7"), "-o", "two", *QUICK)
    one, two = (set(report("reconstruct", folder)["origin"]) for folder in ("one", "two"))
    assert one and one.isdisjoint(two)
    text = Path("one/reconstruct/report.json").read_text()
    for private in ("ID-777123", scans.PATIENT):
        assert private not in text and hashlib.sha256(private.encode()).hexdigest()[:16] not in text


@pytest.fixture(params=["now", "as released"])
def two_scans_done(request):
    study(1), study(2)
    cli("batch", "archive", *QUICK)
    if request.param == "as released":
        as_released("out")


def test_a_batch_refuses_another_archives_folder(two_scans_done):
    Path("archive").rename("first")
    study(3)  # as on the next patient's disc
    assert_refused("batch", "archive", *QUICK)
    shutil.copytree("archive", "b/archive")
    shutil.copytree("first/Placeholder ID-55441", "b/archive/in both")
    assert_refused("batch", "b/archive", *QUICK)
    assert_refused("batch", "b", "--output", "out/archive", *QUICK)
    Path("out/archive/IDENTIFYING-studies.csv").unlink()
    assert_refused("batch", "b/archive", *QUICK)


def test_an_archive_may_move_grow_and_then_shrink(two_scans_done):
    study(3)
    Path("new").mkdir(), Path("archive").rename("new/archive")
    cli("batch", "new/archive", *QUICK)
    assert report("batch", BATCH.parent)["reused"] == 2 and len(finished()) == 3
    shutil.rmtree("new/archive/Placeholder ID-55441")
    cli("batch", "new/archive", *QUICK)
    assert len(finished()) == 2 and "results_removed" in codes("batch", BATCH.parent)


@pytest.mark.parametrize("length", [150, 3000])
def test_a_scan_whose_file_is_cut_short_has_not_left_the_archive(two_scans_done, length):
    for path in filter(Path.is_file, Path("archive/Placeholder ID-55441").rglob("*")):
        path.write_bytes(path.read_bytes()[:length])
    cli("batch", "archive", *QUICK, status=1)
    assert len(finished()) == 2 and "results_kept" in codes("batch", BATCH.parent)


def test_a_row_of_very_many_files_does_not_hide_where_the_archive_lay(two_scans_done):
    listing = BATCH.with_name("IDENTIFYING-studies.csv")
    files = "; ".join([str(Path("archive/locked/I1").absolute())] * 5000)
    write_identifying(BATCH.parent, listing.read_bytes() + f"3,,,,{files},,,\r\n".encode())
    shutil.rmtree("archive/Placeholder ID-55441")
    cli("batch", "archive", *QUICK)
    assert len(finished()) == 1


def test_an_archive_that_is_exported_again_keeps_its_results():
    first = study(1)
    cli("batch", "archive", *QUICK)
    (kept,) = finished()
    export_again(first, "again/archive/I1")
    cli("batch", "again/archive", *OTHER_SETTINGS)
    assert kept.exists() and len(finished()) == 2


def test_the_list_of_patients_lies_outside_the_shared_folder_and_is_never_lost():
    study(1)
    old = make_output("batch", {"config": {}, "inputs": {}}, {"IDENTIFYING-studies.csv": b"old"})
    output.publish(old, BATCH)
    cli("batch", "archive", *QUICK)
    listing = BATCH.with_name("IDENTIFYING-studies.csv")
    assert "ID-55441" in listing.read_text() and not list(BATCH.rglob("*IDENTIFYING*"))
    listing.write_text(mine := listing.read_text() + "my note")
    assert listing.name in refusal("batch", "archive", *QUICK) and listing.read_text() == mine


def test_people_with_blank_ids_are_told_by_their_names():
    for number, name in enumerate(["DOE^JANE", "DOE^JOHN"]):
        scan(f"archive/{number}/S/I1", PatientID="", PatientName=name, SOPInstanceUID=f"1.{number}")
    ct = add_ct(Path("archive/0/S/I1"), "CT", PatientName="Doe^Jane^^")
    assert "2 patient" in refusal("batch", "archive", *sets(reconstruct__earlier_ct=ct))
    cli("batch", "archive", *QUICK, *sets(reconstruct__support="body"))
    jane, john = rows()
    assert jane["ct_activity_ratio"] and not john["ct_activity_ratio"]
    assert "another patient" in john["reason"]


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        (("7", "DOE^JANE"), ("7", "ROE^JANE"), True),
        (("7", "DOE^JANE"), ("", "Jane Doe"), True),
        (("", ""), ("", "^"), True),
        (("ANON", "DOE^JANE"), ("ANON", "ROE^RICHARD"), False),
        (("", "DOE^J", "19500101"), ("", "DOE^J", "19800101"), False),
        (("7", ""), ("", "DOE^JANE"), False),
    ],
)
def test_who_counts_as_one_patient(one, other, same):
    assert Patient(*one).matches(Patient(*other)) == same


def test_a_finished_run_removes_what_unfinished_ones_left(monkeypatch):
    scan("scan.dcm")
    whole = Workers.map

    def interrupted(*arguments):
        yield next(whole(*arguments))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Workers, "map", interrupted)
        cli("reconstruct", "scan.dcm", *QUICK, status=130)
    assert len([path for path in Path("out/scan").iterdir() if path.is_dir()]) == 2
    assert_refused("reconstruct", scan("b/scan.dcm", PatientID="another"), *QUICK)
    cli("reconstruct", "scan.dcm", *OTHER_SETTINGS)
    assert [path.name for path in Path("out/scan").iterdir() if path.is_dir()] == ["reconstruct"]


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_a_file_system_without_locks_still_takes_one_run_at_a_time(monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    cli("simulate", write_config())
    with output.claim(Path("out/c")):
        assert "another spectjoint run" in refusal("simulate", "c.yaml")
