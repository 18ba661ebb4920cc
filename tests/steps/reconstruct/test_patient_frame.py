import shutil
import subprocess
from pathlib import Path

import hospital
import nibabel
import numpy as np
import pydicom
import pytest
import scans
import SimpleITK as sitk
from conftest import array, cli, contents, refusal, report, worded, write_config
from hospital import ct_series, placed
from scans import item, save

import spectjoint
from spectjoint.config.load import read_config
from spectjoint.inputs.preparation import prepare

UNIFORM = {"method": "mlem", "support": "body"}


def config(file="scan", reconstruct=UNIFORM, output=None, **data):
    return write_config(
        base={}, data={"file": file, **data}, reconstruct=reconstruct, output=output
    )


def job(*arguments, **keys):
    return prepare(read_config(Path(config(*arguments, **keys))), ["reconstruct"])


def hottest_point(name):
    image = sitk.ReadImage(f"out/c/reconstruct/{name}")
    values = sitk.GetArrayFromImage(image)
    index = np.unravel_index(values.argmax(), values.shape)
    return np.array(image.TransformIndexToPhysicalPoint([int(i) for i in index[::-1]]))


@pytest.mark.parametrize("lying", ["HFS", "FFS", "HFP"])
@pytest.mark.parametrize("rows", [{}, {"slices": [0, 2]}, {"sum_rows": 3}], ids=str)
def test_results_lie_where_the_patient_lay(lying, rows):
    save(placed(lying))
    spectjoint.reconstruct(config(output={"dicom": True}, **rows))
    expected = hospital.SPOT - [0, 0, 7 * ("sum_rows" in rows)]
    for name in ("source.nii.gz", "source.dcm"):
        np.testing.assert_allclose(hottest_point(name), expected, atol=0.01, err_msg=name)


def test_other_rules_for_the_position_and_none():
    dataset = placed()
    for head in dataset.DetectorInformationSequence:
        head.ImagePositionPatient = (hospital.AXIS - [155, 155, 0]).tolist()
    position = job(save(dataset)).geometry.position
    assert "corner" in position.rule and np.allclose(position.axis, hospital.AXIS)
    spectjoint.reconstruct(config(save(scans.dicom()), slices=[0]))
    assert report("reconstruct")["model"]["position"].startswith("not stated")


def test_activity_is_in_becquerels_per_millilitre():
    save(placed())
    said = cli("reconstruct", config(sensitivity=90, slices=[1])).stdout
    # The test camera counts 60 for each cm of source, in 20 s, on pixels of 1 × 0.7 cm.
    expected = 60 / 0.7 / 20 / 90 * 1e6
    activity = nibabel.load("out/c/reconstruct/activity.nii.gz").get_fdata()
    assert activity[12:20, 12:20].mean() == pytest.approx(expected, rel=0.08)
    total = report("reconstruct")["activity_mbq"]
    assert total == pytest.approx(expected * np.pi * 11**2 * 0.7 / 1e6, rel=0.08)
    assert f"{total:.4g} MBq" in said
    assert "data.frame_duration" in refusal("check", config(save(scans.dicom()), sensitivity=90))
    given = spectjoint.reconstruct(config(sensitivity=90, frame_duration=10, slices=[1]))
    assert given["activity_mbq"] == pytest.approx(2 * total, rel=0.02)


@pytest.mark.parametrize(("corrected", "hours"), [([], 6.0067), (["DECY"], np.inf)])
def test_decay_is_corrected_to_the_start(corrected, hours):
    plain = job(save(placed())).measurement.sinograms
    code = item(CodeMeaning="^99m^Technetium")
    tracer = [item(RadionuclideCodeSequence=[code])]
    save(placed(RadiopharmaceuticalInformationSequence=tracer, CorrectedImage=corrected))
    factors = job(frame_duration=600).measurement.sinograms.sum(axis=(0, 2)) / plain.sum(
        axis=(0, 2)
    )
    middles = np.tile(np.arange(12) + 0.5, 2) * 600
    np.testing.assert_allclose(factors, 2 ** (middles / 3600 / hours), rtol=1e-5)


def test_dicom_results_belong_to_the_study_and_hold_real_values():
    save(placed(SpecificCharacterSet="ISO_IR 100", PatientName="Müller^Zoë"))
    spectjoint.reconstruct(config(sensitivity=90))
    assert b"ller" not in b"".join(contents("out").values())
    spectjoint.reconstruct(config(sensitivity=90, output={"dicom": True}))
    source, attenuation = (
        pydicom.dcmread(f"out/c/reconstruct/{n}.dcm") for n in ("source", "attenuation")
    )
    assert (source.PatientName, source.StudyInstanceUID) == ("Müller^Zoë", "1.2.3")
    assert source.FrameOfReferenceUID == hospital.FRAME and source.CorrectedImage == "ATTN"
    assert source.SeriesInstanceUID != attenuation.SeriesInstanceUID
    assert source.ImageType[:3] == ["DERIVED", "PRIMARY", "RECON TOMO"]
    assert b"ller" not in Path("out/c/reconstruct/report.json").read_bytes()
    for name, other in (("source", "activity"), ("attenuation", "attenuation")):
        found, expected = (
            sitk.GetArrayFromImage(sitk.ReadImage(f"out/c/reconstruct/{file}"))
            for file in (f"{name}.dcm", f"{other}.nii.gz")
        )
        np.testing.assert_allclose(found[::-1], expected, atol=1e-4 * expected.max())
    assert "scanner's file" in refusal("run", write_config(output={"dicom": True}))


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="dicom3tools is not installed")
@pytest.mark.parametrize(
    "write", [lambda: save(placed()), lambda: save(scans.dicom()), scans.interfile]
)
def test_dicom_results_are_valid(write):
    spectjoint.reconstruct(config(write(), output={"dicom": True}), None, {"admissible": [0, 0.15]})
    for name in ("source", "attenuation"):
        done = subprocess.run(
            ["dciodvfy", f"out/c/reconstruct/{name}.dcm"], capture_output=True, text=True
        )
        assert "NMImage" in done.stderr and "Error" not in done.stderr, done.stderr


@pytest.fixture
def body():
    """A lopsided map, and the scan's geometry."""
    volume = np.zeros((3, 32, 32))
    volume[:, 6:25, 8:27], volume[:, 9:14, 19:24] = 0.1537, 0.04
    return volume, job(save(placed(Manufacturer="spectjoint", CorrectedImage="DECY"))).geometry


def known(name):
    found = job(reconstruct={"known_attenuation": name})
    return found.map("reconstruct.known_attenuation"), worded(found.findings)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_ct_series_is_placed_and_converted(body, compressed):
    change = (lambda d: d.compress(pydicom.uid.RLELossless)) if compressed else id
    found, warnings = known(ct_series("ct", *body, hospital.FRAME, change=change))
    assert not warnings and abs(found - body[0]).max() < 0.04
    assert found.sum() == pytest.approx(body[0].sum(), rel=0.01)
    assert found[1, 20, 12] == pytest.approx(0.1537, rel=0.01)


def test_a_ct_that_does_not_belong_says_why(body):
    def fault(folder):
        return refusal("check", config(reconstruct={"known_attenuation": folder}))

    assert "frame of reference" in fault(ct_series("other", *body, "1.2.9"))
    assert "does not cover" in fault(ct_series("far", *body, hospital.FRAME, shift=(0, 0, 300)))
    assert "several CT series" in fault(
        ct_series(ct_series("two", *body, hospital.FRAME), *body, hospital.FRAME)
    )
    Path("empty").mkdir()
    assert "no DICOM CT slices" in fault("empty")
    short = ct_series("short", *body, hospital.FRAME, shift=(0, 0, -16))
    assert "does not cover 1 of the scan's rows" in known(short)[1]


def test_maps_are_placed_by_their_own_position(body):
    volume, geometry = body

    def nifti(corner, values=volume):
        affine = np.diag([-10.0, -10, -7, 1])
        affine[:3, 3] = np.multiply(corner, [-1, -1, 1])
        nibabel.save(nibabel.Nifti1Image(values.T, affine), "map.nii")
        return known("map.nii")

    corner = hospital.AXIS - [155, 155, 0]
    found, warnings = nifti(corner)
    assert not warnings and np.allclose(found, volume, atol=1e-6)
    found, warnings = nifti(corner - [30, 0, 0], np.roll(volume, 3, axis=2))
    assert "30 mm from" in warnings and np.allclose(found, volume, atol=1e-6)
    found, warnings = nifti([-155, -155, 0])  # as format version 1 wrote its results
    assert "centred on the scan" in warnings and np.allclose(found, volume, atol=1e-6)

    image = sitk.GetImageFromArray(np.rot90(volume, axes=(1, 2)).copy())
    image.SetSpacing((10, 10, 7))
    image.SetDirection((0, -1, 0, 1, 0, 0, 0, 0, -1))
    image.SetOrigin((corner + np.array([310, 0, 0])).tolist())
    for name, squeezed in (("map.mha", True), ("map.mhd", False)):
        sitk.WriteImage(image, name, squeezed)
        np.testing.assert_allclose(known(name)[0], volume, atol=1e-6)
    assert geometry.position.axis == pytest.approx(hospital.AXIS)


def test_beds_become_one_volume_without_a_seam():
    def bed(name, rows_down, starts, milliseconds):
        dataset = placed(starts=starts, axis=hospital.AXIS - [0, 0, 7 * rows_down])
        dataset.RotationInformationSequence[0].ActualFrameDuration = milliseconds
        # The source grows by a tenth in each row.
        growth = (1 + 0.1 * (rows_down + np.arange(3)[:, None])) * milliseconds / 20_000
        dataset.PixelData = (
            np.rint(hospital.frames(dataset)[:, :1] * growth).astype("<u2").tobytes()
        )
        return save(dataset, name)

    beds = [bed("lower", 2, (210, 30), 40_000), bed("upper", 0, (30, 210), 20_000)]
    joined = job(beds)
    assert joined.geometry.position.axis == pytest.approx(hospital.AXIS)
    rows = joined.measurement.sinograms
    np.testing.assert_allclose(rows, rows[0] * (1 + 0.1 * np.arange(5))[:, None, None], atol=3)
    assert "gap" in refusal("check", config([beds[1], bed("far", 9, (30, 210), 20_000)]))
    assert "angles" in refusal("check", config([beds[1], bed("turned", 2, (37, 217), 20_000)]))
    assert "no position" in refusal("check", config([beds[1], save(scans.dicom())]))
    assert "does not exist" in refusal("check", config([beds[1], "absent.dcm"]))
    cli("reconstruct", config(beds))
    assert array("reconstruct", "source").shape == (5, 32, 32)
