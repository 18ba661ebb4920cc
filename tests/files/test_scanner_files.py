from pathlib import Path

import nibabel
import numpy as np
import pytest
import scans
from conftest import array, cli, contents, job_for, refusal, report, sets, write_config
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scans import SPOT_PIXEL, dicom, interfile, interfile_image, item, save

import spectjoint
from spectjoint.config.load import read_config
from spectjoint.inputs.preparation import prepare
from spectjoint.inputs.projections.formats import read_projections

UNIFORM = {"method": "mlem", "support": "body"}
WINDOWS = ((126, 154, 1.0), (118, 126, 0.08), (154, 158, 0.01))


def config(file, reconstruct=UNIFORM, **data):
    return write_config(
        base={}, admissible=[0, 0.15], data={"file": file, **data}, reconstruct=reconstruct
    )


def job(file, reconstruct=UNIFORM, **data):
    return prepare(read_config(Path(config(file, reconstruct, **data))), ["reconstruct"])


def top_slice(file, **data):
    spectjoint.reconstruct(config(file, slices=[0], **data))
    return array("reconstruct", "source")[0]


def hottest(image):
    return np.unravel_index(image.argmax(), image.shape)


WRITERS = {
    "dicom": lambda ccw: save(dicom(direction="CC" if ccw else "CW")),
    "dicom, two heads": lambda ccw: save(dicom((200, 20), "CC" if ccw else "CW"), "scan.DCM"),
    "stir": lambda ccw: interfile(direction="CCW" if ccw else "CW"),
    "gate, two heads": lambda ccw: interfile("scan.hdr", (0, 180), "CCW" if ccw else "CW"),
    "simind": lambda ccw: interfile("scan.h00", (30,), "CCW" if ccw else "CW", "SIMIND"),
}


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


def scatter_share(*arguments, **data):
    measurement = job(*arguments, **data).measurement
    return measurement.scatter.sum() / measurement.sinograms.sum()


def test_energy_windows_and_scatter():
    file = save(dicom(windows=WINDOWS[::-1], slope=0.05))
    assert job(file).config.data.window == 3
    peak, side = (job(file, window=number).measurement.sinograms.sum() for number in (3, 2))
    assert side / peak == pytest.approx(0.08, rel=0.01)
    assert scatter_share(file, scatter="triple") == pytest.approx(
        (0.08 / 8 + 0.01 / 4) * 14, rel=0.01
    )
    assert scatter_share(file, scatter={"method": "dual", "factor": 0.6}) == pytest.approx(
        0.048, rel=0.01
    )
    assert "no window 4" in refusal("check", config(file, window=4))
    assert "no scatter window" in refusal("check", config(save(dicom()), scatter="dual"))
    two_lines = save(dicom(windows=((102, 124, 1.0), (187, 229, 0.9))))
    assert job_for(two_lines).config.data.window == (1, 2)
    two_isotopes = save(dicom(windows=((126, 154, 1.0), (328, 400, 0.9))))
    assert "data.window" in refusal("check", config(two_isotopes))


def test_a_single_scatter_window_is_enough():
    file = save(dicom(windows=WINDOWS[:2], slope=0.05))
    assert scatter_share(file, scatter="triple") == pytest.approx(0.08 / 8 * 14, rel=0.01)


def test_simind_windows_in_separate_files():
    for name, (low, high, share) in zip(("peak.h00", "low.h00"), WINDOWS, strict=False):
        limits = f";energy window lower level := {low}\n;energy window upper level := {high}\n"
        interfile(name, convention="SIMIND", share=share, extra=limits)
    scatter = {"method": "triple", "lower": "low.h00"}
    assert scatter_share("peak.h00", scatter=scatter) == pytest.approx(0.14, rel=0.01)


@pytest.mark.parametrize("method", ["fast", "mlem"])
def test_scatter_is_a_term_of_the_model(method):
    file = save(dicom(windows=((126, 154, 1.0), (98, 126, 0.5))))
    totals = []
    for scatter in ("none", "dual"):
        keys = {"method": method, "support": "body"}
        spectjoint.reconstruct(config(file, keys, slices=[1], scatter=scatter))
        totals.append(array("reconstruct", "source").sum())
    assert totals[1] / totals[0] == pytest.approx(0.75, abs=0.04)


def lopsided_map():
    volume = np.zeros((3, 32, 32))
    volume[0, 6:12, 18:26], volume[1, 20:24, 8:12] = 0.15, 0.1
    return volume


def known_map(name, **data):
    return job(interfile(), {"known_attenuation": name}, **data).map(
        "reconstruct.known_attenuation"
    )


def test_attenuation_maps_are_not_mirrored():
    volume = lopsided_map()
    np.save("map.npy", volume)
    interfile_image("map.hct", volume, 10, "originating system := simind\n")
    interfile_image("map.hv", volume[..., ::-1], 10, "matrix axis label [1] := x\n")
    interfile_image(
        "fine.hdr", np.pad(np.kron(volume, np.ones((2, 2))), [(0, 0), (6, 6), (6, 6)]), 5
    )
    # x to the right, y to the front and z to the head: each against our own order.
    ras = nibabel.Nifti1Image(volume[::-1, ::-1, ::-1].T, np.diag([10, 10, 7, 1]))
    nibabel.save(ras, "map.nii.gz")
    for name in ("map.npy", "map.hct", "map.hv", "fine.hdr", "map.nii.gz"):
        np.testing.assert_allclose(known_map(name), volume, atol=1e-6, err_msg=name)
    np.testing.assert_allclose(known_map("map.hv", mirror_maps=False), volume[..., ::-1])
    np.testing.assert_allclose(known_map("map.npy", slices=[1]), volume[1:2])


def test_a_mirrored_map_draws_a_warning():
    sections = {
        "grid": {"size": 48, "width": 45},
        "noise": {"model": "poisson"},
        "admissible": None,
    }
    rays = {"angles": {"count": 24, "start": -60, "jitter": 0}, "bins": 48}
    Path("side.yaml").write_text(
        "attenuation: [{shape: ellipse, value: 0.15, centre: [0.3, 0], radii: [0.4, 0.5]}]\n"
        "source: [{shape: ellipse, value: 1, centre: [0.3, 0], radii: [0.4, 0.5]}]"
    )
    spectjoint.simulate(
        write_config(**sections, acquisition=rays, simulate={"phantom": "side.yaml"})
    )
    np.save("map.npy", array("simulate", "attenuation"))
    header = (
        Path(interfile())
        .read_text()
        .replace("[1] := 32", "[1] := 48")
        .replace("[2] := 3", "[2] := 1")
    )
    Path("scan.hs").write_text(header.replace("10.0", "9.375"))
    array("simulate", "sinogram")[:, ::-1].astype("<f4").tofile("scan.s")
    config("scan.hs", {"method": "mlem", "known_attenuation": "map.npy"})
    assert "when mirrored" not in cli("reconstruct", "c.yaml").stderr
    assert "when mirrored" in cli("reconstruct", "c.yaml", *sets(data__mirror_maps="true")).stderr


def test_maps_in_the_wrong_units_or_number_are_refused():
    interfile_image("hu.hct", lopsided_map(), 10, ";# Units of data (ECT) := HU\n")
    np.save("two.npy", lopsided_map()[:2])
    for name, cause in [("hu.hct", "Hounsfield"), ("two.npy", "has 2 slices")]:
        assert cause in refusal("check", config(interfile(), {"known_attenuation": name}))


@pytest.mark.parametrize(("value", "warns"), [(0.015, True), (0.15, False), (1.5, True)])
def test_per_mm_taken_for_per_cm_draws_a_warning(value, warns):
    result = cli("reconstruct", config(interfile(), slices=[0]), *sets(admissible=[0, value]))
    assert ("implausible" in result.stderr) == warns


@pytest.mark.parametrize("method", ["fast", "mlem", "admm"])
@pytest.mark.parametrize("counts", [40, 300, 3000])
def test_low_counts_give_no_nan(method, counts):
    interfile()
    clean = np.fromfile("scan.s", "<f4").reshape(scans.VIEWS, 3, -1)
    noisy = np.random.default_rng(counts).poisson(clean * counts / clean[:, 0].sum())
    noisy.astype("<f4").tofile("scan.s")
    spectjoint.reconstruct(config("scan.hs", {"method": method, "iterations": 20}, slices=[0]))
    source = array("reconstruct", "source")
    assert np.isfinite(source).all() and source.min() >= 0
    assert 0 < source.sum() < 100 * counts
