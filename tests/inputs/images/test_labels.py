"""Label images in NIfTI and NRRD. SimpleITK writes the NRRD files that hold no segments."""

import subprocess
import sys
from pathlib import Path

import nibabel
import nrrd
import numpy as np
import pytest
import scans
import SimpleITK
from conftest import cli, codes, job_for, refusal, sets, table, write_config
from hospital import AXIS, SPOT, placed
from scans import save

from spectjoint.files.arrays import read_array

RAS = np.diag([-1, -1, 1, 1])
MLEM = {"method": "mlem", "iterations": 2}


def rows(vois, reconstruct=MLEM, data=None, **keys):
    sections = {"data": {"file": "scan"} | (data or {}), "reconstruct": reconstruct}
    said = cli("run", write_config(base=sections, evaluate={"vois": vois} | keys)).stderr
    return {row["name"]: row for row in table("out/c/evaluate/vois.csv")}, said


def nifti(name, values, corner, steps=(10, 10, -7)):
    """`values` run along x, y and z."""
    affine = nibabel.affines.from_matvec(np.diag(np.array(steps, float)), corner)
    nibabel.save(nibabel.Nifti1Image(values, RAS @ affine), name)
    return name


def on_the_spot():
    labels = np.zeros((32, 32, 3), np.uint8)
    labels[(*scans.SPOT_PIXEL[::-1], 0)] = 1
    return labels


def is_the_spot(row):
    source = np.load("out/c/reconstruct/source.npy")
    return float(row["mean"]) == pytest.approx(source[0][scans.SPOT_PIXEL], rel=1e-4)


@pytest.mark.parametrize("dataset", [scans.dicom, placed], ids=["no position", "elsewhere"])
def test_labels_are_centred_with_the_map_whose_grid_they_share(dataset):
    save(dataset())
    inside = np.hypot(*np.indices((32, 32)) - 15.5) < scans.RADIUS
    corner = -115, -155, 40
    nifti("mu.nii.gz", np.dstack([scans.WATER * inside] * 3), corner)
    found, said = rows(
        nifti("l.nii.gz", on_the_spot(), corner), MLEM | {"known_attenuation": "mu.nii.gz"}
    )
    assert is_the_spot(found["1"]) and said.count("so it is centred") == 2


def test_labels_of_another_part_of_the_body_are_not_centred():
    save(placed())
    name = nifti("l.nii.gz", on_the_spot(), AXIS - [155, 155, 400])
    keys = {"data": {"file": "scan"}, "evaluate": {"vois": name}}
    assert "l.nii.gz: lies outside the scan" in refusal("check", write_config(base=keys))


def test_labels_that_were_drawn_on_a_result_and_cropped_keep_their_place():
    save(scans.dicom())
    found, said = rows(nifti("l.nii.gz", on_the_spot()[18:24, 10:15, :2], (25, -55, 0)))
    assert is_the_spot(found["1"]) and "l.nii.gz" not in said


def test_labels_are_mirrored_as_maps_are():
    save(placed())
    name = nifti("l.nii.gz", on_the_spot()[::-1], AXIS - [155, 155, 0])
    assert is_the_spot(rows(name, data={"mirror_maps": True})[0]["1"])
    assert not is_the_spot(rows(name)[0]["1"])


def test_labels_get_the_names_that_the_config_gives():
    save(placed())
    labels = on_the_spot().astype(np.float32) * 300
    labels[3:5, 3:5], labels[7, 7] = 2, 70_000
    name = nifti("l.nii.gz", labels, AXIS - [155, 155, 0])
    found, _ = rows(name, voi_names={300: "spot"}, voi_only=[70_000, "spot"])
    assert list(found) == ["spot", "70000"] and is_the_spot(found["spot"])
    assert "evaluate.voi_only: found '3'" in refusal("run", "c.yaml", *sets(evaluate__voi_only=[3]))


def test_the_maximum_is_not_under_the_mean_beside_a_hot_neighbour():
    save(placed())
    sphere = {"centre_mm": (SPOT - [0, 0, 5.2]).tolist(), "radius_mm": 4}
    (row,) = rows([sphere], MLEM | {"iterations": 30, "post_filter": 0})[0].values()
    own = np.load("out/c/reconstruct/source.npy")[1][scans.SPOT_PIXEL]
    assert float(row["max"]) >= float(row["mean"]) > 1.5 * own


def test_each_volume_along_a_fourth_axis_is_measured_by_itself():
    save(placed())
    layers = np.stack([np.ones((32, 32, 3), np.uint8), on_the_spot()], axis=-1)
    found, said = rows(nifti("l.nii.gz", layers, AXIS - [155, 155, 0]))
    assert float(found["1"]["volume_ml"]) == pytest.approx(32 * 32 * 2.1) and is_the_spot(
        found["2"]
    )
    assert "fourth axis" in said and "2 volumes along its fourth" in refusal("inspect", "l.nii.gz")


@pytest.mark.parametrize("numbered", [True, False], ids=["in layers", "as Slicer 4.10 wrote"])
def test_slicers_segments_with_their_names_and_layers(numbered):
    save(placed())
    layers = np.zeros((2, 4, 5, 2), np.uint8)
    layers[0], layers[1, 2, 3, 1] = 1, 3 if numbered else 1
    header = {
        "space": "right-anterior-superior",
        "kinds": ["list", "domain", "domain", "domain"],
        "space directions": [[np.nan] * 3, [-10, 0, 0], [0, -10, 0], [0, 0, 7]],
        "space origin": (SPOT - [20, 30, 7]) * [-1, -1, 1],
    }
    segments = [("Leber", 0, 1), ("Lasion: 1", 1, 3), ("Leer", 0, 2)]
    for number, (name, layer, label) in enumerate(segments if numbered else segments[:2]):
        header[f"Segment{number}_Name"] = name
        if numbered:
            header |= {f"Segment{number}_Layer": layer, f"Segment{number}_LabelValue": label}
    nrrd.write("s.seg.nrrd", layers, header)
    path = Path("s.seg.nrrd")
    path.write_bytes(path.read_bytes().replace(b"Lasion", "Läsion".encode()))
    found, _ = rows(path.name)
    assert list(found)[:2] == ["Leber", "Läsion: 1"] and is_the_spot(found["Läsion: 1"])
    assert float(found["Leber"]["volume_ml"]) == pytest.approx(28)
    assert ("Leer" in found) == ("voi_absent" in codes("evaluate")) == numbered


@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr"])
@pytest.mark.parametrize("compressed", [True, False])
def test_nrrd_is_read_as_nifti_is(name, compressed):
    image = SimpleITK.GetImageFromArray(np.random.default_rng(0).random((4, 5, 6), "f4") / 5)
    image.SetSpacing((50, 60, 8))
    image.SetOrigin(np.add(AXIS, [-120, 125, -20]).tolist())
    image.SetDirection((0, 1, 0, -1, 0, 0, 0, 0, 1))
    SimpleITK.WriteImage(image, name, compressed)
    SimpleITK.WriteImage(image, "a.nii")
    own, other = read_array(Path(name)), read_array(Path("a.nii"))
    assert np.array_equal(own.values, other.values) and np.allclose(own.affine, other.affine)
    save(placed())
    own, other = (job_for("scan", MLEM | {"known_attenuation": file}) for file in (name, "a.nii"))
    key = "reconstruct.known_attenuation"
    assert own.map(key).any() and np.allclose(own.map(key), other.map(key), atol=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (b"sizes: 2 3 4", b"sizes: 2000 3000 4000", "over the limit"),
        (b"sizes: 2 3 4", b"sizes: 2 3 5", "truncated"),
        (b"sizes: 2 3 4", b"sizes: 2 3 3", "damaged"),
        (b"space: left-posterior-superior", b"space dimension: 3", "states no orientation"),
        (b"(0,1,0)", b"(1,0,0)", "span no volume"),
        (b"encoding", b"data file: gone.raw\nencoding", "data file is missing"),
    ],
)
def test_a_bad_nrrd_file_is_refused(old, new, said):
    header = {"space": "left-posterior-superior", "space directions": np.eye(3)}
    nrrd.write("a.nrrd", np.ones((2, 3, 4)), header)
    Path("a.nrrd").write_bytes(Path("a.nrrd").read_bytes().replace(old, new))
    assert said in refusal("inspect", "a.nrrd")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "kind"), [("l.nii.gz", "f4"), ("l.nrrd", "i2")])
def test_a_label_image_of_512_cubed_is_measured_in_600_megabytes(name, kind):
    save(placed())
    labels = np.zeros((512, 512, 512), kind)
    labels[10:-10, 10:-10, 10:-10], labels[240:270, 200:240, 300:320] = 1, 2
    image = SimpleITK.GetImageFromArray(labels)
    image.SetSpacing((0.5, 0.5, 0.5))
    image.SetOrigin((AXIS - [128, 128, 134]).tolist())
    SimpleITK.WriteImage(image, name, True, 1)
    sections = {"data": {"file": "scan"}, "reconstruct": MLEM}
    cli("reconstruct", write_config(base=sections, evaluate={"vois": name}))
    script = (
        "import spectjoint; spectjoint.evaluate('c.yaml'); print(open('/proc/self/status').read())"
    )
    status = subprocess.check_output([sys.executable, "-c", script], text=True)
    peak_kilobytes = int(status.partition("VmHWM:")[2].split()[0])
    assert float(table("out/c/evaluate/vois.csv")[1]["volume_ml"]) == pytest.approx(3)
    assert peak_kilobytes < 600e6 / 1024
