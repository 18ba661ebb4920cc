"""A CT loses its air and its contrast agent, and keeps its lungs, its couch and its bone."""

import nibabel
import numpy as np
import pytest
from scipy import ndimage

from spectjoint.methods.scan.anatomy.ct import own_template
from spectjoint.methods.scan.anatomy.template import DEPTH, TISSUE
from spectjoint.methods.scan.tuning import USUAL
from spectjoint.physics.ct import plain_ct

FINE = 0.2  # cm
Z, Y, X = np.meshgrid(
    *(FINE * (np.arange(n) - (n - 1) / 2) for n in (36, 180, 216)), indexing="ij", sparse=True
)


def rod(x, y, radius, across=None):
    return (np.hypot((X - x) / (across or radius), (Y - y) / radius) < 1) & np.isfinite(Z)


def painted(parts, block):
    """The parts' CT on voxels that are `block` times coarser, and each part's share of a voxel."""

    def coarse(volume):
        return volume.reshape([n for side in volume.shape for n in (side // block, block)]).mean(
            axis=(1, 3, 5), dtype="f4"
        )

    owner = np.zeros((Z.size, Y.size, X.size), int)
    for number, (mask, _) in enumerate(parts.values()):
        owner[np.broadcast_to(mask, owner.shape)] = number
    numbers = np.array([value for _, value in parts.values()], "f4")[owner]
    return coarse(numbers), {name: coarse(owner == n) for n, name in enumerate(parts)}


def chest(air):
    return {
        "air": (np.isfinite(X), air),
        "couch": ((abs(Y - 13) < 2.4) & (abs(X) < 18), -200),
        "foam": ((abs(Y - 13) < 2) & (abs(X) < 17.6), -925),
        "body": (rod(0, 0, 10.6, 17), 30),
        "lung": (rod(-8, 0, 6, 4.5), -900),
        "ventricle": (rod(3, -3.5, 2.8), 400),
        "spleen": (rod(10, 2, 3), 160),
        "rib": (rod(-14.6, 0, 1, 0.5), 600),
        "cortex": (rod(0, 5, 2), 500),
        "marrow": (rod(0, 5, 1.7), 180),
    }


@pytest.mark.parametrize("block", [1, 2, 3])
@pytest.mark.parametrize("air", [-973, -995])
def test_a_chest(block, air):
    numbers, share = painted(chest(air), block)
    numbers += np.random.default_rng(0).normal(0, 15 / block, numbers.shape).astype("f4")
    numbers = np.maximum(numbers, -1000)
    plain = plain_ct(numbers, (block * FINE,) * 3, unenhanced=False).hounsfield
    assert plain[share["air"] == 1].mean() < -999.5
    for name in ("ventricle", "spleen"):
        assert plain[share[name] == 1].mean() < 80, name
    for name in ("couch", "foam", "lung", "rib", "cortex", "marrow"):
        part = share[name] > 0.45
        assert plain[part].mean() == pytest.approx(numbers[part].mean(), abs=5), name


def test_agent_that_is_as_dense_and_as_uneven_as_bone_is_known_by_its_place():
    other_lung = {"left lung": (rod(9, 0, 6, 4), -900), "spleen": (rod(30, 0, 1), 0)}
    veins = {"vein": (rod(-1.5, -3, 1.3), 1500), "sternum": (rod(0, -9, 0.6, 1.5), 500)}
    parts = chest(-1000) | other_lung | {"ventricle": (rod(2, -4.5, 2.4), 450)} | veins
    numbers, share = painted(parts, 2)
    plain = plain_ct(numbers, (2 * FINE,) * 3, unenhanced=False)
    for name in ("vein", "ventricle"):
        assert plain.hounsfield[share[name] == 1].mean() < 80, name
    for name in ("sternum", "marrow"):
        assert (plain.hounsfield == numbers)[share[name] == 1].all(), name


BONES = {
    "skull": {"bone": (rod(0, 0, 9, 7.4), 900), "brain": (rod(0, 0, 8.5, 6.9), 35)},
    "thick skull": {"bone": (rod(0, 0, 9, 7.4), 1100), "brain": (rod(0, 0, 6.6, 5), 35)},
    "shaft": {"bone": (rod(2, -3, 3), 1400), "marrow": (rod(2, -3, 0.9), -50)},
    "even spine": {"bone": (rod(0.5, 5, 1.8), 420)},
}


@pytest.mark.parametrize("block", [1, 3])
@pytest.mark.parametrize("name", BONES)
def test_bone_stays(name, block):
    parts = {"air": (np.isfinite(X), -1000), "body": (rod(0, 0, 9.6, 8), 30), **BONES[name]}
    numbers, share = painted(parts, block)
    plain, bone = plain_ct(numbers, (block * FINE,) * 3, unenhanced=False), share["bone"] > 0.5
    assert plain.hounsfield[bone].mean() == pytest.approx(numbers[bone].mean(), rel=0.01)
    assert plain.bone[bone].mean() > 0.95


@pytest.mark.parametrize(("unenhanced", "expected"), [(True, 1100), (False, 70)])
def test_the_header_tells_a_dense_lump_of_barium_from_one_of_bone(unenhanced, expected):
    numbers, share = painted(chest(-1000) | {"ventricle": (rod(3, -3.5, 2.8), 1100)}, 2)
    plain = plain_ct(numbers, (2 * FINE,) * 3, unenhanced).hounsfield
    assert plain[share["ventricle"] == 1].mean() == pytest.approx(expected, abs=30)


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("acrin-042", 0.98, 1), ("lungdx-a0001", 0.98, 1), ("hcc-011", 0.4, 0.6)],
)
def test_real_cts(shared, name, least, most):
    """The last has contrast agent, which is about half of all that is denser than an organ."""
    image = nibabel.as_closest_canonical(nibabel.load(shared / "data" / "cts" / f"{name}.nii.gz"))
    numbers = image.get_fdata(dtype="f4").T[:, ::-1]
    plain = plain_ct(numbers, (0.48,) * 3, unenhanced=False).hounsfield
    assert least <= np.maximum(plain - 70, 0).sum() / np.maximum(numbers - 70, 0).sum() <= most
    body = ndimage.binary_fill_holes(numbers > -500, np.ones((1, 3, 3)))
    lungs = body & (numbers < -600)
    assert plain[lungs].mean() == pytest.approx(numbers[lungs].mean(), abs=3)
    assert plain[~body & (numbers < -980)].mean() < -999.5


def test_an_earlier_ct_keeps_a_thin_skull_on_coarse_voxels():
    head = {"air": (np.isfinite(X), -1000), "scalp": (rod(0, 0, 9.8, 8.2), 30)}
    head |= {"bone": (rod(0, 0, 9, 7.4), 400), "brain": (rod(0, 0, 8.6, 7), 35)}
    numbers, _ = painted(head, 3)
    template = own_template(numbers, 140.0, USUAL.anatomy.own_ct)
    # 4 mm of bone at 400 HU attenuates as 0.8 mm more of soft tissue, over a ring of 50 cm.
    excess = (template.fields[5, ..., TISSUE] - 1.02)[template.fields[5, ..., DEPTH] > 0]
    assert excess.sum() * 0.6**2 == pytest.approx(4.2, rel=0.15)
