"""`reconstruct.earlier_ct`: a CT in a frame of its own becomes the scan's map."""

import json
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from conftest import SMALL_SCAN, array, cli, refusal, write_config
from hospital import frames
from scipy import ndimage

import spectjoint
from spectjoint.assess.correction import Truth
from spectjoint.config.load import read_config
from spectjoint.inputs.preparation import prepare
from spectjoint.physics.geometry import Geometry
from spectjoint.physics.tissue import to_hounsfield

ONE_WINDOW = {"windows": [[126, 154]]}
TRUTH = {"truth": {"attenuation": "attenuation.npy", "source": "source.npy"}}
PIXEL, SHIFT = 420 / 32, np.array([40.0, -130.0, 900.0])  # mm; to the left, back and head


def config(**keys):
    keys = {"earlier_ct": "ct.nii.gz"} | keys
    return write_config(base={}, data={"file": "scan.dcm"}, reconstruct=keys, evaluate=TRUTH)


def save_ct(hounsfield=None, scale=1.0, turn=0.0):
    """The true map on finer voxels, as another day's CT at `SHIFT` from the scan."""
    if hounsfield is None:
        hounsfield = to_hounsfield(
            ndimage.zoom(np.load("attenuation.npy"), 2, order=1, grid_mode=True, mode="nearest"),
            140,
        )
    steps = np.diag([-1, -1, -1]) * PIXEL / 2 * scale
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    steps = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) @ steps
    affine = np.eye(4)
    affine[:3, :3] = steps
    affine[:3, 3] = SHIFT * [-1, -1, 1] - steps @ (np.array(hounsfield.T.shape) - 1) / 2
    nibabel.save(nibabel.Nifti1Image(hounsfield.T.astype("f4"), affine), "ct.nii.gz")


def codes(report):
    return {finding["code"] for finding in report["findings"]}


@pytest.mark.slow
@pytest.mark.figures
def test_a_turned_ct_from_another_frame_gives_the_map(simulated):
    simulated("chest-3d", **ONE_WINDOW)
    save_ct(turn=5)
    reports = spectjoint.run(config(), "out/c")
    report, metrics = reports["reconstruct"], reports["evaluate"]["metrics"]
    assert metrics["lung_dice"] > 0.85
    assert report["anatomy"]["template"] == report["anatomy"]["basis"] == "earlier_ct"
    moved = report["earlier_ct"]
    assert moved["turned_degrees"] == pytest.approx(5, abs=2.5) and moved["bent_mm"] < 8
    np.testing.assert_allclose(moved["shift_mm"], -SHIFT, atol=8)
    assert not {"ct_misfit", "ct_too_short", "lungs_unsure"} & codes(report)
    assert Path("out/c/reconstruct/earlier_ct.png").stat().st_size > 10_000
    assert "reconstruct.earlier_ct" in report["inputs"]
    couch = np.load("attenuation.npy")[:, 25:].sum()
    assert array("reconstruct", "attenuation")[:, 25:].sum() > couch / 4
    assert metrics["correction_error"] < 0.05


@pytest.mark.slow
def test_a_ct_of_someone_else_changes_nothing_and_its_volumes_are_refused(simulated):
    simulated("chest-3d")
    spectjoint.reconstruct(config(earlier_ct=None, iterations=9), "out/none")
    save_ct(scale=0.7)
    report = spectjoint.reconstruct(config(iterations=9), "out/c")
    assert "ct_misfit" in codes(report) and report["earlier_ct"] is None
    with_none = array("reconstruct", "attenuation", "out/none")
    np.testing.assert_array_equal(array("reconstruct", "attenuation"), with_none)
    ct = nibabel.load("ct.nii.gz")
    nibabel.save(nibabel.Nifti1Image((ct.get_fdata() > 150).astype("u1"), ct.affine), "bone.nii")
    message = refusal("evaluate", config(iterations=9), "--set=evaluate.vois=bone.nii")
    assert "evaluate.vois" in message and not Path("out/c/evaluate/vois.csv").exists()


@pytest.mark.slow
def test_a_ct_that_is_mirrored_is_refused_and_one_that_is_short_is_completed(simulated):
    simulated("chest-3d")
    hounsfield = to_hounsfield(ndimage.zoom(np.load("attenuation.npy"), 2, order=1), 140)
    save_ct(hounsfield[..., ::-1])
    message = refusal("reconstruct", config())
    assert "reconstruct.earlier_ct" in message and "mirrored left to right" in message
    assert not Path("out/c/reconstruct").exists()
    save_ct(hounsfield[:16])
    reports = spectjoint.run(config(), "out/c")
    assert "ct_too_short" in codes(reports["reconstruct"])
    assert reports["reconstruct"]["earlier_ct"]["uncovered"] == pytest.approx(10 / 18, abs=0.1)
    assert reports["evaluate"]["metrics"]["lung_dice"] > 0.8


def lay_feet_first():
    """The same scan, with each view upside down and a header that says so."""
    dataset = pydicom.dcmread("scan.dcm")
    for head in dataset.DetectorInformationSequence:
        across, down = np.reshape(head.ImageOrientationPatient, (2, 3))
        diagonal = PIXEL * ((dataset.Columns - 1) * across + (dataset.Rows - 1) * down)
        head.ImagePositionPatient = (head.ImagePositionPatient + diagonal).round(4).tolist()
        head.ImageOrientationPatient = (-np.array([*across, *down])).round(6).tolist()
    dataset.PatientPosition, dataset.PixelData = "FFS", frames(dataset)[:, ::-1, ::-1].tobytes()
    dataset.save_as("scan.dcm")


@pytest.mark.slow
def test_feet_first_gives_the_same_map_the_same_movement_and_the_same_place_of_the_ct(simulated):
    simulated("chest-3d", movements=[{"view": 18, "shift": [1.0, 0, -1.6]}])
    save_ct()
    upright = spectjoint.reconstruct(config(iterations=9), "out/upright")
    lay_feet_first()
    turned = spectjoint.reconstruct(config(iterations=9), "out/c")
    assert turned["geometry"]["feet_first"] and turned["motion"]["corrected"]
    shifts = (one["motion"]["shifts_mm"] for one in (turned, upright))
    np.testing.assert_allclose(*shifts, atol=0.5)
    np.testing.assert_allclose(
        *(one["earlier_ct"]["shift_mm"] for one in (turned, upright)), atol=1
    )
    expected = array("reconstruct", "attenuation", "out/upright")
    np.testing.assert_allclose(array("reconstruct", "attenuation")[::-1], expected, atol=1e-3)


def test_a_series_is_read_whole_in_any_frame_and_its_patient_is_checked():
    keys = {"phantom": "chest-3d", "scan": {"rows": 18, "ct": True}}
    spectjoint.simulate(write_config(base=SMALL_SCAN, simulate=keys), "made")
    Path("ct").mkdir()

    def job(patient):
        for path in Path("made/simulate").glob("ct-*.dcm"):
            dataset = pydicom.dcmread(path)
            dataset.FrameOfReferenceUID, dataset.PatientID = "1.2.3", patient
            dataset.ImagePositionPatient[2] += 700
            dataset.save_as(Path("ct", path.name))
        data, keys = {"file": "made/simulate/scan.dcm"}, {"earlier_ct": "ct"}
        name = write_config(base={}, data=data, reconstruct=keys)
        return prepare(read_config(Path(name)), ["reconstruct"])

    own, other = job("simulated"), job("Someone Else")
    assert own.earlier_ct.heights.mean() == pytest.approx(70, abs=0.6)
    assert np.ptp(own.earlier_ct.heights) == pytest.approx(17 * 42 / 32, abs=1)
    assert own.earlier_ct.lung_density == pytest.approx(0.26, abs=0.03)
    assert "ct_other_patient" not in [finding.code for finding in own.findings]
    (finding,) = (one for one in other.findings if one.code == "ct_other_patient")
    assert "Someone" not in json.dumps(finding.as_fields(str))


@pytest.mark.parametrize(
    ("values", "scale", "words"),
    [
        (np.full((20, 30, 30), 0.15), 1, "no Hounsfield units"),
        (np.pad(np.zeros((2, 2, 2)), 9, constant_values=-1000), 1, "shows no body"),
        (None, 0.001, "shows no body"),
        (None, 1000, "Check its voxel size"),
    ],
    ids=["a map", "air", "metres", "microns"],
)
def test_a_volume_that_is_no_ct_is_refused(simulated, values, scale, words):
    simulated("chest-3d")
    save_ct(values, scale)
    message = refusal("check", config())
    assert words in message and "reconstruct.earlier_ct" in message and "ct.nii.gz" in message


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"earlier_ct": "attenuation.npy"}, "stated orientation"),
        ({"earlier_ct": "scan.dcm"}, "no DICOM CT"),
        ({"earlier_ct": "missing.nii"}, "missing.nii"),
        ({"method": "mlem"}, "method: mlem"),
        ({"known_attenuation": "attenuation.npy"}, "known_attenuation"),
    ],
)
def test_so_are_other_files_and_keys_that_leave_it_unused(simulated, keys, words):
    simulated("chest-3d")
    save_ct()
    assert words in refusal("check", config(**keys))


def test_and_so_is_a_scan_that_is_solved_slice_by_slice(simulated):
    simulated("chest-3d")
    save_ct()
    name = config()
    assert "reconstruct.earlier_ct" in refusal("reconstruct", name, "--set=noise.model=gaussian")
    cli("check", name)


@pytest.mark.slow
def test_a_persons_one_window_scan_gets_their_own_lungs(shared):
    folder = shared / "people" / "deep-breath-heart-one-window"
    keys = {"reconstruct.earlier_ct": str(folder / "earlier-ct.nii.gz"), "output.figures": False}
    report = spectjoint.reconstruct(folder / "config.yaml", "out/c", keys)
    stored, geometry = np.load(folder / "truth.npz"), Geometry.from_fields(report["geometry"])
    volumes = (stored[name].astype("f4") for name in ("attenuation", "source"))
    scale = geometry.grid, geometry.row_height, geometry.acquisition.angles
    truth = Truth(*volumes, float(stored["soft_tissue"]), *scale)
    assert truth.lung_dice(array("reconstruct", "attenuation")) > 0.88
    assert "ct_misfit" not in codes(report)


@pytest.mark.slow
def test_a_ct_is_used_with_under_twelve_views_too():
    keys = {"phantom": "chest-3d", "scan": {"rows": 18}}
    made = write_config(base=SMALL_SCAN, acquisition={"angles": {"count": 10}}, simulate=keys)
    spectjoint.simulate(made, "made")
    for name in ("scan.dcm", "attenuation.npy", "source.npy"):
        shutil.copy(Path("made/simulate", name), name)
    save_ct()
    reports = spectjoint.run(config(), "out/c")
    assert reports["reconstruct"]["anatomy"]["template"] == "earlier_ct"
    assert reports["evaluate"]["metrics"]["lung_dice"] > 0.8
