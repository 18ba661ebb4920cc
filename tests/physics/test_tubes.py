"""Cold patches are told from a body's own cold spots, and from a weak head."""

from dataclasses import replace

import numpy as np
import pytest

from spectjoint.files.dicom.projections import read_projections
from spectjoint.files.projections import EnergyWindow, ProjectionSet
from spectjoint.inputs.projections.heads import with_even_heads
from spectjoint.inputs.projections.study import Corrections

PIXEL = 0.8
HEIGHT, ACROSS = (np.indices((30, 56)) - np.reshape([14.5, 27.5], (2, 1, 1))) * PIXEL
LIVER, GALLBLADDER = (-4, 3, -3, 7, 5), (6, 5, 6, 2, 30)  # x, y, z, radius and uptake
OPPOSED, RIGHT_ANGLE = ((0, 180), 180), ((135, 225), 90)


def scan_of(heads, balls=(LIVER, GALLBLADDER), emptying=0.0):
    """The expected counts of balls in an oval body. The last ball may empty as the heads turn."""
    starts, arc = heads
    turns = np.linspace(0, arc, 30, endpoint=False)
    views = []
    for start, turn in ((start, turn) for start in starts for turn in turns):
        cos, sin = np.cos(np.radians(start + turn)), np.sin(np.radians(start + turn))
        half = np.hypot(17 * cos, 12 * sin)
        view = 200 / half * np.sqrt(np.maximum(1 - (ACROSS / half) ** 2, 0))
        for ball in balls:
            x, y, z, radius, uptake = ball
            chord = radius**2 - (ACROSS - x * cos - y * sin) ** 2 - (HEIGHT - z) ** 2
            left = 1 - emptying * turn / arc * (ball is balls[-1])
            view += (
                uptake * left * np.sqrt(np.maximum(chord, 0)) * np.exp(0.05 * (y * cos - x * sin))
            )
        views.append(2 * view + 0.5)
    angles = np.repeat(starts, 30).astype(float), np.tile(turns, len(starts))
    windows = (EnergyWindow(),)
    return ProjectionSet(
        "s", "DICOM", np.array([views]), windows, len(starts), *angles, PIXEL, PIXEL
    )


def loss(width, depth, edge=2, at=(-3, 3)):
    """A patch with that full width at half of its depth. An `edge` of 2 makes it a Gaussian."""
    return depth * 0.5 ** ((2 * np.hypot(HEIGHT - at[0], ACROSS - at[1]) / width) ** edge)


def read(scan, response=1.0):
    """The scan as it is corrected, the codes of its findings, and the last head's gain."""
    expected = scan.counts.copy()
    expected[:, -30:] *= response
    counts = np.random.default_rng(0).poisson(expected).astype(np.float32)
    bed = Corrections().applied(replace(scan, counts=counts))
    bed, gains = with_even_heads(bed, 1, bed.angles())
    return bed, [finding.code for finding in bed.findings], gains[0, -1] / gains[0, 0]


@pytest.mark.parametrize("heads", [OPPOSED, RIGHT_ANGLE, ((0, 120, 240), 120)], ids=str)
@pytest.mark.parametrize(
    "patch", [(6, 0.85), (6, 0.6), (4, 0.7), (9, 0.7), (6, 0.5, 20), (10, 1, 20)], ids=str
)
def test_a_cold_patch_is_left_out_whole_and_is_no_weak_head(heads, patch):
    lost = loss(*patch)
    bed, codes, gain = read(scan_of(heads), 1 - lost)
    assert codes == ["dead_patch"] and gain == pytest.approx(1, abs=0.02)
    assert lost[bed.live[-1]].max() < 0.12 and bed.live[0].all()
    assert (~bed.live[-1]).sum() < 2.5 * (lost > 0.05).sum()


@pytest.mark.parametrize("patch", [(6, 0.3), (10, 0.3, 20)], ids=str)
def test_nor_is_a_shallow_patch(patch):
    _, codes, gain = read(scan_of(OPPOSED), 1 - loss(*patch))
    assert "unequal_heads" not in codes and gain == pytest.approx(1, abs=0.02)


def test_a_weak_head_with_a_patch_shows_both():
    _, codes, gain = read(scan_of(OPPOSED), 0.88 * (1 - loss(6, 0.85)))
    assert codes == ["dead_patch", "unequal_heads"] and gain == pytest.approx(0.88, abs=0.02)


def test_two_patches_are_both_named():
    response = (1 - loss(5, 0.85, at=(-5, 7))) * (1 - loss(5, 0.85, at=(6, -7)))
    assert read(scan_of(OPPOSED), response)[1] == ["dead_patch"] * 2


@pytest.mark.parametrize("heads", [OPPOSED, RIGHT_ANGLE, ((0,), 360), ((135,), 180)], ids=str)
@pytest.mark.parametrize("x", [0, 2, 6])
def test_a_cyst_is_no_patch(heads, x):
    cyst = (x, 1, 0, 10, 20), (x, 1, 0, 4, -20), (x, 1, 0, 3, -25)
    assert read(scan_of(heads, cyst))[1] == []


@pytest.mark.parametrize("heads", [OPPOSED, RIGHT_ANGLE], ids=str)
def test_an_organ_that_empties_is_no_patch_and_no_weak_head(heads):
    assert read(scan_of(heads, (LIVER, (6, 5, 6, 3, 30)), emptying=0.7))[1] == []


@pytest.mark.parametrize("case", ["heart-a", "heart-f", "lu177-g", "lungs-e"])
@pytest.mark.parametrize("name", ["photopeak.dcm", "scan.dcm"])
def test_gaps_between_real_organs_are_no_patches(shared, case, name):
    bed = Corrections().applied(read_projections(shared / "cohort" / case / name))
    assert "dead_patch" not in [finding.code for finding in bed.findings]


def test_a_single_heads_patch_is_found_with_no_seam():
    scan, lost = scan_of(((0,), 360), ()), loss(6, 0.85, at=(2, -6))
    bed, codes, _ = read(scan, 1 - lost)
    assert codes == ["dead_patch"] and lost[bed.live[0]].max() < 0.2
