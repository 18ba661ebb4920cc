import subprocess
from pathlib import Path

import exports
import numpy as np
import pytest
import scans
from conftest import (
    COMMAND,
    cli,
    contents,
    job_for,
    refusal,
    report,
    sets,
    table,
    wait_until,
    write_config,
)
from hospital import ct_series, frames, placed
from scans import save

UNIFORM = sets(reconstruct__method="mlem", reconstruct__support="body", output__figures="false")
DATE = "20260302"
BATCH = Path("out/archive/batch")


def study(number, ct=None, frame=None):
    """In a folder named after its patient. `ct` is the density that its CT gives the body."""
    uid, patient = f"1.2.826.77.{number}", f"ID-5544{number}"
    dataset = placed(AcquisitionDate=DATE, AcquisitionTime="101500")
    dataset = exports.with_frames(dataset, frames(dataset) * (1 + number / 10))
    names = {"PatientID": patient, "StudyInstanceUID": uid}
    dataset.update(names | {"FrameOfReferenceUID": f"{uid}.1", "SOPInstanceUID": f"{uid}.2"})
    folder = exports.study(f"archive/Placeholder {patient}/{DATE}", dataset)
    if ct:
        inside = np.hypot(*np.indices((32, 32)) - 15.5) < scans.RADIUS
        attenuation, geometry = np.stack([ct * scans.WATER * inside] * 3), job_for(folder).geometry
        place = f"{folder}/CT", attenuation, geometry, frame or f"{uid}.1"
        ct_series(*place, change=lambda one: one.update(names))
    return Path(folder, "S0/I1")


def rows(folder=BATCH):
    return table(folder / "results.csv")


def numbers(folder=BATCH):
    return [{k: v for k, v in row.items() if k != "seconds"} for row in rows(folder)]


def finished():
    return list(BATCH.glob("scan-*/reconstruct/report.json"))


@pytest.mark.slow
@pytest.mark.figures
def test_each_scan_gets_a_row_and_the_cohort_its_agreement_with_the_cts():
    for number, density in enumerate([1, 0.8, None, 0.9], 1):
        study(number, density)
    study(5, 1, frame="9.9")
    said = cli("batch", "archive", *UNIFORM).stdout
    found = rows()
    assert [row["status"] for row in found] == ["done"] * 5
    assert "another frame of reference" in found[4]["reason"]
    ratios = [float(row["ct_activity_ratio"] or "nan") for row in found]
    # A CT that is too light corrects too little.
    assert ratios[1] > ratios[3] > ratios[0] == pytest.approx(1, abs=0.12)
    assert np.isnan(ratios[2]) and np.isnan(ratios[4])
    differences = [100 * (ratios[n] - 1) / ((ratios[n] + 1) / 2) for n in (0, 1, 3)]
    bias, reach = np.mean(differences), 1.96 * np.std(differences, ddof=1)
    agreement = report("batch", BATCH.parent)["agreement"]
    assert set(agreement) >= {"ct_activity_ratio", "uniform_ct_activity_ratio"}
    own = agreement["ct_activity_ratio"]
    assert [own["bias"], *own["limits"]] == pytest.approx([bias, bias - reach, bias + reach], 1e-3)
    assert f"{bias:+.1f}%" in said and (BATCH / "agreement.png").stat().st_size > 50_000

    folder = study(2).parent.parent
    cli("run", folder, "-o", "one", *UNIFORM, *sets(evaluate__truth__attenuation=folder / "CT"))
    assert report("evaluate", "one")["metrics"]["ct_activity_ratio"] == pytest.approx(ratios[1])


@pytest.mark.slow
@pytest.mark.processes
def test_a_bad_study_is_one_row_and_only_one_file_names_a_patient():
    study(1, ct=1)
    cut, empty = study(2), study(3)
    cut.write_bytes(cut.read_bytes()[:-900])
    dataset = placed(PatientID="ID-55443", SOPInstanceUID="1.2.826.77.3.2")
    dataset.DetectorInformationSequence[0].CollimatorType = "FANB"
    save(dataset, empty)
    Path("archive/Placeholder ID-55444").mkdir()
    Path(scans.interfile("archive/Placeholder ID-55444/ID-55444.hs")).with_suffix(".s").unlink()
    cli("batch", "archive", *UNIFORM, *sets(output__viewer="true"), status=1)
    found = rows()
    assert [row["status"] for row in found] == ["done", "refused", "refused", "refused"]
    assert "fan-beam" in found[2]["reason"] and all(row["reason"] for row in found[1:])

    written = contents("out")
    key = written.pop(Path("archive/IDENTIFYING-studies.csv")).decode()
    assert all(f"ID-5544{number}" in key for number in (1, 2, 3, 4)) and "1.2.826.77.1" in key
    for path, content in written.items():
        for private in ("Placeholder", "ID-5544", "1.2.826.77", DATE, "2026-03-02"):
            assert private not in str(path) and private.encode() not in content, (path, private)


def test_a_copy_counts_once_and_a_second_run_reuses_every_result():
    scan = study(1, ct=1)
    study(2, ct=0.9)
    Path("archive/zip").mkdir()
    Path("archive/zip/again").write_bytes(scan.read_bytes())
    write_config("site.yaml", base={}, data={"sensitivity": 90})
    for reused in (0, 2):
        cli("batch", "archive", "--config", "site.yaml", *UNIFORM)
        summary = report("batch", BATCH.parent)
        assert (summary["reused"], summary["agreement"]["ct_hot_ratio"]["scans"]) == (reused, 2)
    first, _, copy = rows()
    assert copy["folder"] == first["folder"] and copy["reason"] == "A copy of scan 1."
    assert float(first["activity_mbq"]) > 0


def test_what_is_no_archive_or_no_sites_config_is_refused():
    assert "archive: does not exist" in refusal("batch", "archive")
    Path("archive").mkdir()
    assert "archive: none of its 0 files" in refusal("batch", "archive")
    exports.study("archive/pictures")
    assert "archive: none of its 6 files" in refusal("batch", "archive")
    scan = study(1)
    assert "is not a folder" in refusal("batch", scan)
    write_config("site.yaml", base={}, data={"file": str(scan), "sensitivty": 90})
    message = refusal("batch", "archive", "--config", "site.yaml")
    assert "site.yaml" in message and "data.file" in message and "sensitivty" in message
    assert not Path("out").exists()


@pytest.mark.slow
def test_a_killed_batch_resumes_and_a_cluster_gives_the_same_numbers(cluster):
    for number in range(1, 7):
        study(number, ct=1)
    with subprocess.Popen([*COMMAND, "batch", "archive", *UNIFORM, "--workers", "1"]) as killed:
        wait_until(lambda: list(BATCH.glob("scan-*/evaluate/report.json")))
        killed.kill()
    done = {path: path.read_bytes() for path in finished()}
    assert len(done) < 6 and not (BATCH / "results.csv").exists()
    cli("batch", "archive", *UNIFORM, "--workers", 2)
    assert 0 < report("batch", BATCH.parent)["reused"] <= len(done) and len(finished()) == 6
    cli("batch", "archive", *UNIFORM, "--scheduler", cluster[0], "--output", "there")
    assert numbers(Path("there/batch")) == numbers()
    assert set(map(str, contents("cluster"))) <= {"s.json"}
