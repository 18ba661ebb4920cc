"""Volumes that were drawn on the earlier CT."""

import shutil
from pathlib import Path

import drawings
import nibabel
import numpy as np
import pydicom
import pytest
from conftest import SMALL_SCAN, cli, codes, refusal, report, sets, table, write_config

import spectjoint
from spectjoint.config.load import read_config
from spectjoint.inputs.preparation import prepare

LABELS, FRAME, AWAY = "ct/simulate/labels.nii.gz", "1.2.3.99", np.array([30.0, -140, 600])
LESION = np.array([40.0, -35, -30])


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A scan, and a CT with its labels from another day, which lie `AWAY` in their own frame."""
    folder, windows = tmp_path_factory.mktemp("patient"), [[187.6, 229.2], [166.8, 187.6]]
    for name, keys in (
        ("ct", {"ct": True}),
        ("day", {"posture": {"shift": [2, 0, -1.5], "turn": 5}}),
    ):
        keys = {"phantom": "abdomen-3d", "scan": {"rows": 22, "windows": windows} | keys}
        spectjoint.simulate(
            write_config(folder / "c.yaml", SMALL_SCAN, simulate=keys), folder / name
        )
    (folder / "ct/simulate/scan.dcm").unlink()
    for path in folder.glob("ct/simulate/ct-*.dcm"):
        dataset = pydicom.dcmread(path)
        dataset.FrameOfReferenceUID = FRAME
        dataset.ImagePositionPatient = (dataset.ImagePositionPatient + AWAY).round(5).tolist()
        dataset.save_as(path)
    image = nibabel.load(folder / LABELS)
    image.affine[:3, 3] += AWAY * [-1, -1, 1]
    nibabel.save(nibabel.Nifti1Image(np.asarray(image.dataobj), image.affine), folder / LABELS)
    return folder


@pytest.fixture(autouse=True)
def _copied(made):
    shutil.copytree(made, ".", dirs_exist_ok=True)


def config(vois=LABELS, file="day/simulate/scan.dcm"):
    data, keys = {"file": file, "sensitivity": 10}, {"earlier_ct": "ct/simulate"}
    return write_config(base={}, data=data, reconstruct=keys, evaluate={"vois": vois})


def read(vois):
    return prepare(read_config(Path(config(vois))), ["reconstruct", "evaluate"]).vois


def contours(frame):
    heights = np.arange(-15, 16, 2.5)
    centre = LESION + AWAY
    discs = [drawings.disc(centre, np.sqrt(16**2 - z**2), centre[2] + z) for z in heights]
    return drawings.structure_set({"lesion": discs}, frame=frame)


@pytest.mark.slow
def test_volumes_are_known_by_the_cts_grid_a_part_of_it_or_its_frame():
    image = nibabel.load(LABELS)
    nibabel.save(image.slicer[9:-20, 15:, 4:-7], "part.nii.gz")
    nibabel.save(image.as_reoriented([[2, -1], [0, 1], [1, -1]]), "turned.nii.gz")
    for name in (LABELS, "part.nii.gz", "turned.nii.gz", contours(FRAME)):
        *_, lesion = read(name).on_ct
        places = lesion.corner + lesion.voxel * np.indices(lesion.shares.shape).reshape(3, -1).T
        np.testing.assert_allclose(
            np.average(places, 0, lesion.shares.ravel()), LESION + AWAY, atol=1.5
        )
        assert lesion.shares.sum() * lesion.voxel**3 == pytest.approx(
            4 / 3 * np.pi * 16**3, rel=0.06
        )


def test_others_are_taken_as_the_scans_own_with_a_warning_or_refused():
    nibabel.save(nibabel.Nifti1Image(np.ones((9, 9, 9), "u1"), np.diag([5.0, 5, 5, 1])), "own.nii")
    vois = read("own.nii")
    assert (
        vois.measured and not vois.on_ct and "vois_not_carried" in [f.code for f in vois.findings]
    )
    assert "reconstruct.earlier_ct" in refusal("check", config(contours("1.2.3.98")))
    assert "data.slices" in refusal("check", config(), *sets(data__slices="[3, 9]"))


def test_a_batch_takes_them_for_one_patient_and_with_their_ct_only():
    site = config(file=None)
    assert "drawn on reconstruct.earlier_ct" in refusal(
        "batch", "day", "--config", site, *sets(reconstruct__earlier_ct="null")
    )
    dataset = pydicom.dcmread("day/simulate/scan.dcm")
    dataset.PatientID, dataset.SOPInstanceUID = "another", "1.2.3.5"
    dataset.save_as("day/other.dcm")
    message = refusal("batch", "day", "--config", site)
    assert "c.yaml" in message and "2 patient IDs" in message and not Path("out").exists()


@pytest.mark.slow
def test_they_are_carried_to_the_scan_and_measured_again_without_reconstructing():
    cli("run", config())
    rows = table("out/c/evaluate/vois.csv")
    _, right, left, lesion = (float(row["recovered_mbq"]) for row in rows)
    assert right == pytest.approx(left, rel=0.1) and all(
        float(row["moved_mm"]) < 15 for row in rows
    )
    assert lesion / left == pytest.approx(40 * 1.6**3 / (16 * 2.8 * 2.3 * 4.6), rel=0.15)
    assert "voi_outside" not in codes("evaluate")
    cli("evaluate", config(contours(FRAME)))
    assert report("evaluate")["vois"][0]["recovered_mbq"] == pytest.approx(lesion, rel=0.03)
    max(Path("ct/simulate").glob("ct-*.dcm")).unlink()
    assert "Reconstruct again" in refusal("evaluate", "c.yaml")


def errors_of_carried_volumes(folder):
    keys = {"reconstruct.earlier_ct": str(folder / "earlier-ct.nii.gz"), "camera.penetration": 0.06}
    keys |= {"evaluate.vois": str(folder / "earlier-vois.nii.gz"), "data.sensitivity": 10}
    found = spectjoint.run(folder / "config.yaml", folder.name, keys | {"output.figures": False})
    truth = np.load(folder / "truth.npz")
    source, to_mbq = truth["source"].astype(float), float(truth["pixel"]) / 10 / 20
    true = [
        source[eighths == 8].mean() * eighths.sum() / 8 * to_mbq for eighths in truth["regions"]
    ]
    rows = found["evaluate"]["vois"]
    assert all("moved_mm" in row and "findings" not in row for row in rows)
    return abs(np.divide([row["recovered_mbq"] for row in rows], true) - 1)


@pytest.mark.slow
def test_peoples_volumes_settle_and_hold_their_activity(shared):
    names = "lean-lu177", "woman-lu177"  # whose right kidney lies far into the liver
    errors = np.concatenate([errors_of_carried_volumes(shared / "people" / name) for name in names])
    assert np.median(errors) < 0.06 and errors.max() < 0.15
