"""CTs and maps, as scanners export them."""

import copy
import resource
import shutil
import subprocess
import tracemalloc
from pathlib import Path

import exports
import hospital
import imagecodecs
import numpy as np
import pydicom
import pytest
from conftest import SMALL_SCAN, array, cli, job_for, refusal, worded, write_config
from hospital import FRAME, ct_series, ct_slices, frames, placed
from pydicom.encaps import encapsulate
from scans import item, save

from spectjoint import limits

MAP = np.zeros((3, 32, 32))
MAP[:, 6:25, 8:27], MAP[1:, 9:14, 19:24] = 0.1537, 0.04


@pytest.fixture
def geometry():
    return job_for(save(placed(Manufacturer="spectjoint", CorrectedImage="DECY"))).geometry


def known(name):
    found = job_for("scan", {"known_attenuation": name})
    return found.map("reconstruct.known_attenuation"), worded(found.findings)


def fault(name):
    keys = {"data": {"file": "scan"}, "reconstruct": {"known_attenuation": name}}
    return refusal("check", write_config(base={}, **keys))


@pytest.mark.parametrize("coding", ["plain", "RLE", "JPEG-LS", "deflated"])
def test_enhanced_ct_is_the_same_as_its_slices(geometry, coding):
    expected, _ = known(ct_series("ct", MAP, geometry, FRAME))
    whole = exports.enhanced(list(ct_slices(MAP, geometry, FRAME)))
    if coding == "RLE":
        whole.compress(pydicom.uid.RLELossless)
    elif coding == "JPEG-LS":
        whole.PixelData = encapsulate([bytes(imagecodecs.jpegls_encode(f)) for f in frames(whole)])
        whole.file_meta.TransferSyntaxUID = pydicom.uid.JPEGLSLossless
    elif coding == "deflated":
        whole.file_meta.TransferSyntaxUID = pydicom.uid.DeflatedExplicitVRLittleEndian
    exports.study("study", whole)
    for name in ("study", "study/S0/I1"):
        found, said = known(name)
        assert np.array_equal(found, expected) and not said


def test_a_fine_ct_is_read_coarsely_and_stays_in_place(geometry):
    coarse, _ = known(ct_series("coarse", MAP, geometry, FRAME))
    fine, said = known(
        ct_series("fine", MAP, geometry, FRAME, pixel=1.6, thickness=1.1, shift=(20, 0, 6))
    )
    assert abs(fine - coarse).max() < 0.012 and not said


@pytest.mark.parametrize(
    ("signed", "value", "kind"), [(0, 4095, "US"), (1, 3000, "SS"), (1, 63536, "US")]
)
def test_padding_is_air(geometry, signed, value, kind):
    def pad(dataset):
        image = frames(dataset).copy()
        image[:, :, :45] = value
        dataset.PixelData, dataset.PixelRepresentation = image.tobytes(), signed
        dataset.add_new("PixelPaddingValue", kind, value)

    expected, _ = known(ct_series("plain", MAP, geometry, FRAME))
    found, said = known(ct_series("ct", MAP, geometry, FRAME, change=pad))
    assert np.allclose(found, expected) and not said


def test_the_rescale_type_is_honoured(geometry):
    def typed(kind):
        return ct_series(
            kind, MAP, geometry, FRAME, change=lambda d: d.update({"RescaleType": kind})
        )

    assert not known(typed("HU"))[1] and "taken as HU" in known(typed("US"))[1]
    assert "RescaleType is 'MGML'" in fault(typed("MGML"))


def test_a_ct_that_cuts_the_body_off_is_named(geometry):
    def to_circle(dataset):
        outside = np.hypot(*(np.indices((180, 180)) - 89.5)) * 3.1 > 100
        dataset.PixelData = np.where(outside, 0, frames(dataset)).astype("<u2").tobytes()
        dataset.ReconstructionDiameter = 200

    assert "cuts the body off" in known(ct_series("narrow", MAP, geometry, FRAME, pixel=1))[1]
    assert (
        "cuts the body off" in known(ct_series("round", MAP, geometry, FRAME, change=to_circle))[1]
    )
    couch = MAP.copy()
    couch[:, 26] = 0.1537
    assert not known(ct_series("couch", couch, geometry, FRAME, pixel=1.6, shift=(15, 0, 6)))[1]


def test_repeated_positions_are_averaged_and_named(geometry):
    slices = list(ct_slices(MAP, geometry, FRAME))
    plain, said = known(exports.study("copied", *slices, *slices[2:5]))
    assert not said
    empty = [exports.with_frames(one, np.full((1, 180, 180), 24)) for one in slices]
    found, said = known(exports.study("phases", *slices, *empty))
    assert "same position" in said and np.allclose(found, plain / 2, atol=1e-3)
    flipped = [exports.with_frames(one, frames(one)[:, ::-1]) for one in slices]
    assert "same position" in known(exports.study("flipped", *slices, *flipped))[1]


def test_the_ct_of_the_scans_own_frame_is_taken_from_a_study(geometry):
    ct_series(ct_series("study", 0 * MAP, geometry, "1.2.9"), MAP, geometry, FRAME)
    assert known("study")[0].sum() == pytest.approx(MAP.sum(), rel=0.02)


@pytest.mark.slow
def test_a_long_ct_needs_few_open_files_and_little_memory(geometry):
    first = next(ct_slices(MAP, geometry, FRAME))
    Path("ct").mkdir()
    for number in range(400):
        first.ImagePositionPatient[2] = hospital.AXIS[2] + 400 - 2 * number
        needed = abs(number - 203) < 12
        one = copy.copy(first) if needed else exports.with_frames(first, np.zeros((1, 180, 180)))
        one.PixelData = one.PixelData if needed else b"\0\0"  # so reading it would be an error
        save(one, f"ct/{number}")
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(
        resource.RLIMIT_NOFILE, (len(list(Path("/dev/fd").iterdir())) + 16, before[1])
    )
    tracemalloc.start()
    try:
        found, said = known("ct")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        resource.setrlimit(resource.RLIMIT_NOFILE, before)
    assert found[0].sum() == pytest.approx(MAP[0].sum(), rel=0.01) and not said
    assert peak < 400 * 180**2 * 4 / 2


def test_too_many_files_are_refused(geometry, monkeypatch):
    monkeypatch.setattr(limits, "FILES", 5)
    assert "over the limit of 5 files" in fault(ct_series("ct", MAP, geometry, FRAME))


@pytest.mark.parametrize("lying", ["HFS", "FFS"])
def test_our_own_map_is_read_back(lying):
    save(placed(lying))
    np.save("map.npy", MAP)
    keys = {
        "data": {"file": "scan"},
        "reconstruct": {"method": "mlem", "known_attenuation": "map.npy"},
    }
    cli("reconstruct", write_config(base={}, output={"dicom": True}, **keys))
    found, _ = known("out/c/reconstruct/attenuation.dcm")
    np.testing.assert_allclose(found, array("reconstruct", "attenuation"), atol=1e-5)
    assert "no attenuation map" in fault("out/c/reconstruct/source.dcm")
    assert "neither a CT nor" in fault("scan")

    stored = pydicom.dcmread("out/c/reconstruct/attenuation.dcm")
    del stored.RescaleSlope
    (mapping,) = stored.RealWorldValueMappingSequence
    mapping.RealWorldValueSlope /= 10
    mapping.MeasurementUnitsCodeSequence = [item(CodeValue="/mm")]
    stored.DetectorInformationSequence[0].ImagePositionPatient[2] += 14
    stored.SpacingBetweenSlices, stored.PixelData = -7, frames(stored)[::-1].tobytes()
    np.testing.assert_allclose(known(save(stored, "per-mm"))[0], found, atol=1e-6)
    del stored.RealWorldValueMappingSequence
    assert "private scale" in fault(save(stored, "scaled"))


def test_a_simulated_scans_ct_gives_back_its_true_map():
    keys = {"phantom": "chest-3d", "scan": {"rows": 8, "ct": True}}
    cli("simulate", write_config(base=SMALL_SCAN, simulate=keys))
    Path("out/c/simulate/scan.dcm").rename("scan")
    found, warnings = known("out/c/simulate")
    np.testing.assert_allclose(found, array("simulate", "attenuation"), atol=2e-4)
    assert "CT" not in warnings
    if shutil.which("dciodvfy"):
        said = subprocess.run(
            ["dciodvfy", "out/c/simulate/ct-0003.dcm"], capture_output=True
        ).stderr
        assert b"CTImage" in said and b"Error" not in said, said
