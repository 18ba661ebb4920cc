"""Whether labels lie on the earlier CT or on the scan."""

import shutil

import nibabel
import numpy as np
import pytest
from conftest import REPOSITORY, refusal
from hospital import AXIS, placed
from label_files import body, config, grid, middle_on_ct, read, write
from scans import save

import spectjoint

FAR, NEAR = np.array([-120.0, -300, 900]), AXIS - [150, 130, 60]
ORGAN = np.zeros((50, 44, 20), np.uint8)
ORGAN[10:16, 14:22, 8:11] = 1
MIDDLE = 6 * np.array([12.5, 17.5, 9])  # from the CT's first voxel


@pytest.fixture(autouse=True)
def _scan(_own_folder):
    save(placed())


def resampled(corner, degrees=0):
    """The organ on voxels of 2.5 mm, cropped, and turned about the patient's axis."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn = 2.5 * np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    affine = nibabel.affines.from_matvec(turn, corner + MIDDLE - turn @ [8, 10, 4])
    return write("l.nii", np.pad(np.ones((15, 19, 7), np.uint8), 1), affine)


@pytest.mark.parametrize("degrees", [0, 20])
@pytest.mark.parametrize("corner", [FAR, np.zeros(3)], ids=["far", "at zero"])
def test_labels_that_are_cropped_and_resampled_in_the_cts_frame_are_carried(corner, degrees):
    vois = read(resampled(corner, degrees), write("ct.nii", body(), grid(corner)))
    (organ,) = vois.on_ct
    assert middle_on_ct(organ) == pytest.approx(corner + MIDDLE, abs=0.3)
    assert organ.shares.sum() * organ.voxel**3 == pytest.approx(15 * 19 * 7 * 2.5**3, rel=0.01)
    assert not (vois.if_on_scan or vois.findings)


def test_masks_on_the_ct_keep_an_empty_ones_row():
    write("masks/organ.nii.gz", ORGAN, grid(FAR))
    write("masks/brain.nii.gz", 0 * ORGAN, grid(FAR))
    brain, organ = read("masks", write("ct.nii", body(), grid(FAR))).on_ct
    assert brain.findings == ("voi_absent",) and not brain.shares.any()
    assert middle_on_ct(organ) == pytest.approx(FAR + MIDDLE, abs=0.3)


@pytest.mark.parametrize("shift", [(12, -31, 17.5), (3, 0, 0), (12, 0, 0)], ids=str)
@pytest.mark.parametrize("copied", ["sform", "qform", "both", "qform as its own"])
def test_labels_follow_whichever_of_the_cts_forms_they_copied(copied, shift):
    sform, qform = grid(FAR + shift), grid(FAR)
    forms = {"sform": [sform], "qform": [qform], "both": [sform, qform]}
    ct = write("ct.nii", body(), sform, qform if copied in forms else None)
    (organ,) = read(write("l.nii", ORGAN, *forms.get(copied, [qform, sform])), ct).on_ct
    assert middle_on_ct(organ) == pytest.approx(FAR + shift + MIDDLE, abs=0.3)


def test_where_nothing_tells_which_form_they_follow_it_is_named():
    write("ct.nii", body(), grid(FAR + 20), grid(FAR))
    assert "earlier CT has a qform" in refusal("check", config(resampled(FAR), "ct.nii"))
    write("ct.nii", body(), grid(FAR), grid(FAR + np.array([294, 0, 0]), (-6, 6, 6)))
    mirrored_too = config(write("l.nii", ORGAN, grid(FAR)), "ct.nii")
    assert "earlier CT has a qform" in refusal("check", mirrored_too)


def test_the_voxels_or_the_config_decide_where_both_frames_overlap():
    def readings(name, **keys):
        vois = read(name, "ct.nii", **keys)
        return bool(vois.on_ct), bool(vois.measured or vois.if_on_scan)

    write("ct.nii", body(), grid(NEAR))
    on_result = write("r.nii", ORGAN[:32, :32, 8:11], grid(AXIS - [155, 155, 0], (10, 10, -7)))
    assert readings(write("c.nii", ORGAN, grid(NEAR))) == (True, False)
    assert readings("c.nii", vois_drawn_on="scan") == (False, True)
    assert readings(on_result) == (False, True)
    assert readings(on_result, vois_drawn_on="earlier_ct") == (True, False)
    assert readings(resampled(NEAR)) == (True, True)
    assert readings("l.nii", vois_drawn_on="earlier_ct") == (True, False)
    assert "no position within the earlier CT" in refusal(
        "check", config(resampled(FAR), "ct.nii", vois_drawn_on="earlier_ct")
    )
    without_ct = config("c.nii", vois_drawn_on="earlier_ct")
    assert "needs reconstruct.earlier_ct" in refusal("check", without_ct)


def test_the_question_is_asked_only_if_it_changes_an_activity():
    vois = read(resampled(NEAR), write("ct.nii", body(), grid(NEAR)))
    (here,) = vois.if_on_scan
    source = np.ones((3, 32, 32), np.float32)
    (elsewhere,) = read(resampled(NEAR + np.array([40, 0, 0]))).measured
    assert vois.open_question([elsewhere], source) is None
    source[here.box] = 2
    assert vois.open_question([elsewhere], source) and not vois.open_question([here], source)


def test_an_evaluation_asks_and_takes_either_answer():
    """The stored scan was taken in another posture than its CT, and in the same frame."""
    shutil.copytree(REPOSITORY / "tests/format-1-ct", "s")
    image = nibabel.load("s/labels.nii.gz")
    affine = nibabel.affines.from_matvec(np.eye(3), [0.9, 0.7, 0.4]) @ image.slicer[9:, 9:].affine
    nibabel.save(nibabel.Nifti1Image(np.asarray(image.dataobj)[9:, 9:], affine), "s/labels.nii.gz")

    def lesion(answer):
        keys = {"evaluate.vois_drawn_on": answer, "evaluate.heart": None}
        keys["evaluate.voi_names"] = {2: "lesion", 3: "node"}
        *_, row, node = spectjoint.evaluate("s/config.yaml", "s/result", keys)["vois"]
        assert node["name"] == "node" and "volume_ml" not in node
        return row["activity_mbq"]

    with pytest.raises(spectjoint.InputError, match="vois_drawn_on"):
        lesion("auto")
    assert lesion("earlier_ct") > 1.1 * lesion("scan")
