from pathlib import Path

import numpy as np
import pytest
from conftest import array, cli, refusal, write_config
from skimage.transform import radon

import spectjoint

ANGLES = np.arange(0, 360, 22.5)


def test_recover_gives_the_command_lines_result_and_leaves_no_trace(capsys):
    cli("run", write_config(acquisition={"angles": ANGLES.tolist()}, reconstruct={"lambda": 0.2}))
    before = set(Path().rglob("*"))
    found = spectjoint.recover(
        array("simulate", "sinogram"),
        angles=ANGLES,
        width=4.0,
        admissible=[0, 1],
        size=48,
        lambda_=0.2,
    )
    for name in ("attenuation", "source", "labels"):
        assert np.array_equal(getattr(found, name), array("reconstruct", name))
    assert found.report["weights"]["lambda"] == 0.2
    assert set(Path().rglob("*")) == before and capsys.readouterr() == ("", "")


def test_project_gives_the_closed_form_and_recover_takes_a_stack_with_its_map():
    a, f = np.full((2, 20, 20), 0.5), np.ones((2, 20, 20)) * [[[1]], [[3]]]
    rays = {"angles": ANGLES, "width": 4.0}
    sinograms = spectjoint.project(a, f, bins=30, **rays)
    assert sinograms.shape == (2, 16, 30)
    assert sinograms[1, 0, 15] == pytest.approx(3 * (1 - np.exp(-2)) / 0.5, rel=1e-5)
    found = spectjoint.recover(sinograms, size=20, method="MLEM", known_attenuation=a, **rays)
    assert found.source[:, 6:14, 6:14].mean(axis=(1, 2)) == pytest.approx([1, 3], rel=0.03)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sinogram": np.full((16, 30), np.nan)}, "sinogram: holds 480 values that are NaN"),
        ({"sinogram": [[1, 2], [3]]}, "differ in length"),
        ({"sinogram": "d.npy"}, "real numbers"),
        ({"angles": ANGLES[:5]}, "expected .views, bins."),
        ({"width": -1}, "grid.width"),
        ({"admissible": None}, "admissible"),
        ({"alfa": 1}, "Did you mean 'alpha'"),
        ({"known_source": np.ones((3, 5))}, "square"),
        ({"support": "mask.png"}, "Give an array"),
    ],
)
def test_bad_input_raises_input_error(changes, words):
    keys = {"sinogram": np.ones((16, 30)), "angles": ANGLES, "width": 4.0, "admissible": [0, 1]}
    with pytest.raises(spectjoint.InputError, match=words):
        spectjoint.recover(**keys | {"size": 20} | changes)


def test_project_refuses_unlike_images():
    with pytest.raises(spectjoint.InputError, match="one shape"):
        spectjoint.project(np.ones((8, 8)), np.ones((9, 9)), angles=ANGLES, width=1)


def spots(size):
    row, column = np.indices((size, size))
    places = ((14, 25, 1), (26, 17, 0.5))
    return sum(h * np.exp(-((row - i) ** 2 + (column - j) ** 2) / 14) for i, j, h in places)


@pytest.mark.parametrize("circle", [True, False])
@pytest.mark.parametrize("size", [40, 41, 42])
@pytest.mark.filterwarnings("ignore:Radon transform")
def test_scikit_images_sinograms_are_taken_as_they_are(size, circle):
    image, theta = spots(size), np.arange(0, 180, 4.0)
    theirs = radon(image, theta, circle=circle)
    rays = {"angles": theta, "width": size, "convention": "scikit-image"}
    ours = spectjoint.project(0 * image, image, bins=len(theirs), **rays)
    assert np.linalg.norm(ours - theirs) < 0.025 * np.linalg.norm(theirs)

    np.save("d.npy", theirs)
    keys = {"acquisition": {"angles": theta.tolist(), "convention": "scikit-image"}}
    keys |= {"grid": {"size": size, "width": size}, "data": {"file": "d.npy"}}
    said = cli(
        "reconstruct", write_config(base=keys, reconstruct={"method": "mlem", "post_filter": 0})
    )
    assert np.linalg.norm(array("reconstruct", "source") - image) < 0.05 * np.linalg.norm(image)
    assert "warning" not in said.stderr


@pytest.mark.parametrize("size", [8, 9])
def test_matlabs_centre_is_the_pixel_at_floor_of_half_the_size_plus_one(size):
    image, centre = np.zeros((size, size)), (size + 1) // 2 - 1
    image[centre - 1, centre + 2] = 1  # x = 2, y = 1
    rays = {"angles": [0, 90, 180], "width": size, "bins": 15, "convention": "matlab"}
    sinogram = spectjoint.project(0 * image, image, **rays)
    assert (sinogram.argmax(axis=0) - 7).tolist() == [2, 1, -2] and np.allclose(
        sinogram.max(axis=0), 1
    )


def test_a_convention_is_for_plain_data():
    name = write_config(acquisition={"angles": {"count": 9}, "convention": "matlab"})
    assert "acquisition.convention" in refusal("run", name)
