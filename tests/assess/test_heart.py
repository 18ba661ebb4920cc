from dataclasses import replace

import numpy as np
import pytest
from hearts import AFFINE, CENTRE, chest, crowded, direction, towards

from spectjoint.assess.focus import focus
from spectjoint.assess.heart import find_ventricle, is_a_ventricle
from spectjoint.assess.segments import NAMES, mean_error, polar_map, read_wall, segment_means


def read(image, **given):
    ventricle = find_ventricle(image, given).ventricle
    return ventricle, dict(zip(NAMES, read_wall(image, ventricle).segments / 100, strict=True))


def degrees(one, other):
    return np.degrees(np.arccos(one @ other))


@pytest.mark.slow
@pytest.mark.parametrize(("left", "down", "size"), [(20, 45, 0.8), (75, 5, 1.3), (-45, 20, 1)])
def test_a_ventricle_is_found_however_it_lies_beside_a_hot_liver(left, down, size):
    axis = direction(left, down)
    ventricle, segments = read(chest(axis, size, liver=2))
    assert degrees(ventricle.axis, axis) < 5 and ventricle.is_mirrored == (left < 0)
    base = ventricle.centre - ventricle.base * ventricle.axis
    assert np.linalg.norm(base - (CENTRE - 3 * size * axis)) < 0.6
    assert min(segments.values()) > 0.7


@pytest.mark.slow
@pytest.mark.parametrize(
    ("defect", "cold", "warm"),
    [
        (lambda along, up, aside: (up > 0.5) | (along > 3), "mid anterior", "mid inferior"),
        (lambda along, up, aside: up < -0.8, "apical inferior", "apical anterior"),
        (lambda along, up, aside: along > 1, "apex", "basal anterior"),
        (lambda along, up, aside: aside > 0.5, "mid anterolateral", "mid anteroseptal"),
    ],
)
def test_a_defect_of_over_a_third_of_the_wall_does_not_turn_it(defect, cold, warm):
    axis = direction(35, 15)
    ventricle, segments = read(
        chest(axis, defect=lambda *at: np.where(defect(*at), 0.15, 1), liver=2)
    )
    assert degrees(ventricle.axis, axis) < 10 and segments[cold] < 0.4 < 0.75 < segments[warm]


@pytest.mark.slow
@pytest.mark.parametrize("left", [45, -45])
def test_a_small_defect_has_its_standard_segment_on_either_side(left):
    def defect(along, up, aside):
        return np.where((along < -0.7) & (up < 0) & (aside < -1.5), 0.4, 1)

    _, segments = read(chest(direction(left, 25), defect=defect))
    assert min(segments, key=segments.get) == NAMES[3 - 1] == "basal inferoseptal"


@pytest.mark.slow
def test_a_liver_and_a_gut_are_no_heart():
    assert find_ventricle(chest(direction(45, 25), wall=0, liver=2), {}) is None


def test_nor_is_a_wall_of_which_under_half_shows():
    whole = find_ventricle(chest(direction(45, 25)), {})
    assert is_a_ventricle(whole) and not is_a_ventricle(replace(whole, ridges=0.48))


def test_what_is_given_stays():
    axis, given = (
        direction(45, 25),
        {"centre": CENTRE + 0.3, "axis": direction(52, 20), "base": 2.0},
    )
    ventricle, _ = read(chest(axis), **given)
    assert all(np.array_equal(getattr(ventricle, name), value) for name, value in given.items())
    assert ventricle.radius == pytest.approx(2.8, abs=0.3)


def test_a_summary_is_cut_through_the_heart_and_not_the_hotter_gut():
    place = AFFINE @ [*focus(chest(direction(45, 25), liver=1).values, 0.6, 0.6), 1] / 10
    assert np.linalg.norm(place - CENTRE) < 2.3  # within its cavity


def test_the_segments_error_ignores_their_scale():
    assert mean_error(np.array([6.0, 2, 4, 4]), np.ones(4)) == pytest.approx(0.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("radius", "around", "tilt", "organ", "is_cold", "touched"),
    [
        (3.3, 180, -15, (1.8, 8, 0.1), True, "basal inferior"),
        (2.0, 240, 0, (2.5, 4, 0.1), True, "mid inferolateral"),
        (3.0, 270, 50, (1.2, 8, 0.1), False, "apical lateral"),
        (2.5, 150, 0, (6, 3, 0.1), False, "basal inferoseptal"),
    ],
)
def test_hot_gut_or_liver_neither_fills_a_defect_nor_sets_the_scale(
    radius, around, tilt, organ, is_cold, touched
):
    axis = direction(40, 30)
    way = towards(axis, around, tilt)
    image, alone = (
        crowded(axis, radius, way if is_cold else None, beside, blur=0.7)
        for beside in ((way, *organ), None)
    )
    ventricle = find_ventricle(image, {}).ventricle
    wall, true = read_wall(image, ventricle), segment_means(polar_map(alone, ventricle))
    assert degrees(ventricle.axis, axis) < 4
    np.testing.assert_allclose(wall.segments, 100 * true / true.max(), atol=10)
    assert wall.touched[NAMES.index(touched)] and not wall.touched[NAMES.index("mid anterior")]
    assert wall.segments[~wall.touched].max() == pytest.approx(100) == wall.segments.max()


def test_a_wall_that_is_no_spheroid_loses_nothing_where_no_organ_is_near():
    image = chest(direction(60, 10), 1.2, liver=0.08)
    ventricle = find_ventricle(image, {}).ventricle
    wall = read_wall(image, ventricle)
    np.testing.assert_allclose(
        wall.segments * wall.full / 100, segment_means(polar_map(image, ventricle)), rtol=0.03
    )
    assert not wall.touched.any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("radius", "left", "down", "blur"),
    [(1.55, 30, 35, 0.6), (1.7, -50, 15, 0.65), (1.9, 65, 20, 0.75)],
)
def test_a_cavity_of_8_to_18_ml_has_its_axis(radius, left, down, blur):
    axis = direction(left, down)
    image = crowded(axis, radius, organ=(towards(axis, 150), 6, 0.8, 1), blur=blur)
    for given in ({}, {"centre": CENTRE}):
        ventricle, segments = read(image, **given)
        assert degrees(ventricle.axis, axis) < 6 and min(segments.values()) > 0.8


def test_a_small_solid_lesion_is_no_heart():
    axis = direction(45, 25)
    assert find_ventricle(crowded(axis, radius=0.9, elongation=2), {}) is None
