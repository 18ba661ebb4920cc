"""Each writer's convention, and each field that changes the answer."""

import contextlib
import shutil
import subprocess
import tracemalloc
from pathlib import Path

import hospital
import imagecodecs
import numpy as np
import pytest
import scans
import SimpleITK as sitk
import tifffile
from conftest import cli, job_for, refusal, worded
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pydicom import uid
from pydicom.encaps import encapsulate
from scans import camera_from_back, dicom, interfile, item, save

import spectjoint
from spectjoint.files.arrays import read_array
from spectjoint.files.table import parse_table
from spectjoint.inputs.projections.formats import read_projections

in_one_folder = settings(
    suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=25
)


def assert_views_are_what_the_camera_saw(file, turn=0):
    found = job_for(file)
    views = found.measurement.sinograms.swapaxes(0, 1)[..., ::-1]
    assert len(views) == scans.VIEWS
    for omega, view in list(zip(found.geometry.acquisition.angles, views, strict=True))[::5]:
        np.testing.assert_allclose(view, scans.view(camera_from_back(omega + 90 + turn)), atol=2.5)


def rewritten(name, *pairs):
    text = Path(name).read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    Path(name).write_text(text)
    return name


@pytest.mark.slow
@in_one_folder
@given(
    st.sampled_from(["DICOM", "STIR", "SIMIND", "MedCon", "GATE", "GATE at -x"]),
    st.integers(0, 359),
    st.sampled_from([1, 2, 3, 4]),
    st.booleans(),
)
def test_any_geometry_in_any_convention_reads_back(writer, start, heads, ccw):
    direction, sign = ("CCW", 1) if ccw else ("CW", -1)
    start *= not writer.startswith("GATE")
    starts = [start + sign * 360 // heads * head for head in range(heads)]
    if writer == "DICOM":
        name = save(dicom([s % 360 for s in starts], direction[:2]))
    else:
        name = interfile("scan.hs", starts, direction, "SIMIND" if writer == "SIMIND" else "STIR")
    lines = [f"start angle := {s}\n" for s in starts]
    if writer == "MedCon":
        stated = [f"start  angle := {180 - start}\n"] + ["start angle :=\n"] * (heads - 1)
        count = ("patient name", f"number of images/energy window := {scans.VIEWS}\nname")
        rewritten(name, (":= stir", ":= (X)MedCon"), count, *zip(lines, stated, strict=True))
    if writer.startswith("GATE"):
        side = -25 if "-x" in writer else 25
        stated = [f"start  angle := {abs(s)}\n;head x translation (cm) := {side}\n" for s in starts]
        extent = ("extent of rotation := ", f"extent of rotation := {'-' * ccw}")
        rewritten(name, (":= stir", ":= GATE"), extent, *zip(lines, stated, strict=True))
        np.fromfile("scan.s", "<f4").reshape(-1, scans.BINS)[:, :: np.sign(side)].tofile("scan.s")
    assert_views_are_what_the_camera_saw(name)


@pytest.mark.skipif(not shutil.which("medcon"), reason="medcon is not installed")
@pytest.mark.parametrize(
    ("starts", "direction"), [((30,), "CC"), ((250,), "CW"), ((40, 220), "CC")]
)
def test_files_that_medcon_converted(starts, direction):
    dataset = hospital.placed(starts=starts, direction=direction, NumberOfRotations=1)
    order = np.lexsort((dataset.AngularViewVector, dataset.DetectorVector))
    dataset.PixelData = hospital.frames(dataset)[order].tobytes()
    dataset.update(
        {
            n: np.take(dataset.get(n), order).tolist()
            for n in ("DetectorVector", "AngularViewVector")
        }
    )
    dataset.FrameIncrementPointer = [0x00540010, 0x00540020, 0x00540050, 0x00540090]
    dataset.RotationInformationSequence[0].update(
        {"ScanArc": 360 // len(starts), "NumberOfFramesInRotation": scans.VIEWS // len(starts)}
    )
    subprocess.run(
        ["medcon", "-f", save(dataset), "-c", "intf", "-o", "m"], check=True, capture_output=True
    )
    assert_views_are_what_the_camera_saw("m.h33")
    assert read_projections(Path("m.h33")).timing.durations[0] == pytest.approx(20)


def test_stir_keeps_its_windows_in_one_file():
    keys = "data offset in bytes := {}\nenergy window lower level[1] := 126\n"
    keys += "energy window upper level[1] := 154\n"
    counts = scans.frames((30,), 1).astype("<f4")
    for index in range(2):
        interfile(extra=keys.format(index * counts.nbytes))
        np.stack([counts, 2 * counts, 3 * counts]).tofile("scan.s")
        np.testing.assert_allclose(
            read_projections(Path("scan.hs")).counts[0], (index + 1) * counts
        )


def test_metaimage_projections():
    image = sitk.GetImageFromArray(scans.frames((0,), 1))
    image.SetSpacing((10, 7, 1))
    for name, compressed in (("p.mhd", False), ("p.mha", True)):
        sitk.WriteImage(image, name, compressed)
        assert_views_are_what_the_camera_saw(name)
        assert (
            "states no angles" in str(job_for(name).findings[0])
            and job_for(name).geometry.row_height == 0.7
        )


@pytest.mark.parametrize("signed", [0, 1])
@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (
            uid.JPEGLosslessSV1,
            lambda f: imagecodecs.jpeg8_encode(f, lossless=True, bitspersample=16),
        ),
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (uid.JPEG2000Lossless, lambda f: imagecodecs.jpeg2k_encode(f, codecformat="j2k")),
    ],
    ids=["JPEG", "JPEG-LS", "JPEG 2000"],
)
def test_losslessly_compressed_dicom(syntax, encode, signed):
    dataset = dicom(PixelRepresentation=signed)
    frames = hospital.frames(dataset) - np.uint16(9 * signed)
    dataset.PixelData = frames.tobytes()
    expected = read_projections(Path(save(dataset))).counts
    frames = frames.view("i2") if signed and syntax == uid.JPEG2000Lossless else frames
    dataset.PixelData = encapsulate([bytes(encode(frame)) for frame in frames])
    dataset.file_meta.TransferSyntaxUID = syntax
    assert np.array_equal(read_projections(Path(save(dataset))).counts, expected)


def test_a_rotation_item_for_each_head_and_unequal_durations():
    dataset = dicom((30, 210))
    dataset.RotationVector = dataset.DetectorVector
    dataset.RotationInformationSequence = [
        item(StartAngle=start, AngularStep=15, RotationDirection="CC", ActualFrameDuration=time)
        for start, time in ((30, 10_000), (210, 30_000))
    ]
    longer = np.where(np.array(dataset.DetectorVector) == 2, 3, 1)[:, None, None]
    dataset.PixelData = (hospital.frames(dataset) * longer).astype("<u2").tobytes()
    assert_views_are_what_the_camera_saw(save(dataset))


def test_mirrored_views_are_turned_back_where_the_counts_agree():
    dataset = hospital.placed()
    for head in dataset.DetectorInformationSequence:
        head.ImageOrientationPatient = [-v for v in head.ImageOrientationPatient[:3]] + [0, 0, -1]
    assert_views_are_what_the_camera_saw(save(dataset))
    assert "StartAngle is used" in str(job_for("scan").findings[0])
    dataset.PixelData = hospital.frames(dataset)[..., ::-1].tobytes()
    assert_views_are_what_the_camera_saw(save(dataset))


@pytest.mark.parametrize("bins", [-1, 1])
@pytest.mark.parametrize("field", ["ZoomCenter", "CenterOfRotationOffset", "X_offset"])
def test_a_stated_offset_is_applied_in_the_sense_that_fits(field, bins):
    if field == "X_offset":
        name = interfile(extra="X_offset := 10\n")
        np.roll(scans.frames((30,), 1), bins, -1).astype("<f4").tofile("scan.s")
    else:
        dataset = dicom()
        setattr(dataset.DetectorInformationSequence[0], field, [0, 10] if "Zoom" in field else 10)
        dataset.PixelData = np.roll(hospital.frames(dataset), bins, -1).tobytes()
        name = save(dataset)
    found = job_for(name)
    assert found.geometry.acquisition.offset == bins and f"a {field} of" in worded(found.findings)


def test_the_real_world_slope_is_applied():
    mapping = [item(RealWorldValueSlope=0.25, RealWorldValueIntercept=0)]
    scaled = read_projections(Path(save(dicom(RealWorldValueMappingSequence=mapping)))).counts
    assert np.array_equal(4 * scaled, read_projections(Path(save(dicom()))).counts)


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda: save(dicom(CorrectedImage=["UNIF", "ATTN"])), "already corrected for attenuation"),
        (lambda: save(dicom(CorrectedImage="SCAT")), "already corrected for scatter"),
        (lambda: save(dicom(LossyImageCompression="01")), "LossyImageCompression"),
        (lambda: save(dicom(DetectorInformationSequence=[item(GantryDetectorTilt=9)])), "Tilt"),
        (lambda: interfile(extra="patient orientation := feet_in\n"), "patient orientation"),
        (lambda: interfile(extra="patient rotation := prone\n"), "patient rotation"),
        (lambda: interfile(extra="first projection angle in data set := 90\n"), "first projection"),
        (lambda: interfile(extra="Y_offset := 4\n"), "Y_offset"),
        (lambda: interfile(extra="scatter corrected := Y\n"), "already corrected for scatter"),
    ],
)
def test_fields_that_are_not_applied_are_named(write, words):
    assert words in worded(job_for(write()).findings)


def test_a_focal_distance_is_refused():
    assert "FocalDistance" in refusal(
        "inspect", save(dicom(DetectorInformationSequence=[item(FocalDistance=400)]))
    )


@pytest.mark.parametrize("unit", [1, 10])
def test_simind_gives_its_camera_in_cm_or_mm(unit):
    keys = f"Radius := {15 * unit}\n;# Collimator hole diameter := {0.15 * unit}\n"
    keys += f";# Collimator thickness := {3.5 * unit}\n"
    scan = read_projections(Path(interfile(convention="SIMIND", extra=keys)))
    assert scan.holes == pytest.approx((0.15, 3.5)) and set(scan.radii) == {15}


def test_maps_in_other_units_or_places():
    volume = np.zeros((3, 32, 32))
    volume[:, 8:20, 10:24] = 1

    def known(name):
        found = job_for(save(dicom()), {"known_attenuation": name})
        return found.map("reconstruct.known_attenuation"), worded(found.findings)

    simind = "originating system := simind\n;# Units of data (ECT) := g/dm3\n"
    density, said = known(scans.interfile_image("map.hct", 1000 * volume, 10, simind))
    assert np.allclose(density, 0.154 * volume, atol=1e-3) and "slice spacing of 10 mm" in said
    # STIR's x runs to the patient's right, so this map lies 20 mm to the left.
    stir = "matrix axis label [1] := x\nfirst pixel offset (mm) [1] := -175\n"
    stir += "first pixel offset (mm) [2] := -155\n"
    moved, said = known(scans.interfile_image("map.hv", 0.15 * volume[..., ::-1], 10, stir))
    assert (
        np.allclose(moved, 0.15 * np.roll(volume, 2, 2), atol=1e-6) and "20 mm off the axis" in said
    )
    np.save("hu.npy", 1024 * volume)
    with pytest.raises(spectjoint.InputError, match="Hounsfield"):
        known("hu.npy")


def test_a_scatter_file_with_other_angles_is_refused():
    interfile("low.hs", starts=(90,))
    with pytest.raises(spectjoint.InputError, match="angles differ"):
        job_for(interfile(), scatter={"method": "dual", "lower": "low.hs"})


@pytest.mark.parametrize("slices", [2, 3, 4, 6])
@pytest.mark.parametrize("how", ["floats", "integers", "appended", "palette"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_no_tiff_page_is_lost(slices, how):
    stack = np.random.default_rng(0).integers(0, 255, (slices, 8, 10)).astype("u1")
    if how in ("floats", "integers"):
        tifffile.imwrite("s.tif", stack.astype("f4" if how == "floats" else "u2"))
    grey = {"photometric": "palette", "colormap": np.tile(np.arange(256, dtype="u2") * 257, (3, 1))}
    for page in stack if how in ("appended", "palette") else ():
        tifffile.imwrite("s.tif", page, append=True, **(grey if how == "palette" else {}))
    assert np.array_equal(read_array(Path("s.tif")).values, stack)


def test_points_that_may_group_thousands_are_refused():
    with pytest.raises(spectjoint.InputError, match="thousands"):
        parse_table("0;212;1.223\n0;998;12.040\n", "t")
    assert parse_table("0;212;1.223\n0;998;1.04\n", "t")[1, 2] == 1.04
    assert parse_table("0.000;1.223\n1.000;2.040\n", "t")[1, 1] == 2.04


def sample(kind):
    if kind == "table":
        Path("f").write_text("bin;a;b\n" + "1;2,5;3e2\n" * 6)
    elif kind == "metaimage":
        sitk.WriteImage(sitk.GetImageFromArray(np.ones((8, 2, 8), "f4")), "f.mha", True)
    else:
        return (
            interfile(extra="X_offset := 2\ntime per projection (sec) := 9\n")
            if kind == "interfile"
            else save(hospital.placed())
        )
    return "f" if kind == "table" else "f.mha"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["table", "metaimage", "interfile", "dicom"])
@settings(in_one_folder, max_examples=120, deadline=20_000)
@given(
    st.floats(0, 1),
    st.integers(0, 3),
    st.binary(max_size=3)
    | st.sampled_from([b"0", b"-", b"999999", b"1e300", b"nan", b"\n", b" 1 "]),
)
def test_any_damage_gives_a_result_or_status_2(kind, place, length, inserted):
    if not Path("whole").exists():
        shutil.copy(sample(kind), "whole")
    raw = Path("whole").read_bytes()
    start = int(place * min(len(raw), 1800))
    Path("damaged").write_bytes(raw[:start] + inserted + raw[start + length :])
    tracemalloc.start()
    with contextlib.suppress(spectjoint.InputError):
        (read_array if kind == "table" else job_for)(
            Path("damaged") if kind == "table" else "damaged"
        )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6


def test_a_damaged_length_sets_no_memory_aside():
    raw = Path(save(hospital.placed())).read_bytes()
    length = raw.index(b"\xe0\x7f\x10\x00") + 8  # of PixelData
    Path("damaged").write_bytes(raw[:length] + (2**30).to_bytes(4, "little") + raw[length + 4 :])
    tracemalloc.start()
    with contextlib.suppress(spectjoint.InputError):
        job_for("damaged")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


def test_inspect_names_the_camera():
    text = cli("inspect", save(hospital.placed())).stdout
    assert "20 s for the first view" in text and "plane through the axis" in text
