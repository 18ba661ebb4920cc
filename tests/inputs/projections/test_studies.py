"""A study as it is exported: a folder or a DICOMDIR, with a file for each bed, head or window."""

from pathlib import Path

import exports
import hospital
import numpy as np
import pytest
import scans
from conftest import array, cli, job_for, refusal, report, sets, worded, write_config
from exports import part, study
from hospital import AXIS, frames, placed
from pydicom.uid import ImplicitVRLittleEndian
from scans import save

from spectjoint import limits

WINDOWS = (126, 154, 1.0), (105, 126, 0.4)
QUICK = sets(reconstruct__method="mlem")


def assert_same_scan(found, expected):
    assert found.geometry == expected.geometry
    for window in ("peak", "lower"):
        np.testing.assert_allclose(
            getattr(found.data.scan, window).counts, getattr(expected.data.scan, window).counts
        )


def split(dataset, way):
    if way == "gated":
        return [exports.gated(dataset, 8)]
    files = [dataset]
    for vector in {"heads": ["Detector"], "windows": ["EnergyWindow"]}.get(
        way, ["Detector", "EnergyWindow"]
    ):
        files = [part(one, f"{vector}Vector", number) for one in files for number in (1, 2)]
    return files


@pytest.mark.parametrize("way", ["gated", "heads", "windows", "both"])
def test_the_files_of_one_scan_are_found_and_merged(way):
    dataset = placed(windows=WINDOWS)
    whole, files = job_for(save(dataset)), split(dataset, way)
    names = [f"study/S{number}/I1" for number in range(len(files))]
    study("study", *files, files[0])
    hospital.ct_series("study/ct", np.zeros((3, 32, 32)), whole.geometry, hospital.FRAME)
    listed = exports.dicomdir("study", [name.removeprefix("study/").upper() for name in names])
    for given in ("study", listed, names):
        assert_same_scan(job_for(given), whole)
    assert ("8, which are summed" in cli("inspect", "study").stdout) == (way == "gated")


def test_the_photopeak_may_be_in_the_second_file():
    peak, lower = split(placed(windows=WINDOWS), "windows")
    cli("reconstruct", study("a.1.2", lower, peak), *QUICK, *sets(output__dicom=True))
    assert report("reconstruct", "out/a.1.2")["config"]["data"]["window"] == 2
    cli("reconstruct", "out/a.1.2/reconstruct/config.yaml", "-o", "again")
    assert np.array_equal(
        *(array("reconstruct", "source", name) for name in ("again", "out/a.1.2"))
    )
    assert "seems to be a scatter window" in cli("inspect", study("lone", lower)).stdout
    assert "seems to be a scatter window" in cli("reconstruct", "lone", *QUICK).stderr


def test_beds_are_told_from_heads_and_windows():
    beds = [
        placed(
            windows=WINDOWS, axis=hospital.AXIS - [0, 0, 14 * bed], AcquisitionTime=f"10{bed}000"
        )
        for bed in (0, 1)
    ]
    whole = job_for([save(bed, f"bed{number}") for number, bed in enumerate(beds)])
    assert_same_scan(
        job_for(study("study", *split(beds[1], "both"), *split(beds[0], "both"))), whole
    )
    assert "2 beds" in cli("inspect", "study").stdout


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"AcquisitionTime": "130000"}, "180 minutes after the first"),
        ({"AcquisitionTime": "100000", "PatientID": "other"}, "of another study"),
    ],
)
def test_unrelated_scans_are_listed_with_how_to_choose(changes, words):
    rest, stress = (
        placed(windows=WINDOWS, AcquisitionTime="100000"),
        placed(windows=WINDOWS, **changes),
    )
    stress = exports.with_frames(stress, 2 * hospital.frames(stress))
    study("study", *split(rest, "windows"), *split(stress, "windows"))
    for said in (refusal("reconstruct", "study"), cli("inspect", "study").stdout):
        assert "1: S0/I1 and 1 more" in said and "2: S2/I1" in said and "data.scan=1" in said
        assert words in said and "777123" not in said and "Placeholder" not in said
    first, second = (job_for("study", scan=number).data.sinograms for number in (1, 2))
    assert np.array_equal(second, 2 * first)
    assert "has no scan 3" in refusal("reconstruct", "study", *sets(data__scan=3))
    assert "no folder" in refusal("reconstruct", "study/S0/I1", *sets(data__scan=1))


def test_what_an_export_lacks_is_named(monkeypatch):
    assert "none of its 6 files holds SPECT projections" in refusal("reconstruct", study("none"))
    heads = split(placed(windows=WINDOWS), "both")
    assert "every window of every head" in refusal("inspect", study("three", *heads[:3]))
    assert "1 of the 2 files" in refusal("inspect", exports.dicomdir("three", ["S0/I1", "S9/I1"]))
    study("cut", *heads[:2])
    Path("cut/S1/I1").write_bytes(Path("cut/S1/I1").read_bytes()[:-500])
    assert "A file is left out" in worded(job_for("cut").findings)
    keys = {"file": ["three/S0/I1", "three/S0/I1"]}
    assert "same bed position" in refusal("check", write_config(base={}, data=keys))
    monkeypatch.setattr(limits, "SCAN_FILES", 2)
    assert "over the limit of 2" in refusal("inspect", "three")


def test_a_folder_of_simind_windows():
    Path("run").mkdir()
    for number, (low, high, share) in enumerate(WINDOWS):
        keys = f";energy window lower level := {low}\n;energy window upper level := {high}\n"
        scans.interfile(f"run/w{number}.h00", convention="SIMIND", share=share, extra=keys)
    scan = job_for("run").data.scan
    assert scan.lower.counts.sum() / scan.peak.counts.sum() == pytest.approx(0.4)


def bed(number, time, date="", **changes):
    tracer = [scans.item(RadionuclideCodeSequence=[scans.item(CodeMeaning="^99m^Technetium")])]
    stated = {"AcquisitionDate": date, "AcquisitionTime": time, "SOPInstanceUID": f"1.2.9.{number}"}
    place = AXIS - [0, 0, 14 * number]
    dataset = placed(axis=place, RadiopharmaceuticalInformationSequence=tracer, **stated, **changes)
    return exports.with_frames(dataset, frames(dataset)[:, [0, 1, 1]])


@pytest.mark.parametrize(
    ("first", "second", "code"),
    [
        (bed(0, "235000"), bed(1, "001000"), "time_assumed"),
        (bed(0, "235000", "19000101"), bed(1, "001000", "19000101"), "time_assumed"),
        (bed(0, "235000", "20260301"), bed(1, "001000", "20260302"), None),
        (bed(0, "235000", "20260301"), bed(1, "001000"), None),
        (
            bed(0, "015000", "20260329", TimezoneOffsetFromUTC="+0100"),
            bed(1, "031000", "20260329", TimezoneOffsetFromUTC="+0200"),
            None,
        ),
    ],
)
def test_beds_twenty_minutes_apart_whatever_the_clock_shows(first, second, code):
    plain = job_for(study("plain", bed(0, "100000"), bed(1, "102000")))
    for named in (study("s", second, first), ["s/S0/I1", "s/S1/I1"]):
        job = job_for(named)
        np.testing.assert_allclose(job.data.sinograms, plain.data.sinograms, rtol=1e-5)
        assert ("time_assumed" in [one.code for one in job.findings]) == bool(code)


def test_listed_beds_that_are_hours_apart_or_of_two_patients_are_named():
    files = [scans.save(bed(0, "100000"), "a"), scans.save(bed(1, "160000", PatientID="2"), "b")]
    said = worded(job_for(files).findings)
    assert "6.0 hours after the first bed" in said and "more than one patient" in said


@pytest.mark.parametrize(
    "other", ["patient ID := B", "study date := 2026:02:02", "study time := 13:15:00"]
)
def test_two_interfile_studies_are_not_two_heads(other):
    own = ["patient ID := A", "study date := 2026:01:02", "study time := 10:15:00"]
    Path("both").mkdir()
    scans.interfile("both/a.hs", (0,), extra="\n".join([*own, ""]))
    scans.interfile("both/b.hs", (90,), extra="\n".join([*own, ""]))
    assert len(job_for("both").geometry.acquisition.angles) == 48
    scans.interfile("both/b.hs", (90,), extra="\n".join([other, *own, ""]))
    assert "2 unrelated scans" in refusal("reconstruct", "both")


@pytest.mark.parametrize(
    ("name", "content", "named"),
    [
        ("S0/I2", b"", True),
        ("S9/I1", b"", True),
        ("S9/I1", bytes(5000), True),
        ("bed.dcm", bytes(60), True),
        ("S0/I2", bytes(128) + b"DICM\2\0", True),
        ("S0/.keep", b"", False),
        ("S0/log.txt", b"", False),
        ("S0/README", b"Open the viewer.", False),
    ],
)
def test_a_failed_copy_beside_a_scan_is_named(name, content, named):
    path = Path(study("s", placed()), name)
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content)
    said = [str(one) for one in job_for("s").findings if one.code == "file_left_out"]
    assert [name in message for message in said] == ([True] if named else [])


def test_a_copy_in_another_encoding_is_the_same_scan():
    copy = placed()
    copy.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
    copy.file_meta.SourceApplicationEntityTitle = "PACS"
    assert job_for(study("s", placed(), copy)).inputs == job_for("s/S0/I1").inputs


def test_the_limit_on_gates(monkeypatch):
    monkeypatch.setattr(limits, "GATES", 3)
    assert "4 gates, over the limit of 3" in refusal(
        "inspect", scans.save(exports.gated(placed(), 4))
    )
