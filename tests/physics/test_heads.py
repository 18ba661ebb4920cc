"""A head's gain is found from the step in the views' totals, whatever the body."""

import numpy as np
import pytest

from spectjoint.physics.heads import head_gains


def totals(angles, rng, photons=1e5):
    """Those of a hot organ off the axis of an oval body, over a couch."""
    omega = np.radians(angles - rng.uniform(0, 360))
    depth = 14 + 3 * np.cos(2 * omega + 1) - rng.uniform(2, 7) * np.cos(omega)
    couch = 1 - 0.1 / (1 + np.exp(8 * (np.sin(omega) + 0.5)))
    return photons * np.exp(-0.12 * (depth - 14)) * couch


@pytest.mark.parametrize(
    ("gains", "starts", "arc"),
    [
        ((1.03, 0.97), (0, 180), 180),
        ((0.9, 1.1), (135, 225), 90),
        ((1.05, 1.0, 0.95), (10, 130, 250), 120),
        ((1.0, 0.8, 1.1, 1.1), (0, 90, 180, 270), 90),
        ((1.02, 0.98), (0, 180), 360),
    ],
    ids=["opposed", "at a right angle", "three", "four", "over the same angles"],
)
def test_gains_are_found(gains, starts, arc):
    rng, turns = np.random.default_rng(0), np.arange(0, arc, 3.0)
    angles = np.add.outer(starts, turns).ravel()
    heads = np.split(np.arange(len(angles)), len(starts))
    counts = rng.poisson(totals(angles, rng) * np.repeat(gains, len(turns)))
    np.testing.assert_allclose(head_gains(counts, angles, heads), gains, atol=0.008)


@pytest.mark.parametrize("photons", [1e3, 1e5, 1e8])
def test_like_heads_are_seldom_told_apart(photons):
    rng, angles = np.random.default_rng(1), np.arange(0, 360, 6.0)
    heads = np.split(np.arange(60), 2)
    found = [
        head_gains(rng.poisson(totals(angles, rng, photons)), angles, heads) for _ in range(40)
    ]
    assert sum((gains != 1).any() for gains in found) <= 1


def test_heads_that_never_meet_are_left_alone():
    rng, angles = np.random.default_rng(2), np.add.outer([0, 180], np.arange(0, 60, 3.0)).ravel()
    counts = rng.poisson(totals(angles, rng))
    assert head_gains(counts, angles, np.split(np.arange(40), 2)).tolist() == [1, 1]
