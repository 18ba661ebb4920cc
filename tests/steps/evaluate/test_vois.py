"""Volumes of interest in every format, against sums over points taken through the NIfTI result."""

import highdicom
import hospital
import nibabel
import numpy as np
import pytest
import scans
from conftest import cli, job_for, refusal, report, table, write_config
from hospital import FRAME, SPOT, ct_slices, placed
from pydicom.sr.codedict import codes
from pydicom.uid import RTStructureSetStorage, generate_uid
from scans import item, save
from scipy.stats import qmc

import spectjoint

# A box that cuts through voxels on every side, around the hot spot. In mm, as DICOM has them.
LOW, HIGH = SPOT - [17, 23, 12], np.add(SPOT, [26, 14, 2])
RAS = np.diag([-1, -1, 1, 1])


def config(vois, sensitivity=90):
    data = {"file": "scan", "sensitivity": sensitivity}
    keys = {"method": "mlem", "support": "body"}
    return write_config(base={}, data=data, reconstruct=keys, evaluate={"vois": vois})


@pytest.fixture
def result():
    save(placed())
    spectjoint.reconstruct(config(None))


def measured(vois):
    said = cli("evaluate", config(vois)).stderr
    return table("out/c/evaluate/vois.csv"), said


def assert_sums(row, holds, rel=0.01):
    """Against a sum over 4,096 points in each voxel near the spot."""
    image = nibabel.load("out/c/reconstruct/activity.nii.gz")
    affine, values = RAS @ image.affine, image.get_fdata()
    centres = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(values.shape), 0, -1))
    near = np.linalg.norm(centres - SPOT, axis=-1) < 60
    within = (qmc.Sobol(3, seed=0).random(4096) - 0.5) @ affine[:3, :3].T
    millilitres = holds(centres[near][:, None] + within).mean(axis=1) * 0.7
    activity = millilitres @ values[near]
    assert float(row["volume_ml"]) == pytest.approx(millilitres.sum(), rel=rel)
    assert float(row["activity_mbq"]) == pytest.approx(activity / 1e6, rel=rel)
    assert float(row["mean_bq_ml"]) == pytest.approx(activity / millilitres.sum(), rel=rel)


def in_box(points, low=LOW, high=HIGH):
    return ((points > low) & (points < high)).all(axis=-1)


def test_spheres_count_partial_voxels_by_their_share(result):
    centre, other = SPOT - [-3, 2, 6], SPOT - [30, -20, 7]
    spheres = [
        {"name": "=hot", "centre_mm": centre.tolist(), "radius_mm": 9},
        {"centre_mm": other.tolist(), "radius_mm": 3},
    ]
    (hot, small), _ = measured(spheres)
    assert list(hot) == [
        *("name", "volume_ml", "mean", "max", "activity_mbq", "low_mbq", "high_mbq"),
        *("mean_bq_ml", "suv_mean", "suv_max", "recovered_mbq", "hours", "moved_mm"),
        *("findings", "recovered_low_mbq", "recovered_high_mbq"),
    ]
    assert (hot["name"], small["name"], hot["low_mbq"]) == ("'=hot", "2", "")
    assert_sums(hot, lambda points: np.linalg.norm(points - centre, axis=-1) < 9)
    assert float(small["volume_ml"]) == pytest.approx(4 / 3 * np.pi * 0.3**3, rel=0.01)
    source = np.load("out/c/reconstruct/source.npy")
    assert float(hot["max"]) == pytest.approx(source[0][scans.SPOT_PIXEL], rel=1e-5)
    assert report("evaluate")["vois"][0]["name"] == "=hot"


@pytest.mark.parametrize("degrees", [0, 25])
def test_a_label_image_on_another_grid(result, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    steps = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) * [2.3, -3.1, 2]
    affine = nibabel.affines.from_matvec(steps, SPOT - steps @ [15, 12, 7])
    labels = np.zeros((30, 26, 12), np.uint8)
    labels[9:22, 6:17, 2:8], labels[2:6, 3:9, 1:5] = 7, 2
    nibabel.save(nibabel.Nifti1Image(labels, RAS @ affine), "organs.nii.gz")
    rows, _ = measured("organs.nii.gz")
    assert [row["name"] for row in rows] == ["2", "7"]

    def holds(points):
        indices = nibabel.affines.apply_affine(np.linalg.inv(affine), points)
        return in_box(indices, [8.5, 5.5, 1.5], [21.5, 16.5, 7.5])

    assert_sums(rows[1], holds)


def test_a_label_array_on_the_results_own_grid_needs_no_position():
    save(scans.dicom())
    labels = np.zeros((3, 32, 32), np.uint8)
    labels[:2, 10:16, 18:23] = 1
    np.save("labels.npy", labels)
    said = cli("run", config("labels.npy", sensitivity=None)).stderr
    (row,) = table("out/c/evaluate/vois.csv")
    mean = np.load("out/c/reconstruct/source.npy")[labels == 1].mean()
    assert (float(row["mean"]), float(row["volume_ml"])) == pytest.approx((mean, 42), rel=1e-5)
    assert row["activity_mbq"] == "" and "data.sensitivity" in said


def structure_set(frame=FRAME):
    def rectangle(low, high, z):
        corners = [(low[0], low[1]), (high[0], low[1]), (high[0], high[1]), (low[0], high[1])]
        points = [float(value) for corner in corners for value in (*corner, z)]
        return item(ContourGeometricType="CLOSED_PLANAR", ContourData=points)

    heights = np.arange(LOW[2] + 1, HIGH[2], 2)
    box = [rectangle(LOW, HIGH, z) for z in heights]
    hole = [rectangle(SPOT - 6, SPOT + 8, z) for z in heights]
    point = [item(ContourGeometricType="POINT", ContourData=SPOT.tolist())]
    drawn = {3: ("Rind", box + hole), 1: ("Box", box), 2: ("Marker", point)}
    dataset = item(
        SOPClassUID=RTStructureSetStorage,
        SOPInstanceUID=generate_uid(),
        Modality="RTSTRUCT",
        StructureSetROISequence=[
            item(ROINumber=number, ROIName=name, ReferencedFrameOfReferenceUID=frame)
            for number, (name, _) in drawn.items()
        ],
        ROIContourSequence=[
            item(ReferencedROINumber=number, ContourSequence=contours)
            for number, (_, contours) in drawn.items()
        ],
    )
    dataset.file_meta = scans.dicom().file_meta
    return save(dataset, "rs.dcm")


def test_an_rtstruct_with_a_hole(result):
    (box, rind), said = measured(structure_set())
    assert (box["name"], rind["name"]) == ("Box", "Rind") and "'Marker' has no closed" in said
    assert_sums(box, in_box)
    assert_sums(rind, lambda p: in_box(p) & ~in_box(p[..., :2], SPOT[:2] - 6, SPOT[:2] + 8))


def segmentation(kind, frame=FRAME):
    """Written by highdicom on a CT, with the corners of its second segment."""
    series = list(ct_slices(np.zeros((3, 32, 32)), job_for("scan").geometry, frame))
    for dataset in series:
        dataset.update({"StudyInstanceUID": "1.2.3", "SliceThickness": 4, "PatientID": "x"})
        blank = (
            "PatientName PatientBirthDate PatientSex AccessionNumber StudyID StudyDate StudyTime"
        )
        dataset.update(dict.fromkeys(blank.split(), ""))
    labels = np.zeros((len(series), 180, 180), np.uint8)
    labels[5:8, 82:92, 91:103], labels[4:6, 100:104, 70:73] = 2, 1
    described = [
        highdicom.seg.SegmentDescription(n, name, codes.SCT.Organ, codes.SCT.Liver, "MANUAL")
        for n, name in ((1, "Small"), (2, "Large"))
    ]
    instance = generate_uid(), 1, generate_uid(), 1, "maker", "model", "1", "1"
    highdicom.seg.Segmentation(series, labels, kind, described, *instance).save_as("seg.dcm")
    x, y, z = map(float, series[0].ImagePositionPatient)
    return (
        np.array([x + 90.5 * 3.1, y + 81.5 * 3.1, z - 7.5 * 4]),
        np.array([x + 102.5 * 3.1, y + 91.5 * 3.1, z - 4.5 * 4]),
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP"])
def test_a_dicom_segmentation(result, kind):
    corners = segmentation(kind)
    (small, large), _ = measured("seg.dcm")
    assert (small["name"], large["name"]) == ("Small", "Large")
    assert_sums(large, lambda points: in_box(points, *corners))


def test_volumes_that_do_not_belong_to_the_scan_are_refused(result):
    far = [{"name": "kidney", "centre_mm": [0, 0, 0], "radius_mm": 20}]
    assert "'kidney': lies outside the scan" in refusal("evaluate", config(far))
    segmentation("BINARY", frame="9.9")
    for name in (structure_set(frame="9.9"), "seg.dcm"):
        assert f"{name} has another frame of reference" in refusal("evaluate", config(name))
    assert "neither an RTSTRUCT nor a SEG" in refusal("evaluate", config("scan"))
    assert "Give a label image" in refusal("evaluate", config("out/c/reconstruct/source.nii.gz"))
    np.save("none.npy", np.zeros((3, 32, 32)))
    assert "none.npy holds no volume" in refusal("evaluate", config("none.npy"))


def test_the_part_beyond_the_scan_is_named(result):
    centre = np.add(hospital.AXIS, [0, 0, 3.5])  # the top of the first row
    (row,), said = measured([{"name": "dome", "centre_mm": centre.tolist(), "radius_mm": 10}])
    assert "50% of 'dome' lies outside" in said
    assert float(row["volume_ml"]) == pytest.approx(2 / 3 * np.pi, rel=0.01)


@pytest.mark.parametrize("slices", [[1], [0, 2]])
def test_a_lone_slice_and_slices_with_a_gap_are_shown_too(slices):
    save(placed())
    name = config([{"centre_mm": SPOT.tolist(), "radius_mm": 15}])
    spectjoint.run(name, "out/c", {"data.slices": slices, "output.figures": True})
    labels, source = (
        nibabel.load(f"out/c/{file}.nii.gz") for file in ("evaluate/vois", "reconstruct/source")
    )
    assert labels.shape == source.shape and np.allclose(labels.affine, source.affine)
    places = nibabel.affines.apply_affine(RAS @ labels.affine, np.argwhere(labels.get_fdata()))
    assert len(places) and np.linalg.norm(places - SPOT, axis=1).max() < 20
    assert "vois.png" in report("evaluate")["outputs"]
