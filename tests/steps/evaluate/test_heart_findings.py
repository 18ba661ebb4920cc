"""What a heart's reader is told, in the report and on heart.png."""

from pathlib import Path

import numpy as np
import pytest
from hearts import CENTRE, crowded, direction, towards
from matplotlib.figure import Figure

from spectjoint.assess.heart import contradicts_image, find_ventricle
from spectjoint.assess.segments import read_wall, segment_means
from spectjoint.figures.heart import Reading, heart_png
from spectjoint.findings import Code, Finding
from spectjoint.steps.evaluate.heart_findings import about_given_place, bearing_on_heart

AXIS = direction(40, 25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "warned", "set_aside"),
    [
        ({"centre": CENTRE + 0.15, "axis": direction(44, 23)}, False, False),
        ({"axis": towards(AXIS, 90, 70)}, True, False),
        ({"centre": CENTRE + 2 * towards(AXIS, 270)}, True, True),
        ({"centre": CENTRE - 4 * AXIS, "axis": AXIS}, True, True),
        ({"base": 0.5}, False, False),
        ({"base": 10.0}, True, False),
        ({"axis": -AXIS}, True, True),
        (
            {"centre": CENTRE * [-1, -1, 1], "axis": AXIS},
            True,
            False,
        ),  # so far off, it may be meant
    ],
)
def test_given_values_are_held_against_the_image(given, warned, set_aside):
    image = crowded(AXIS)
    fit = find_ventricle(image, given)
    found = [finding.code for finding in about_given_place(fit, image)]
    assert found == [Code.HEART_DOUBTFUL] * warned and contradicts_image(fit) == set_aside
    assert np.linalg.norm(fit.unaided.ventricle.centre - CENTRE) < 0.3


def test_the_figure_gets_the_scans_warnings_but_no_files_name():
    cut = Finding(Code.TRUNCATED, "{scan} is cut off.", scan=Path("Placeholder.dcm"))
    stored = Finding.from_fields(cut.as_fields(str))
    (shown,) = bearing_on_heart([Finding(Code.NO_SUV, "No weight."), stored])
    assert "Placeholder" in stored.text() and "Placeholder" not in shown.text()
    assert shown.code == Code.TRUNCATED


def test_the_polar_maps_colours_and_numbers_share_one_scale(monkeypatch):
    way, made, add_axes = towards(AXIS, 180), [], Figure.add_axes
    image = crowded(AXIS, cold=way, organ=(way, 2, 6, 0.1))
    ventricle = find_ventricle(image, {}).ventricle
    monkeypatch.setattr(Figure, "add_axes", lambda *a, **k: made.append(a[0]) or add_axes(*a, **k))
    heart_png(ventricle, [Reading("Corrected", image, read_wall(image, ventricle))], [])
    slices, *_, polar = made[0].axes
    (mesh,), labels = polar.collections, [text.get_text() for text in polar.texts]
    numbers = [float(label.rstrip("*")) for label in labels]
    np.testing.assert_allclose(segment_means(mesh.get_array().data), numbers, atol=0.51)
    assert mesh.get_clim() == slices.images[0].get_clim() and labels[10 - 1].endswith("*")
    anterior_wall = slices.images[0].get_array()[:28, 4 * 56 + 28].max()
    assert anterior_wall == pytest.approx(numbers[7 - 1], abs=10)
