"""What a scan's figures show, as the panels that go to be drawn."""

import imageio.v3 as iio
import numpy as np
import pytest
from conftest import cli, report, sets

from spectjoint.assess.focus import focus
from spectjoint.figures import drawing


def ball(centre, radius, shape=(40, 56, 56), pixel=0.7):
    return np.linalg.norm(np.indices(shape).T - centre, axis=-1).T * pixel < radius


def test_the_planes_pass_through_a_heart_though_a_liver_and_a_gut_are_hotter():
    heart, source = (12, 21, 35), 1.0 * ball((20, 28, 28), 17)
    source[ball((27, 27, 17), 6)], source[ball((35, 22, 35), 2.5)] = 8, 20
    source[ball(heart, 3.8) & ~ball(heart, 2.6)] = 7
    np.testing.assert_allclose(focus(source, 0.7, 0.7), heart, atol=1.5)


def test_or_else_through_a_lesion_or_the_middle():
    source = 1.0 * ball((17, 25, 30), 10)
    np.testing.assert_allclose(focus(source, 0.7, 0.7), (17, 25, 30), atol=1)
    source[ball((11, 30, 23), 1.5)] = 9
    np.testing.assert_allclose(focus(source, 0.7, 0.7), (11, 30, 23), atol=1.5)


def test_only_neighbours_on_one_scale_share_a_colour_bar(monkeypatch):
    with_bar = []
    monkeypatch.setattr(drawing, "_bar", lambda axes, image, shown: with_bar.append(shown.title))
    scales = [("Bq", (0, 1)), ("Bq", (0, 1)), ("Bq", (0, 2)), ("1 / cm", (0, 2))] + [("", None)] * 2
    row = [
        drawing.Picture(np.eye(2), title, unit, limits=limits)
        for title, (unit, limits) in zip("abcdef", scales, strict=True)
    ]
    drawing.draw([row], "")
    assert with_bar == list("bcdef")


def test_iterations_are_ticked_in_whole_numbers():
    with drawing.drawing_on((4, 3), "", ()) as sheet:
        axes, curve = sheet.axes(0.5, 0.5, 3, 2), drawing.Curve("", [1, 2, 3], [0.5, 0.2, 0.1])
        drawing._plot(axes, drawing.Plot([curve], "", ("iteration", "")))
        assert [tick for tick in axes.get_xticks() if 1 <= tick <= 3] == [1, 2, 3]


@pytest.mark.slow
def test_a_scans_figures_show_its_warnings_a_falling_misfit_and_its_views(simulated, monkeypatch):
    drawn = []
    monkeypatch.setattr("spectjoint.figures.planes.draw", lambda *given: drawn.append(given) or b"")
    simulated("cylinder-3d")
    keys = sets(evaluate__truth__source="source.npy", reconstruct__iterations=8)
    keys += sets(data__sensitivity=90)
    cli("run", "scan.dcm", *keys)
    (summary, _, warnings, caption), (comparison, *_) = drawn
    assert not caption  # a cylinder has no template
    stored = report("reconstruct", "out/scan")["findings"]
    assert stored and [one.code for one in warnings] == [one["code"] for one in stored]
    units = {p.unit for row in summary for p in row if isinstance(p, drawing.Picture)}
    assert any("Bq/mL" in unit for unit in units)
    (plot,) = (p for row in summary for p in row if isinstance(p, drawing.Plot))
    misfits = np.array(plot.curves[0].y)
    sizes = np.array([row["size"] for row in report("reconstruct", "out/scan")["history"]])
    on_the_same_voxels = (misfits[1:] / misfits[:-1])[sizes[1:] == sizes[:-1]]
    assert misfits[-1] < misfits[0] and len(on_the_same_voxels) and on_the_same_voxels.max() < 1.05
    titles = [panel.title for panel in comparison[-1]]
    assert [title.split(", ")[-1] for title in titles] == ["measured", "modelled"] * 2


@pytest.mark.slow
def test_a_scans_figures_say_that_its_bones_are_a_templates(simulated, monkeypatch):
    drawn = []
    monkeypatch.setattr("spectjoint.figures.planes.draw", lambda *given: drawn.append(given) or b"")
    simulated("chest-3d")
    keys = sets(evaluate__truth__source="source.npy", reconstruct__iterations=8)
    cli("run", "scan.dcm", *keys)
    assert len(drawn) == 2 and all("spine, ribs" in caption for *_, caption in drawn)
    assert all("built-in adult" in caption for *_, caption in drawn)


def test_a_caption_is_drawn_above_the_panels():
    plain, captioned = (drawing.draw([[None]], "", (), caption) for caption in ("", "A template"))
    assert iio.imread(captioned).shape[0] > iio.imread(plain).shape[0]
