"""Contours and segments on a long scan, against their volumes and centres in closed form."""

from pathlib import Path

import exports
import numpy as np
import pydicom
import pytest
from conftest import cli, codes, refusal, sets, table, worded, write_config
from drawings import disc, images, segmentation, structure_set
from hospital import AXIS, frames, placed
from scans import item, save

from spectjoint import limits
from spectjoint.config.load import read_config
from spectjoint.inputs.preparation import prepare

TOP = AXIS[2] - 10  # well within the scan, whose 24 rows of 7 mm run down from the axis' point
LEFT, RIGHT = AXIS[:2] + np.array([90, 40]), AXIS[:2] - np.array([110, 60])


def long_scan():
    return exports.with_frames(placed(), np.tile(frames(placed())[:, :2], (1, 12, 1)))


@pytest.fixture(autouse=True)
def _scan():
    save(long_scan())


def config(vois, **keys):
    sections = {"data": {"file": "scan"}, "reconstruct": {"method": "mlem", "iterations": 1}}
    return write_config(base=sections, evaluate={"vois": vois} | keys)


def found(vois, **keys):
    """Each volume's mL and centre in mm, by its name; and what was said of them."""
    job = prepare(read_config(Path(config(vois, **keys))), ["evaluate", "reconstruct"])
    volumes = {}
    for voi in job.vois.measured:
        indices = np.indices(voi.shares.shape).reshape(3, -1).T + [side.start for side in voi.box]
        middle = np.average(indices, axis=0, weights=voi.shares.ravel())
        volumes[voi.name] = 0.7 * voi.shares.sum(), job.geometry.affine() @ [*middle, 1]
    return volumes, worded(job.vois.findings)


def millilitres(radius, length):
    return pytest.approx(np.pi * radius**2 * length / 1000, rel=0.005)


def column(centre, radius, depths):
    return [disc(centre, radius, TOP - depth) for depth in depths]


@pytest.mark.parametrize(
    ("depths", "length"),
    [
        ([0, 3, 6, 9, 15, 21, 27], 1.5 + 27 + 3),
        ([0, 5, 10, 12.5, 15, 17.5, 22.5, 27.5], 2.5 + 27.5 + 2.5),
        ([0, 2, 5, 7.5, 11.5, 14.5], 1 + 14.5 + 1.5),
        ([0, 15, 30, 45], 60),
    ],
)
def test_planes_that_are_uneven_or_wide_apart(depths, length):
    volumes, _ = found(structure_set({"organ": column(LEFT, 30, depths)}))
    assert volumes["organ"][0] == millilitres(30, length)


@pytest.mark.parametrize("depths", [[4, 44], [4, 24, 44], [4, 12, 20], [70, 110], [60, 90, 120]])
def test_thin_lesions_are_as_thick_as_the_sets_slices(depths):
    drawn = {"lesions": column(LEFT, 8, depths), "organ": column(RIGHT, 30, range(0, 50, 2))}
    volumes, _ = found(structure_set(drawn))
    assert volumes["lesions"][0] == millilitres(8, 2 * len(depths))
    assert volumes["organ"][0] == millilitres(30, 50)


def test_small_lesions_far_apart_keep_their_areas_and_the_gap_between_them():
    lesions = column(LEFT, 3, [0, 2, 4]) + column(RIGHT, 3, [2, 4, 6]) + column(LEFT, 3, [50, 52])
    volumes, said = found(structure_set({"lesions": lesions}))
    assert volumes["lesions"][0] == millilitres(3, 16) and not said


def test_lesions_alone_take_their_thickness_from_the_images_or_are_refused():
    name = structure_set({"lesions": column(LEFT, 8, [6, 46])}, "export/RS/rs.dcm")
    assert "how thick its slices are" in refusal("check", config(name))
    images("export/CT", TOP - np.r_[0:20:3, 22:60:4])
    images("export/thin", TOP - np.arange(60), series="1.2.3.78")
    for named in ("export", name):
        volumes, said = found(named)
        assert volumes["lesions"][0] == millilitres(8, 3 + 4) and not said


def test_a_structure_that_skips_slices_is_named():
    drawn = {"sparse": column(LEFT, 20, [0, 4, 8]), "organ": column(RIGHT, 30, range(0, 12, 2))}
    volumes, said = found(structure_set(drawn))
    assert volumes["sparse"][0] == millilitres(20, 6)
    assert "'sparse' skips slices" in said and "organ" not in said


def test_structures_from_two_series_do_not_halve_each_other():
    drawn = {"a": column(LEFT, 20, [0, 4, 8, 12]), "b": column(RIGHT, 20, [1.5, 4.5, 7.5, 10.5])}
    volumes, _ = found(structure_set(drawn))
    assert (volumes["a"][0], volumes["b"][0]) == (millilitres(20, 16), millilitres(20, 12))


def test_a_contour_too_long_for_its_own_type():
    name = structure_set({"body": [disc(AXIS, 90, TOP - depth, 2600) for depth in (0, 3, 6)]})
    contour = pydicom.dcmread(name).ROIContourSequence[0].ContourSequence[0]
    assert contour["ContourData"].VR == "UN"
    assert found(name)[0]["body"][0] == millilitres(90, 9)


def square(side=10, at=(3, 5), size=24):
    mask = np.zeros((size, size), bool)
    mask[at[0] : at[0] + side, at[1] : at[1] + side] = True
    return mask


def stack(depths, number=1):
    return [(number, [*RIGHT, TOP - depth], square()) for depth in depths]


@pytest.mark.parametrize(
    ("depths", "measures", "length"),
    [
        ([0, 5, 10, 15], {"SliceThickness": 2.5}, 20),
        ([0, 2, 4, 6], {"SliceThickness": 5}, 8),
        ([0, 40], {"SliceThickness": 2}, 4),
        ([0, 2.5, 40], {"SliceThickness": 5, "SpacingBetweenSlices": 2.5}, 7.5),
        ([0, 3, 6, 9, 14, 19, 24], {"SliceThickness": 3}, 28),
    ],
)
def test_a_segments_frames_are_as_thick_as_they_are_apart(depths, measures, length):
    volumes, _ = found(segmentation(stack(depths), **measures))
    assert volumes["1"][0] == pytest.approx(0.4 * length, rel=1e-3)


def test_frames_of_a_tilted_gantry_lie_at_their_own_positions():
    cos, sin = np.cos(np.radians(20)), np.sin(np.radians(20))
    drawn = stack(np.arange(0, 30, 3)) + stack(np.arange(90, 120, 3), number=2)
    volumes, _ = found(
        segmentation(drawn, orientation=(1, 0, 0, 0, cos, -sin), SliceThickness=3 * cos)
    )
    for name, depth in (("1", 13.5), ("2", 103.5)):
        volume, centre = volumes[name]
        assert volume == pytest.approx(0.4 * 30 * cos, rel=1e-3)
        middle = np.array([*RIGHT, TOP - depth]) + [19, 0, 0] + 15 * np.array([0, cos, -sin])
        np.testing.assert_allclose(centre, middle, atol=0.3)


def test_frames_that_are_cut_to_other_boxes():
    drawn = [
        (1, [RIGHT[0] + 8 * n, RIGHT[1], TOP - 3 * n], square(at=(3, 12 - 4 * n)))
        for n in (0, 1, 3)
    ]
    volume, centre = found(segmentation(drawn, SpacingBetweenSlices=3))[0]["1"]
    assert volume == pytest.approx(3.6, rel=1e-3) and centre[0] == pytest.approx(
        RIGHT[0] + 33, abs=0.3
    )


def test_a_few_frames_of_a_long_thin_ct():
    drawn = [(1, [*RIGHT, TOP - depth], square(40, size=512)) for depth in (0, 0.625, 340)]
    volumes, said = found(segmentation(drawn, 0.5, SpacingBetweenSlices=0.625))
    assert volumes["1"][0] == pytest.approx(0.5, rel=1e-3) and "33% of '1' lies outside" in said


ORGANS = {
    "Liver": column(LEFT, 20, [0, 3, 6]),
    "Bladder": column(LEFT, 20, [300, 303]),
    "Marker": [item(ContourGeometricType="POINT", ContourData=AXIS.tolist())],
}


def test_a_volume_outside_the_scan_is_an_empty_row():
    said = cli("run", config(structure_set(ORGANS))).stderr
    liver, bladder = table("out/c/evaluate/vois.csv")
    assert float(liver["volume_ml"]) == millilitres(20, 9) and "'Bladder' lies outside" in said
    assert bladder.pop("findings") == "voi_outside"
    assert bladder.pop("name") == "Bladder" and not any(bladder.values())
    assert "lies outside the scan" in refusal("run", config("rs.dcm", voi_only=["Bladder"]))


def test_the_config_chooses_and_renames(monkeypatch):
    volumes, said = found(structure_set(ORGANS), voi_only=["liver"], voi_names={"Liver": "liver"})
    assert list(volumes) == ["liver"] and not said
    message = refusal("check", config("rs.dcm", voi_only=["liver"]))
    assert "evaluate.voi_only: found 'liver', expected one of 'Liver', 'Bladder'" in message
    monkeypatch.setattr(limits, "VOIS", 2)
    assert "3 volumes, over the limit of 2" in refusal("check", config("rs.dcm"))
    assert list(found("rs.dcm", voi_only=["Liver"])[0]) == ["Liver"]


def test_the_limit_on_contours(monkeypatch):
    monkeypatch.setattr(limits, "CONTOURS", 3)
    for name in (structure_set(ORGANS), segmentation(stack([0, 2, 4, 6]))):
        assert "over the limit of 3" in refusal("check", config(name))


def test_run_on_an_export_measures_its_structure_set():
    keys = sets(reconstruct__method="mlem", reconstruct__iterations=1)
    exports.study("study", long_scan())
    structure_set(ORGANS, "study/RS/1")
    cli("run", "study", *keys)
    assert [row["name"] for row in table("out/study/evaluate/vois.csv")] == ["Liver", "Bladder"]
    cli("evaluate", "study", *keys)
    structure_set(ORGANS, "study/RS/2")
    assert "holds 2 files of volumes" in cli("run", "study", *keys).stderr
    assert "vois_not_used" in codes("reconstruct", "out/study")
    assert not Path("out/study/evaluate").exists()
