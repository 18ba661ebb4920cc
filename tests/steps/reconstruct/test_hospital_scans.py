"""Whole scans with what a hospital brings: blank margins, a shifted CT, motion, alien counts."""

import re

import exports
import hospital
import nibabel
import numpy as np
import pydicom
import pytest
from conftest import array, cli, job_for, report, write_config
from exports import padded, with_frames
from hospital import frames
from scans import save
from scipy import ndimage

import spectjoint
from spectjoint.assess.plausibility import map_findings
from spectjoint.physics.geometry import Grid

MLEM = {"method": "mlem", "known_attenuation": "attenuation.npy"}
TRUTH = {"truth": {"attenuation": "attenuation.npy", "source": "source.npy"}}


@pytest.fixture
def chest(simulated):
    simulated("chest-3d")
    return pydicom.dcmread("scan.dcm")


def config(dataset, reconstruct, evaluate=None, **data):
    data = {"file": save(dataset, "scan.dcm"), **data}
    return write_config(base={}, data=data, reconstruct=reconstruct, evaluate=evaluate)


@pytest.mark.parametrize(
    ("keys", "data"),
    [
        pytest.param({"iterations": 2}, {}, marks=pytest.mark.slow),
        (MLEM, {"scatter": "dual"}),
        ({"method": "mlem"}, {}),
        pytest.param({"method": "mlem", "support": "body"}, {}, marks=pytest.mark.slow),
    ],
)
def test_a_padded_file_gives_the_cropped_files_result(chest, keys, data):
    cropped = spectjoint.run(config(chest, keys, TRUTH, **data), "cropped")
    for name in ("attenuation.npy", "source.npy"):
        np.save(name, np.pad(np.load(name), ((5, 5), (0, 0), (0, 0)), mode="edge"))
    whole = spectjoint.run(config(padded(chest, 5), keys, TRUTH, **data))
    for name in ("source", "attenuation"):
        expected = np.pad(array("reconstruct", name, "cropped"), ((5, 5), (0, 0), (0, 0)))
        assert np.array_equal(array("reconstruct", name), expected)
    for name in ("source_error", "correction_error", "activity_ratio"):
        assert whole["evaluate"]["metrics"][name] == pytest.approx(
            cropped["evaluate"]["metrics"][name]
        )
    assert whole["reconstruct"]["warnings"] == cropped["reconstruct"]["warnings"]
    first, second = (
        nibabel.load(f"{f}/reconstruct/source.nii.gz").affine for f in ("cropped", "out/c")
    )
    np.testing.assert_allclose(first @ [0, 0, 0, 1], second @ [0, 0, 5, 1], atol=1e-3)
    assert "rows 5 to 22" in whole["reconstruct"]["model"]["live"][0]
    assert "rows 5 to 22" in cli("inspect", "scan.dcm").stdout


@pytest.mark.parametrize("method", ["mlem", pytest.param("fast", marks=pytest.mark.slow)])
@pytest.mark.parametrize("noise", ["poisson", "gaussian"], ids=["whole", "slices"])
def test_unmeasured_pixels_count_for_nothing(chest, method, noise):
    def source(dataset):
        name = config(dataset, MLEM | {"method": method}, scatter="dual")
        spectjoint.reconstruct(name, None, {"noise.model": noise})
        return array("reconstruct", "source")

    expected, counts = source(chest), frames(chest).astype(float)
    counts[np.array(chest.AngularViewVector) > 15, :2] = 0  # the second of two merged heads
    counts[:, -1], counts[:, -2] = 0, 0.4 * counts[:, -2]
    found = source(with_frames(chest, counts))
    assert not found[-2:].any()
    totals = [volume[:-2].sum(axis=(1, 2)) for volume in (found, expected)]
    np.testing.assert_allclose(*totals, rtol=0.1)


def test_blank_sides_do_not_hide_truncation(chest):
    narrow = with_frames(chest, frames(chest)[..., 7:-7])
    cropped = spectjoint.reconstruct(config(narrow, {"method": "mlem"}), "cropped")
    whole = spectjoint.reconstruct(config(padded(narrow, 0, 7), {"method": "mlem"}))
    assert "truncated" in " ".join(whole["warnings"])
    assert "outside the result's grid" in " ".join(cropped["warnings"])
    expected, found = array("reconstruct", "source", "cropped"), array("reconstruct", "source")
    np.testing.assert_allclose(found[:, 7:-7, 7:-7], expected, atol=1e-4 * expected.max())


def test_beds_are_joined_by_their_live_rows(chest):
    def bed(first, last):
        one = with_frames(chest, frames(chest)[:, first:last])
        one.DetectorInformationSequence[0].ImagePositionPatient[2] -= first * chest.PixelSpacing[0]
        return save(padded(one, 4), f"bed{first}")

    joined = job_for([bed(8, 18), bed(0, 11)])
    expected = np.pad(job_for("scan.dcm").data.sinograms, ((4, 4), (0, 0), (0, 0)))
    np.testing.assert_allclose(joined.data.sinograms, expected, rtol=1e-3, atol=1e-2)
    assert joined.geometry.live_rows == range(4, 22)


@pytest.mark.slow
@pytest.mark.parametrize("maker", ["SIEMENS NM", "GE MEDICAL SYSTEMS"])
def test_an_export_overlays_its_ct(chest, maker):
    geometry = job_for("scan.dcm").geometry
    axis = (0, -150, geometry.position.axis[2] + 4 * chest.PixelSpacing[0])
    dataset = exports.by_maker(padded(chest, 4), maker, axis)
    exports.study("study", *(exports.part(dataset, "EnergyWindowVector", n) for n in (2, 1)))

    def lowered(ct):
        ct.ImagePositionPatient[1] -= 150

    truth = np.load("attenuation.npy")
    hospital.ct_series("study/ct", truth, geometry, chest.FrameOfReferenceUID, change=lowered)
    keys = ["--set=reconstruct.method=mlem", "--set=reconstruct.known_attenuation=study"]
    assert "warning" not in cli("reconstruct", "study/", *keys).stderr
    found = array("reconstruct", "attenuation", "out/study")[4:-4]
    apart = np.subtract(ndimage.center_of_mass(found), ndimage.center_of_mass(truth))
    assert abs(apart).max() * chest.PixelSpacing[0] < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shift", "side"), [((0, 0, 1.5), "patient's left"), ((0, -1.5, 0), "front"), ((0, 0, 0), None)]
)
def test_a_shifted_map_is_named_with_its_shift(chest, shift, side):
    np.save("attenuation.npy", ndimage.shift(np.load("attenuation.npy"), shift, order=1))
    said = cli("reconstruct", config(chest, MLEM)).stderr
    if side is None:
        assert "warning" not in said
    else:
        assert "mirrored" not in said
        found = re.search(rf"shifted against the counts.* (\d+) mm to the {side}", said)
        assert float(found[1]) == pytest.approx(1.5 * chest.PixelSpacing[0], abs=5)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"method": "mlem", "support": "body"}], ids=["fast", "mlem"])
def test_a_haze_gives_no_matter_beyond_the_orbit_and_draws_an_alarm(simulated, keys):
    simulated("cylinder-3d", windows=[[126, 154]])
    dataset = pydicom.dcmread("scan.dcm")
    counts = frames(dataset).astype(float)
    haze = 3 * ndimage.gaussian_filter(counts, (0, 6, 6), mode="nearest")
    dataset = with_frames(dataset, np.random.default_rng(0).poisson((counts + haze) / 4))
    assert "Do not trust" in cli("reconstruct", config(dataset, keys)).stderr
    result = report("reconstruct")
    x, y = Grid(**result["geometry"]["grid"]).centres()
    matter = array("reconstruct", "attenuation").any(axis=0)
    for angle, radius in zip(
        np.radians(result["geometry"]["acquisition"]["angles"]),
        result["model"]["radii"],
        strict=True,
    ):
        assert (x * np.cos(angle) + y * np.sin(angle))[matter].max() < radius


@pytest.mark.parametrize(
    ("radii", "inside", "around", "words"),
    [
        ((17, 11), 0.8, 0.02, None),
        ((27, 22), 1.0, 0, "as much matter"),
        ((17, 11), 0.3, 0, "mostly hollow"),
        ((17, 11), 1.0, 0.4, "haze"),
        ((7, 7), 1.0, 0, "lies in its air"),
    ],
)
def test_maps_that_no_body_has(radii, inside, around, words):
    x, y = Grid(60, 60.0).centres()
    body = np.stack([np.hypot(x / radii[0], y / radii[1]) < 1] * 4)
    source, room = 1.0 * np.stack([np.hypot(x / 17, y / 11) < 1] * 4), np.hypot(x, y) < 30
    said = map_findings(np.where(body, inside, around * room), source, body, room, 1.0)
    assert words in str(said[0]) if words else not said
