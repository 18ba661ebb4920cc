"""Names that are planted in files and folders, and looked for in every output."""

import gzip
import os
import shutil
from pathlib import Path

import exports
import numpy as np
import pydicom
import pytest
import scans
import yaml
from conftest import SMALL, cli, codes, contents, job_for, report, sets, table, write_config
from hospital import FRAME, SPOT, ct_series, frames, placed
from scans import save

import spectjoint

TYPED = "ROE, RICHARD 0451"
UNTYPED = "DOE", "JANE", "Ward 7"
UNIFORM = sets(reconstruct__method="mlem", reconstruct__support="body", data__sensitivity=90)


@pytest.fixture
def drawn(monkeypatch):
    """Works in a folder that is named after a patient, and keeps every text of every figure."""
    from matplotlib.text import Text

    Path("Ward 7, DOE").mkdir()
    monkeypatch.chdir("Ward 7, DOE")
    texts, set_text = [], Text.set_text
    monkeypatch.setattr(Text, "set_text", lambda own, s: texts.append(str(s)) or set_text(own, s))
    return texts


def assert_private(drawn, folder="o", may_hold_typed=("report.json", "config.yaml", "best.yaml")):
    written = contents(folder)
    assert written and not [text for text in drawn if any(n in text for n in (*UNTYPED, "ROE"))]
    for path, content in written.items():
        if path.suffix == ".gz":
            content = gzip.decompress(content)[:352]
        elif path.suffix in (".png", ".npy") or "IDENTIFYING" in path.name:
            continue  # three letters turn up by chance in numbers
        elif path.suffix == ".html":
            content = content[: content.index(b'"source"')] + content[-8000:].partition(b"}")[2]
        names = UNTYPED if path.name in may_hold_typed else (*UNTYPED, "ROE", "RICHARD", " 0451")
        assert not [name for name in names if name.encode() in content or name in str(path)], path


def troubled_export(folder):
    """A scan with several things to warn about, beside files that a copy left unfinished."""
    dataset = placed(LossyImageCompression="01")
    Path(folder).mkdir(parents=True)
    whole = Path(save(dataset, f"{folder}/NM DOE, JANE stress.dcm")).read_bytes()
    dataset.SOPInstanceUID = "1.2.3.4.6"
    rest = Path(
        save(exports.with_frames(dataset, 2 * frames(dataset)), f"{folder}/NM DOE JANE rest.dcm")
    )
    rest.write_bytes(rest.read_bytes()[:-900])
    Path(folder, "JANE, bed 2.dcm").touch()
    Path(folder, "JANE head.dcm").write_bytes(whole[:300])
    inside = np.hypot(*np.indices((32, 32)) - 15.5) < scans.RADIUS
    place = np.stack([scans.WATER * inside] * 3), job_for(folder).geometry, FRAME
    ct_series(
        f"{folder}/CT of DOE, JANE",
        *place,
        change=lambda one: one.update({"ContrastBolusAgent": "I"}),
    )
    return folder


def simind_export(folder):
    Path(folder).mkdir(parents=True)
    orbit = ";# Non-Uniform Orbit File := DOE, JANE orbit.cor\ntime per projection (sec) := 9\n"
    scans.interfile(f"{folder}/JANE DOE, 1.h00", convention="SIMIND", extra=orbit)
    return folder


@pytest.mark.slow
@pytest.mark.figures
def test_a_run_names_a_file_on_the_terminal_alone(drawn):
    troubled_export(TYPED)
    sphere = f"[{{centre_mm: {SPOT.tolist()}, radius_mm: 9}}]"
    keys = sets(evaluate__truth__attenuation=TYPED, evaluate__vois=sphere)
    said = cli("run", TYPED, "-o", "o", *UNIFORM, *keys).stderr
    assert all(name in said for name in ("NM DOE JANE rest.dcm", "bed 2.dcm", "JANE head.dcm"))
    assert {"file_left_out", "lossy", "ct_contrast"} <= set(codes("evaluate", "o"))
    assert {"viewer.html", "summary.png", "comparison.png", "vois.csv"} <= {
        p.name for p in contents("o")
    }
    assert any("LossyImageCompression" in text for text in drawn)
    assert_private(drawn)
    assert report("reconstruct", "o")["config"]["data"]["file"] == TYPED


@pytest.mark.figures
def test_a_missing_orbit_file_is_named_on_the_terminal_alone(drawn):
    keys = sets(reconstruct__method="mlem")
    assert "DOE, JANE orbit.cor" in cli("run", simind_export(TYPED), "-o", "o", *keys).stderr
    assert "no_orbit" in codes("reconstruct", "o")
    assert_private(drawn)


@pytest.mark.slow
@pytest.mark.figures
def test_a_batch_holds_not_even_a_name_that_was_typed(drawn):
    troubled_export(f"{TYPED}/DOE, JANE 1")
    simind_export(f"{TYPED}/DOE, JANE 2")
    Path(simind_export(f"{TYPED}/DOE, JANE 3"), "JANE DOE, 1.a00").unlink()
    np.save("ROE mask.npy", np.hypot(*np.indices((32, 32)) - 15.5) < scans.RADIUS)
    keys = {"reconstruct": {"method": "mlem", "support": "ROE mask.npy"}, "admissible": [0, 0.15]}
    site = write_config("ROE site.yaml", {}, **keys)
    cli("batch", TYPED, "--config", site, "-o", "o", status=1)
    rows = table("o/batch/results.csv")
    assert [row["status"] for row in rows].count("done") == 2
    assert any("data file (name withheld) is missing" in row["reason"] for row in rows)
    assert_private(drawn, may_hold_typed=())
    assert "JANE DOE, 1.a00" in Path("o/IDENTIFYING-studies.csv").read_text()
    cli("batch", TYPED, "--config", site, "-o", "o", *sets(data__window=5), status=1)
    assert any("has no window 5" in row["reason"] for row in table("o/batch/results.csv"))
    assert_private(drawn, may_hold_typed=())


@pytest.mark.slow
def test_no_refusal_of_a_shared_faulty_file_puts_a_name_into_a_batch(drawn, shared):
    cases = "dicom-fan-beam", "interfile-decimal-comma", "bed-file-empty", "counts-signed"
    for case in cases:
        shutil.copytree(shared / "faults" / case, f"in/DOE, {case}", copy_function=shutil.copyfile)
    negative = pydicom.dcmread("in/DOE, counts-signed/scan.dcm")
    negative.update({"RescaleSlope": 1, "RescaleIntercept": -5})
    negative.save_as("in/DOE, counts-signed/scan.dcm")
    cli("batch", "in", "-o", "o", *sets(reconstruct__method="mlem"), status=1)
    reasons = [row["reason"] for row in table("o/batch/results.csv") if row["status"] != "done"]
    assert len(reasons) >= 3 and not [reason for reason in reasons if "may name a file" in reason]
    assert_private(drawn, may_hold_typed=())


@pytest.mark.slow
@pytest.mark.figures
def test_a_sweep_numbers_its_files(drawn):
    cli("simulate", write_config())
    files = [f"{TYPED} {letter}.npy" for letter in "ab"]
    for file in files:
        shutil.copy("out/c/simulate/sinogram.npy", file)
    keys = {"reconstruct": {"method": "mlem"}, "simulate": None, "sweep": {"data.file": files}}
    truth = {"truth": {"source": "out/c/simulate/source.npy"}}
    cli("sweep", write_config("ROE.yaml", SMALL, evaluate=truth, **keys), "-o", "o")
    assert [row["data.file"] for row in table("o/sweep/results.csv")] == ["file 1", "file 2"]
    assert [run["data.file"] for run in report("sweep", "o")["runs"]] == files and "file 2" in drawn
    assert_private(drawn)
    assert spectjoint.check("o/sweep/best.yaml")["data"]["file"] == files[0]


@pytest.mark.parametrize("typed", ["scan", ".", "~/scan", "{here}/scan"])
def test_a_saved_config_holds_what_was_typed_and_still_runs(typed, tmp_path, monkeypatch):
    home = tmp_path / "JANE"
    home.mkdir()
    monkeypatch.chdir(home)
    monkeypatch.setenv("HOME", str(home))
    save(placed())
    typed = typed.format(here=home)
    first = spectjoint.reconstruct(typed, "a/b", {"reconstruct.method": "mlem"})
    saved = home / "a/b/reconstruct/config.yaml"
    assert (
        yaml.safe_load(saved.read_text())["data"]["file"]
        == first["config"]["data"]["file"]
        == typed
    )
    shutil.copy(saved, "mine.yaml")
    assert spectjoint.reconstruct("mine.yaml", tmp_path / "copy")["inputs"] == first["inputs"]
    os.chdir(tmp_path)
    assert spectjoint.reconstruct(saved, "elsewhere")["inputs"] == first["inputs"]
