"""Labels as segmentation tools write them: folders of masks, named labels and scale factors."""

import os
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK
from conftest import cli, codes, refusal, table
from hospital import AXIS, placed
from label_files import config, grid, read, write
from scans import save

SCAN = grid(AXIS - [155, 155, 0], (10, 10, -7))  # the result's voxels
LABELS = np.zeros((32, 32, 3), np.uint8)
LABELS[4:9, 20:22, :2], LABELS[20:23, 6:8, 2], LABELS[15, 15, 1] = 1, 2, 12


@pytest.fixture(autouse=True)
def _scan(_own_folder):
    save(placed())


def sizes(vois):
    return {voi.name: round(float(voi.shares.sum()), 3) for voi in vois.measured}


def label_table(names):
    rows = "".join(
        f'<Label Key="{key}" Red="1" Green="0" Blue="0" Alpha="1"><![CDATA[{name}]]></Label>\n'
        for key, name in names.items()
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?> <CaretExtension><VolumeInformation Index="0">'
        f"<LabelTable>{rows}</LabelTable></VolumeInformation></CaretExtension>\n   "
    ).encode()


def masks():
    for name, label in (("liver", 1), ("kidney_left", 2), ("brain", 3)):
        write(f"masks/{name}.nii.gz", np.uint8(label == LABELS), SCAN)
    return "masks"


def test_a_folder_has_a_volume_for_each_mask_and_its_other_files_are_passed_over():
    masks()
    write("masks/=node 1.5.NII", 255 * np.uint8(LABELS == 12), SCAN)
    image = SimpleITK.ReadImage("masks/liver.nii.gz")
    for name in ("copy.seg.nrrd", "other.mhd"):
        SimpleITK.WriteImage(image, f"masks/{name}")
    for stray in ("statistics.json", "._liver.nii.gz", "preview_total.png"):
        Path("masks", stray).write_bytes(b"\0\5\26\7")
    expected = {"=node 1.5": 1, "brain": 0, "copy": 20, "kidney_left": 6, "liver": 20, "other": 20}
    assert list(sizes(read("masks")).items()) == list(expected.items())
    cli("run", config("masks"))
    node, brain, *_ = table("out/c/evaluate/vois.csv")
    assert not node["name"].startswith("=") and float(node["volume_ml"]) == pytest.approx(0.7)
    assert (brain["name"], brain["volume_ml"]) == ("brain", "")
    assert "voi_absent" in codes("evaluate") and "voi_outside" not in codes("evaluate")


def test_a_masks_name_need_not_be_utf_8():
    Path(masks(), "liver.nii.gz").rename(os.fsdecode(b"masks/L\xe4sion.nii.gz"))
    assert sizes(read("masks"))["L\ufffdsion"] == 20


def test_masks_may_each_be_cropped():
    whole = read(masks()).measured
    nibabel.save(nibabel.load("masks/liver.nii.gz").slicer[4:9, 20:22], "masks/liver.nii.gz")
    write("masks/brain.nii.gz", np.zeros((1, 1, 1), np.uint8), np.eye(4))
    assert [voi.box for voi in read("masks").measured] == [voi.box for voi in whole]


def test_a_folders_digest_follows_its_masks_and_nothing_else():
    digests = [read(masks()).digest]
    Path("masks/notes.txt").write_text("seen")
    assert read("masks").digest == digests[0]
    for change in (
        lambda: write("masks/brain.nii.gz", np.uint8(LABELS == 12), SCAN),
        lambda: Path("masks/brain.nii.gz").rename("masks/bladder.nii.gz"),
        Path("masks/bladder.nii.gz").unlink,
    ):
        change()
        digests.append(read("masks").digest)
    assert len(set(digests)) == 4


@pytest.mark.parametrize(
    ("name", "values", "said"),
    [
        ("all.nii", LABELS, "all.nii: holds 3 labels"),
        ("ct.nii", LABELS - 1000.0, "ct.nii: holds the value -1000"),
        ("liver.nii", LABELS, "two volumes of one name"),
    ],
)
def test_a_file_that_is_no_mask_is_named(name, values, said):
    write(f"{masks()}/{name}", values, SCAN)
    assert said in refusal("check", config("masks"))


def test_a_headers_table_names_the_labels_which_keep_their_numbers():
    names = label_table({0: "???", 1: "liver", 2: "Niere <ü>", 5: "brain"})
    write("l.nii.gz", LABELS, SCAN, extension=names)
    assert sizes(read("l.nii.gz")) == {"liver": 20, "Niere <ü>": 6, "brain": 0, "12": 1}
    chosen = read("l.nii.gz", voi_names={2: "kidney"}, voi_only=[1, "kidney"])
    assert sizes(chosen) == {"liver": 20, "kidney": 6} and not chosen.findings
    write("l.nii.gz", LABELS, SCAN, extension=b"a comment")
    assert list(sizes(read("l.nii.gz"))) == ["1", "2", "12"]
    write("l.nii.gz", LABELS, SCAN, extension=names[:-40])
    assert "table of labels" in refusal("check", config("l.nii.gz"))


@pytest.mark.parametrize("highest", [12, 117])
@pytest.mark.parametrize("dtype", ["u1", "i1", "i2"])
def test_labels_are_whole_numbers_but_for_a_scale_factor(dtype, highest):
    write("l.nii", np.where(LABELS == 12, highest, LABELS).astype(float), SCAN, dtype=dtype)
    stored = nibabel.load("l.nii").get_fdata()
    assert (stored % 1).any()
    for name in ("l.nii", write("converted.nii", stored, SCAN)):
        assert sizes(read(name)) == {"1": 20, "2": 6, str(highest): 1}


@pytest.mark.parametrize("values", [(0.15, 1), (1, 1.1), (1.3, 2.6), (1, np.nan), (1, -2)])
def test_other_fractions_are_no_labels(values):
    image = np.select([LABELS == 1, LABELS == 2], values).astype(np.float32)
    assert "Give a label image" in refusal("check", config(write("l.nii", image, SCAN)))


def test_a_name_that_this_patient_lacks_is_an_empty_volume():
    names = {1: "liver", 7: "liver", 3: "spleen", "Milz": "spleen"}  # a site's several spellings
    vois = read(write("l.nii", LABELS, SCAN), voi_names=names)
    assert sizes(vois) == {"liver": 20, "2": 6, "12": 1, "spleen": 0}
    assert [voi.findings for voi in vois.measured] == [(), (), (), ("voi_absent",)]
    assert [(f.code, f.severity) for f in vois.findings] == [("voi_absent", "note")]
    assert sizes(read("l.nii", voi_names=names, voi_only=[3])) == {"spleen": 0}
    empty = write("none.nii", 0 * LABELS, SCAN)
    assert "holds no volume" in refusal("check", config(empty, voi_names=names))


@pytest.mark.parametrize("name", ["l.nii", "l.nrrd", "l.mha"])
def test_an_origin_of_zero_is_a_place_like_any_other(name):
    save(placed(axis=np.array([15.0, 25, 7])))
    SimpleITK.WriteImage(
        SimpleITK.ReadImage(write("a.nii", LABELS[:9, 20:, :1], grid((0, 0, 0), (10, 10, 7)))), name
    )
    # The result's first voxel lies at (−140, −130, 7).
    assert read(name).measured[0].box == np.s_[1:2, 13:15, 18:23]


def test_a_qform_that_contradicts_the_sform_is_named():
    moved = grid(SCAN[:3, 3] + [23, 0, 0], (10, 10, -7))
    vois = read(write("l.nii", LABELS, moved, qform=SCAN))  # only that has the result's voxels
    assert vois.measured[0].box == np.s_[0:2, 20:22, 4:9]
    assert [finding.code for finding in vois.findings] == ["image_placed"]
    write("l.nii", LABELS, grid(AXIS - 90), qform=grid(AXIS - [90, 60, 90]))
    assert "qform that contradicts its sform, by up to 30 mm" in refusal("check", config("l.nii"))
