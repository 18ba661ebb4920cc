"""A row depends on its own volume alone, and the files show where it was measured.

The tests add labels to the stored scan of format-1-ct, which has a liver and a lesion.
"""

import shutil
from pathlib import Path
from xml.etree import ElementTree

import imageio.v3 as imageio
import nibabel
import numpy as np
import pytest
from conftest import REPOSITORY, codes, table
from scipy import ndimage

import spectjoint
from spectjoint.assess.parts import separate_parts

SAMPLE = REPOSITORY / "tests/format-1-ct"
LABELS = nibabel.load(SAMPLE / "labels.nii.gz")
LIVER, LESION = (np.asarray(LABELS.dataobj) == label for label in (1, 2))
VOXEL = np.array(LABELS.header.get_zooms())
MARGIN = ndimage.distance_transform_edt(~LESION, VOXEL) <= 15


@pytest.fixture(autouse=True)
def _stored():
    shutil.copytree(SAMPLE, "stored", ignore=shutil.ignore_patterns("evaluate"))


def evaluated(masks, **keys):
    image = nibabel.Nifti1Image(np.stack(list(masks.values()), -1).astype("u1"), LABELS.affine)
    nibabel.save(image, "stored/masks.nii.gz")
    names = {str(number): name for number, name in enumerate(masks, 1)}
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    of_scan, _ = (SAMPLE / "config.yaml").read_text().split("evaluate:")
    Path("stored/masks.yaml").write_text(
        f"{of_scan}evaluate: {{vois: masks.nii.gz, voi_names: {names}}}"
    )
    spectjoint.evaluate("stored/masks.yaml", "stored/result", {"output.figures": False} | keys)
    return {row["name"]: row for row in table("stored/result/evaluate/vois.csv")}


def shifted(mask, mm):
    """The mask, moved towards the patient's feet."""
    steps = np.linalg.solve(LABELS.affine[:3, :3], [0, 0, -mm])
    return ndimage.shift(mask.astype("u1"), np.rint(steps), order=0) > 0


@pytest.mark.slow
def test_a_row_is_the_same_beside_overlapping_volumes_and_alone():
    masks = {"liver": LIVER, "lesion": LESION, "margin": MARGIN, "both": LIVER | LESION}
    rows = evaluated(masks)
    assert evaluated({"lesion": LESION})["lesion"] == rows["lesion"]
    assert evaluated(masks, evaluate__voi_only=["margin"]) == {"margin": rows["margin"]}
    liver, lesion, margin, both = (float(row["recovered_mbq"]) for row in rows.values())
    # The phantom's background holds 0.008 MBq/mL, and its lesion of 33.5 mL eight times that.
    assert lesion == pytest.approx(2.13, rel=0.06) and lesion < margin < 1.6 * lesion
    assert both == pytest.approx(liver + lesion, rel=0.01)
    for row in rows.values():
        low, found, high = (float(row[f"recovered_{end}mbq"]) for end in ("low_", "", "high_"))
        assert 0.8 * found < low < 0.95 * found and 1.05 * found < high < 1.2 * found
        assert not row["findings"]


def test_a_cold_volume_leaves_a_neighbours_uptake_to_it_even_if_that_is_not_chosen():
    small = ndimage.distance_transform_edt(LESION, VOXEL) > 7
    masks = {"lesion": small, "node": shifted(small, 27)}
    assert float(evaluated({"node": masks["node"]})["node"]["moved_mm"]) > 18
    rows = evaluated(masks)
    assert (rows["node"]["findings"], rows["node"]["moved_mm"]) == ("voi_not_settled", "")
    assert float(rows["lesion"]["moved_mm"]) < 8 and not rows["lesion"]["findings"]
    assert evaluated(masks, evaluate__voi_only=["node"]) == {"node": rows["node"]}
    assert "voi_not_settled" in codes("evaluate", "stored/result")


def test_the_label_image_lies_on_the_result_and_names_the_rows():
    rows = evaluated({"liver": LIVER, "<$x_$> & y": LESION}, output__figures=True)
    image = nibabel.load("stored/result/evaluate/vois.nii.gz")
    activity = nibabel.load("stored/result/reconstruct/activity.nii.gz")
    assert image.shape == activity.shape and np.allclose(image.affine, activity.affine)
    labels, millilitres = np.asarray(image.dataobj), np.prod(image.header.get_zooms()) / 1000
    for label, row in enumerate(rows.values(), 1):
        inside = activity.get_fdata()[labels == label]
        assert len(inside) == round(float(row["volume_ml"]) / millilitres)
        assert inside.mean() == pytest.approx(float(row["mean_bq_ml"]), rel=0.2)
    entries = ElementTree.fromstring(image.header.extensions[0].get_content()).iter("Label")
    assert {int(entry.get("Key")): entry.text for entry in entries} == dict(enumerate(rows, 1))
    red, green, _ = imageio.imread("stored/result/evaluate/vois.png")[..., :3].T.astype(int)
    assert (green - red > 120).sum() > 1000  # the outlines


def test_volumes_that_overlap_get_layers_of_their_own():
    rows = evaluated({"margin": MARGIN, "lesion": LESION, "liver": LIVER})
    image = nibabel.load("stored/result/evaluate/vois.nii.gz")
    labels, millilitres = np.asarray(image.dataobj), np.prod(image.header.get_zooms()[:3]) / 1000
    assert labels.shape[3] == 2
    for label, row in enumerate(rows.values(), 1):
        assert (labels == label).sum() == round(float(row["volume_ml"]) / millilitres)


def test_only_pieces_that_lie_far_apart_are_parts_of_their_own():
    shares = np.zeros((4, 5, 30), "f4")
    shares[1, 2, 2], shares[2, 2, 5], shares[1:3, 1, 20] = 1, 0.5, 0.25
    parts = list(separate_parts(shares, np.full(3, 0.5)))
    assert sorted(part.sum() for _, part in parts) == [0.5, 1.5]
    assert all((shares[box] == part).all() for box, part in parts)
