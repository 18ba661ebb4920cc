from pathlib import Path

import numpy as np
import pytest
import scans
from conftest import cli, contents, refusal, report
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scanner_jobs import WINDOWS, WRITERS, config, hottest, job, top_slice
from scans import SPOT_PIXEL, dicom, interfile, item, save

import spectjoint
from spectjoint.inputs.projections.formats import read_projections


def test_the_test_camera_sees_as_a_person_would():
    """From the front, the patient's left is on the viewer's right."""
    assert scans.view(np.array([0, 1]))[0].argmax() == 20


@pytest.mark.parametrize("ccw", [True, False], ids=["ccw", "cw"])
@pytest.mark.parametrize("writer", WRITERS)
def test_an_asymmetric_scan_comes_back_the_right_way_round(writer, ccw):
    image = top_slice(WRITERS[writer](ccw))
    assert hottest(image) == SPOT_PIXEL
    assert len(report("reconstruct")["geometry"]["acquisition"]["angles"]) == scans.VIEWS
    assert image[17:22, 9:15].mean() == pytest.approx(60, rel=0.1)


def test_no_half_pixel_shift_on_an_even_grid():
    image = top_slice(interfile())
    row, column = SPOT_PIXEL
    patch = image[row - 2 : row + 3, column - 2 : column + 3] - 60
    centre = [np.average(np.arange(-2, 3), weights=patch.sum(axis=axis)) for axis in (0, 1)]
    assert np.abs(centre).max() < 0.1


def test_the_config_overrides_the_convention():
    Path("wrong.hs").write_text(
        Path(interfile()).read_text().replace("CCW", "CW").replace(":= 30\n", ":= 0\n")
    )
    assert hottest(top_slice("wrong.hs")) != SPOT_PIXEL
    assert hottest(top_slice("wrong.hs", direction="CCW", start_angle=30)) == SPOT_PIXEL
    stored = job("scan.hs", reverse_bins=False).measurement.sinograms
    assert np.array_equal(stored[..., ::-1], job("scan.hs").measurement.sinograms)


def test_the_second_head_is_placed_by_its_orientation_or_refused():
    heads = [item(ImageOrientationPatient=[x, y, 0, 0, 0, -1]) for x, y in [(1, 0), (0, -1)]]
    # A camera at the front has rows running to the left; at the right, to the front.
    found = read_projections(
        Path(save(dicom((180, 270), DetectorInformationSequence=heads)))
    ).angles()
    assert found == read_projections(Path(save(dicom((180, 270))))).angles()
    bare = save(dicom((0, 180), DetectorInformationSequence=[item(), item()]))
    assert "head 2" in refusal("inspect", bare)


def test_a_second_head_that_the_header_does_not_describe_is_not_dropped():
    interfile()
    Path("scan.s").write_bytes(Path("scan.s").read_bytes() * 2)
    assert "too long" in refusal("inspect", "scan.hs")


def test_rescale_slope_and_intercept_are_applied():
    counts = read_projections(Path(save(dicom(slope=0.25)))).counts[0]
    np.testing.assert_allclose(counts, scans.frames((30,), 1), atol=0.13)


def test_dicom_without_a_preamble():
    dataset = dicom()
    expected = read_projections(Path(save(dataset))).counts
    del dataset.file_meta
    dataset.preamble = None
    dataset.save_as("bare", implicit_vr=True)
    assert np.array_equal(read_projections(Path("bare")).counts, expected)


@pytest.mark.parametrize(
    ("number_format", "dtype", "keys", "skip"),
    [
        ("SHORT FLOAT", ">f4", "", 0),
        ("unsigned integer", ">u2", "!Data Starting Block := 2\n", 4096),
        (
            "signed integer",
            "<i4",
            "imagedata byte order := littleendian\ndata offset in bytes:=7\n",
            7,
        ),
    ],
)
def test_interfile_spellings(number_format, dtype, keys, skip):
    expected = read_projections(Path(interfile(starts=(180.04,))))
    counts = np.rint(expected.counts)
    Path("SCAN.S").write_bytes(bytes(skip) + counts.astype(dtype).tobytes())
    Path("scan.s").unlink()
    text = Path("scan.hs").read_text().replace("imagedata byte order := LITTLEENDIAN\n", keys)
    text = text.replace("float", number_format).replace(":= 4", f":= {dtype[-1]} ; bytes")
    text = text.replace("scan.s", r"C:\old\scan.s").replace("matrix size [", "Matrix Size[")
    Path("other").write_bytes(
        text.replace(" := ", " : = ").replace("\n", "\r\n").encode("utf-8-sig")
    )
    found = read_projections(Path("other"))
    assert np.array_equal(found.counts, counts) and found.angles() == expected.angles()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"ImageType": ["ORIGINAL", "PRIMARY", "STATIC", "EMISSION"]}, "planar"),
        ({"NumberOfTimeSlots": 8}, "no TimeSlotVector"),
        ({"ImageType": ["DERIVED", "PRIMARY", "RECON TOMO", "EMISSION"]}, "already reconstructed"),
        ({"DetectorInformationSequence": [item(CollimatorType="PINH")]}, "pinhole"),
        ({"Modality": "CT"}, "not NM"),
        ({"PixelData": bytes(100)}, "truncated"),
        ({"AngularViewVector": [1] * scans.VIEWS}, "repeat"),
    ],
)
def test_dicom_refusals(changes, cause):
    assert cause in refusal("reconstruct", config(save(dicom(**changes))))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Tomographic", "Static", "planar"),
        ("Tomographic", "GSPECT", "gated"),
        ("patient name", "process status := Reconstructed\nname", "already reconstructed"),
        ("patient name", "collimator type := Pinhole\nname", "pinhole"),
        ("scan.s", "gone.s", "gone.s is missing"),
        ("[2] := 3", "[2] := 4", "truncated"),
        ("10.0", "10,0", "decimal point"),
        ("CCW", "sideways", "CW or CCW"),
    ],
)
def test_interfile_refusals(old, new, cause):
    Path("bad.hs").write_text(Path(interfile()).read_text().replace(old, new))
    assert cause in refusal("reconstruct", config("bad.hs"))


def test_real_headers(shared):
    assert "pinhole camera" in refusal("inspect", shared / "data/interfile-headers/pinhole.hs")
    assert "is missing" in refusal(
        "inspect", shared / "data/interfile-headers/SPECT_test_Interfile_header.hs"
    )
    assert "155 × 155" in cli("inspect", shared / "data/stir-thorax/CTAC.hv").stdout


@pytest.mark.slow
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(
    st.integers(0, 18),
    st.text("0123456789-.e{}, ;:=\\\0x", max_size=12) | st.text(max_size=5),
    st.booleans(),
)
def test_any_header_gives_a_scan_or_a_clear_error(line, text, keep_key):
    if not Path("scan.hs").exists():
        interfile()
    lines = Path("scan.hs").read_text().split("\n")
    lines[line] = lines[line].partition(":=")[0] + ":=" + text if keep_key else text
    Path("bad.hs").write_text("\n".join(lines), "utf-8")
    try:
        assert spectjoint.check(config("bad.hs"))["grid"]["width"] > 0
    except spectjoint.InputError as error:
        assert "c.yaml" in str(error) and "damaged" not in str(error)


def test_inspect_says_what_was_understood():
    text = cli("inspect", save(dicom((0, 180), "CW", WINDOWS))).stdout
    for words in [
        "DICOM",
        "heads:      2",
        "views:      24",
        "32 of 1 cm",
        "3 of 0.7 cm",
        "cw from 0, 180",
    ]:
        assert words in text
    assert "2: 118 to 126 keV" in text and "ω = 270, 255" in text


@pytest.mark.parametrize("writer", ["dicom", "stir"])
@pytest.mark.figures
def test_no_patient_identifier_is_passed_on(writer):
    file = WRITERS[writer](True)
    said = cli("inspect", file).output + cli("run", config(file, slices=[0])).output
    everything = said.encode() + b"".join(contents("out").values())
    assert b"Placeholder" not in everything and b"777123" not in everything
