"""A CT as one file: its scale, its size, and the memory that reading it takes."""

import tracemalloc
from pathlib import Path

import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK
from conftest import job_for, refusal
from hospital import AXIS, FRAME, ct_series, frames, placed
from label_files import body, config, grid, read, write
from scans import save

from spectjoint import InputError
from spectjoint.files.arrays import read_array
from spectjoint.inputs.images.earlier_ct import read_earlier_ct

HERE = grid((20, -30, 400))


def earlier(name):
    return read_earlier_ct(Path(name), None)


@pytest.mark.parametrize(
    "values",
    [
        *(body(24, 1024, -2000), body(0, 1000, -1000), body(0, 1000), body(0, 2000, -2000)),
        *(body(31768, 32768, -2000), body(0, 128), body(-2024, -1024), body(-10_000, -9_000)),
    ],
)
def test_stored_values_are_refused_whatever_their_padding(values):
    with pytest.raises(InputError, match="no Hounsfield units"):
        earlier(write("ct.nii", values, HERE))


@pytest.mark.parametrize("padding", [None, -1024, -2000, -3024])
def test_hounsfield_units_are_taken_whatever_their_padding(padding):
    values = body(-1000, -90, padding)
    values[14:32, 12:26, :4], values[34:38, 20:24] = 900, 3071  # a stomach of barium, and metal
    found = earlier(write("ct.nii", values, HERE)).values
    assert np.array_equal(found, values.clip(-1000).T[::-1])


@pytest.mark.parametrize("name", ["flt-breast-013", "hcc-011", "lungdx-a0001"])
def test_real_cts_are_told_from_their_stored_values(shared, name):
    path = shared / "data" / "cts" / f"{name}.nii.gz"
    image = nibabel.load(path)
    assert earlier(path).values.size == np.prod(image.shape)
    for offset in (1024, -1024):
        values = image.get_fdata() + offset
        values[:9, :9] = -2000
        with pytest.raises(InputError, match="no Hounsfield units"):
            earlier(write("ct.nii", values, image.affine))


@pytest.mark.parametrize("key", ["earlier_ct", "known_attenuation"])
def test_a_series_that_lacks_its_intercept_is_refused(key):
    def unscaled(one):
        image = frames(one).astype("<i2")
        image[:, :30] = -2000
        one.update({"PixelData": image.tobytes(), "PixelRepresentation": 1, "RescaleIntercept": 0})

    geometry = job_for(save(placed(Manufacturer="spectjoint"))).geometry
    water = np.pad(np.full((3, 18, 22), 0.1537), ((0, 0), (7, 7), (5, 5)))
    with pytest.raises(InputError, match="no Hounsfield units: the body reads about 1,024"):
        job_for("scan", {key: ct_series("ct", water, geometry, FRAME, change=unscaled)})


def test_a_contradicting_qform_is_named():
    (finding,) = earlier(write("ct.nii", body(), HERE, grid((20, 8, 400)))).findings
    assert finding.code == "image_placed" and finding.facts["apart_mm"] == pytest.approx(38)
    assert not earlier(write("ct.nii", body(), HERE, HERE)).findings


@pytest.mark.parametrize("name", ["a.nii", "a.nrrd", "a.mha"])
def test_a_file_of_two_metres_across_is_refused_by_its_header(name):
    save(placed())
    image = SimpleITK.Image((100, 100, 10), SimpleITK.sitkInt16)
    image.SetSpacing((20, 20, 5))
    SimpleITK.WriteImage(image, name)
    Path(name).write_bytes(Path(name).read_bytes()[:1000])  # its voxels cannot be read
    sphere = [{"centre_mm": AXIS.tolist(), "radius_mm": 9}]
    assert "is 200 cm across" in refusal("check", config(sphere, name))
    assert "is 200 cm across" in refusal("check", config(name))


def peak_bytes(function, *arguments):
    function(*arguments)  # so that imports and compilation are not counted
    tracemalloc.start()
    try:
        return function(*arguments), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def fine(name, values, spacing):
    image = SimpleITK.GetImageFromArray(values)
    image.SetSpacing(spacing)
    image.SetOrigin((AXIS - [60, 50, 70]).tolist())
    SimpleITK.WriteImage(image, name, True, 1)
    return name


@pytest.mark.parametrize(("name", "kind"), [("a.nii.gz", "f4"), ("a.nrrd", "i2"), ("a.mha", "i2")])
def test_a_fine_ct_is_averaged_as_it_is_read_and_stays_in_place(name, kind):
    values = np.full((201, 150, 170), -2000, kind)
    values[:, 5:-5, 5:-5] = -1000
    values[31:160, 23:117, 41:150] = np.random.default_rng(0).integers(-2, 3, (129, 94, 109))
    stored, peak = peak_bytes(earlier, fine(name, values, (0.7, 0.8, 0.6)))
    assert peak < values.nbytes / 2  # an NRRD header's buffer alone is 4 MB
    water = stored.values / 1000 + 1
    millilitres = water.sum() * abs(np.linalg.det(stored.affine[:, :3])) / 1000
    assert millilitres == pytest.approx(129 * 94 * 109 * 0.7 * 0.8 * 0.6 / 1000, rel=1e-3)
    middle = np.average(np.indices(water.shape).reshape(3, -1), 1, water.ravel())
    expected = AXIS - [60, 50, 70] + [95 * 0.7, 69.5 * 0.8, 95 * 0.6]
    assert stored.affine @ [*middle, 1] == pytest.approx(expected, abs=0.1)


def test_fine_masks_are_never_held_whole():
    save(placed())
    Path("masks").mkdir()
    for number in range(3):
        values = np.zeros((300, 256, 256), np.uint8)
        values[110:130, 50:100, 40 * number : 40 * number + 50] = 1
        fine(f"masks/{number}.nii.gz", values, (0.5, 0.5, 0.5))
    vois, peak = peak_bytes(read, "masks")
    assert [0.7 * voi.shares.sum() for voi in vois.measured] == pytest.approx([6.25] * 3)
    assert peak < values.nbytes / 4


def test_a_large_map_is_averaged_too(monkeypatch):
    save(placed())
    values = np.zeros((100, 60, 60), np.float32)
    values[:, 10:41, 22:50] = 0.15
    keys = {"known_attenuation": fine("mu.nii", values, (2, 2, 1))}
    whole = job_for("scan", keys).map("reconstruct.known_attenuation")
    monkeypatch.setattr("spectjoint.inputs.images.maps._WHOLE_VOXELS", 1000)
    monkeypatch.setattr("spectjoint.limits.ARRAY_VALUES", values.size - 1)
    averaged = job_for("scan", keys).map("reconstruct.known_attenuation")
    assert whole.any() and np.abs(averaged - whole).mean() < 0.001


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2"])
def test_a_large_nrrd_is_read_as_pynrrd_reads_a_small_one(monkeypatch, encoding):
    values = np.arange(60, dtype=">i2").reshape(3, 4, 5)
    header = {"space": "LPS", "space directions": np.eye(3), "encoding": encoding}
    nrrd.write("a.nrrd", values, header)
    monkeypatch.setattr("spectjoint.files.nrrd._WHOLE_BYTES", 0)
    assert np.array_equal(read_array(Path("a.nrrd")).values, values.T[::-1])
    for sizes, said in ((b"3 4 6", "truncated"), (b"3 4 4", "more data")):
        Path("b.nrrd").write_bytes(Path("a.nrrd").read_bytes().replace(b"3 4 5", sizes))
        assert said in refusal("inspect", "b.nrrd")
