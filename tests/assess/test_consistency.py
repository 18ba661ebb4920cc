"""Data that contradicts its stated geometry."""

from pathlib import Path

import numpy as np
import pytest
import scans
from conftest import array, cli, sets, write_config

import spectjoint
from spectjoint.physics.geometry import Acquisition, Grid, spread_angles
from spectjoint.physics.projector import Projector

GRID = Grid(48, 43.2)
X, Y = GRID.centres()
BODY = np.hypot((X - 1) / 15, Y / 11) < 1
MAP = BODY * np.where(np.hypot(X + 6, Y - 3) < 4.5, 0.04, 0.15)
SOURCE = BODY * (1 + 6 * (np.hypot(X - 7, Y - 4) < 3))


def counts(offset=0.0, arc=360, scale=1.0):
    rays = Acquisition(spread_angles(48, arc, 0, 0), 48, scale * GRID.pixel, offset)
    return np.random.default_rng(0).poisson(40 * Projector(GRID, rays).forward(MAP, SOURCE))


def config(sinogram, reconstruct=None, **rays):
    np.save("d.npy", sinogram)
    return write_config(
        grid={"size": 48, "width": 43.2},
        acquisition={"angles": {"count": 48}, "bins": 48} | rays,
        admissible=[0, 0.04, 0.15],
        noise={"model": "poisson"},
        simulate=None,
        data={"file": "d.npy"},
        reconstruct=reconstruct or {"method": "mlem"},
    )


def without(index):
    sinogram = counts()
    sinogram[index] = 0
    return sinogram


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mlem", "fast", "admm"])
def test_every_method_names_a_mistake_and_passes_right_data(method):
    keys = {"method": method, "iterations": 3}
    assert "better" not in cli("reconstruct", config(counts(), keys)).stderr
    assert "acquisition.offset to 1." in cli("reconstruct", config(counts(1.8), keys)).stderr


@pytest.mark.parametrize(
    ("sinogram", "words"),
    [
        (lambda: counts()[::-1], "direction"),
        (lambda: counts()[:, ::-1], "order of the bins"),
        (lambda: counts().T, "data.transpose"),
        (lambda: counts(arc=180), "0.5 times the arc"),
        (lambda: counts(scale=0.5), "truncated"),
        (lambda: without(np.s_[[5, 6]]), "Views 5, 6 are blank"),
        (lambda: without(np.s_[:, 20]), "Bins 20 are dead"),
    ],
)
def test_the_mistake_is_named(sinogram, words):
    assert words in cli("reconstruct", config(sinogram())).stderr


@pytest.mark.parametrize(("bins", "arc"), [(0, 360), (0.4, 360), (-3.3, 360), (1.7, 180)])
def test_the_offset_is_found_to_a_quarter_of_a_bin(bins, arc):
    name = config(counts(bins * GRID.pixel, arc), offset="auto", angles={"count": 48, "arc": arc})
    assert spectjoint.check(name)["acquisition"]["offset"] / GRID.pixel == pytest.approx(
        bins, abs=0.25
    )


def test_heads_at_a_right_angle_that_turn_the_wrong_way():
    text = Path(scans.interfile(starts=(0, 90))).read_text()
    Path("scan.hs").write_text(text.replace("CCW", "CW"))
    name = write_config(base={}, data={"file": "scan.hs"}, reconstruct={"method": "mlem"})
    assert "data.direction" in cli("reconstruct", name).stderr
    assert "better" not in cli("reconstruct", name, *sets(data__direction="ccw")).stderr


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (MAP, None),
        (MAP[::-1], "front to back"),
        (MAP.T, "transposed"),
        (MAP * (np.hypot(X, Y) < 5), "outline"),
    ],
)
def test_a_map_that_does_not_match_is_named(image, words):
    np.save("map.npy", image)
    said = cli(
        "reconstruct", config(counts(), {"method": "mlem", "known_attenuation": "map.npy"})
    ).stderr
    assert words in said if words else "warning" not in said


def test_mlem_warns_of_a_bad_fit():
    uneven = counts() * np.where(np.arange(48) % 2, 1, 2)[:, None]
    said = cli("reconstruct", config(uneven, {"method": "mlem", "support": "body"})).stderr
    assert "much worse" in said


def test_a_high_background_does_not_widen_the_outline():
    noisy = counts() + np.random.default_rng(1).poisson(150, (48, 48))
    said = cli("reconstruct", config(noisy, {"method": "mlem", "support": "body"})).stderr
    assert "background" in said
    assert (array("reconstruct", "attenuation") > 0).sum() == pytest.approx(BODY.sum(), rel=0.15)


def test_narrowed_bins_and_other_axes_are_named():
    assert "bin_width: 0.9" in cli("check", config(counts()), *sets(grid__size=64)).stderr
    assert "axes" in cli("check", config(np.ones((48, 3, 48))), status=2).stderr


@pytest.mark.parametrize("name", ["binary", "walnut", "thorax", "bladder", "water-cylinder"])
def test_shared_cases_draw_no_alarm(shared, name):
    keys = {"reconstruct.method": "mlem", "reconstruct.support": "none"}
    assert not spectjoint.reconstruct(shared / "cases" / name / "config.yaml", "o", keys)[
        "warnings"
    ]
