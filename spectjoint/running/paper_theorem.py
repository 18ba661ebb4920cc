"""The sixth experiment: boundaries as envelopes, and how that fails with fewer views or noise."""

from typing import NamedTuple

import numpy as np

from spectjoint.arrays import Array
from spectjoint.figures.drawing import Curve, Panel, Picture, Plot, draw
from spectjoint.files.csv_rows import table_bytes
from spectjoint.methods.slice import envelope
from spectjoint.physics.exact import project_exactly
from spectjoint.physics.geometry import Acquisition
from spectjoint.physics.noise import add_gaussian
from spectjoint.physics.shapes import Bump, Ellipse, Phantom

FILES = ["experiment-6.png", "experiment-6.csv"]
_REGIONS = (
    Ellipse(0.5, (0.03, -0.02), (0.72, 0.56), 20),
    Ellipse(1.0, (-0.1, 0.03), (0.42, 0.3), -35),
    Ellipse(0.25, (-0.17, 0.1), (0.2, 0.11), 70),
)
_PHANTOM = Phantom(_REGIONS, (Bump(Ellipse(5.0, (0, 0), (1, 0.95)), flat=0.6),))
_WIDTH, _PIXELS, _BINS = 2.0, 200, 400  # the shapes' own span, and the paper's grid
_VIEWS = 360, 90, 45, 15, 9, 5, 3  # each divides the first
_NOISES = 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 5e-2
_SHOWN = (9, 0), (3, 0), (360, 1e-3), (360, 5e-2)


class _Trial(NamedTuple):
    views: int
    noise: float
    found: list[Array]
    distances: list[float]  # Hausdorff's, in pixels


def theorem_files() -> dict[str, bytes]:
    """Run the experiment, and return its figure and its table."""
    dense = project_exactly(_PHANTOM, _WIDTH, _rays(_VIEWS[0]))
    thinned = [_trial(dense, views, 0) for views in _VIEWS]
    noisy = [_trial(dense, _VIEWS[0], noise) for noise in _NOISES]
    trials = {(trial.views, trial.noise): trial for trial in (*thinned, *noisy)}
    rough = envelope.roughness(dense)
    singular = Picture(
        rough.T[::-1],
        "The singular rays",
        "departure from a cubic",
        limits=(0, float(np.quantile(rough, 0.99))),
        extent=(0, 360, -_WIDTH / 2, _WIDTH / 2),
        axis_labels=("ω, degrees", "s"),
        square=False,
    )
    rows: list[list[Panel]] = [
        [singular, _outlines(thinned[0]), _trend(thinned, "views"), _trend(noisy, "noise")],
        [_outlines(trials[case]) for case in _SHOWN],
    ]
    columns = "views", "noise", "outer_pixels", "middle_pixels", "inner_pixels"
    table = [
        dict(zip(columns, (*case, *np.round(trial.distances, 2).tolist()), strict=True))
        for case, trial in trials.items()
    ]
    figure = draw(rows, "Theorem 2: each boundary is the envelope of the singular rays")
    return dict(zip(FILES, (figure, table_bytes(columns, table)), strict=True))


def _rays(views: int) -> Acquisition:
    return Acquisition(tuple(np.arange(views) * 360 / views), _BINS, _WIDTH / _BINS)


def _outline(region: Ellipse) -> Array:
    turn = np.linspace(0, 2 * np.pi, 2000)
    local = region.radii[0] * np.cos(turn) + 1j * region.radii[1] * np.sin(turn)
    return complex(*region.centre) + local * np.exp(1j * np.radians(region.angle))


def _trial(dense: Array, views: int, noise: float) -> _Trial:
    sinogram = add_gaussian(dense[:: len(dense) // views], noise, seed=0)
    found, distances = envelope.boundaries(sinogram, _rays(views), len(_REGIONS)), []
    for boundary, region in zip(found, _REGIONS, strict=True):
        apart = abs(np.subtract.outer(boundary, _outline(region))) * _PIXELS / _WIDTH
        distances.append(float(max(apart.min(axis=0).max(), apart.min(axis=1).max())))
    return _Trial(views, noise, found, distances)


def _outlines(trial: _Trial) -> Plot:
    curves = []
    for name, outlines in (("true", map(_outline, _REGIONS)), ("recovered", trial.found)):
        points = np.concatenate([[*outline, outline[0], np.nan] for outline in outlines])
        curves.append(Curve(name, points.real.tolist(), points.imag.tolist()))
    title = f"{trial.views} views, noise {100 * trial.noise:g}%: {max(trial.distances):.1f} pixels"
    return Plot(curves, title, ("x", "y"), true_shape=True)


def _trend(trials: list[_Trial], what: str) -> Plot:
    steps = [getattr(trial, what) for trial in trials]
    by_boundary = np.transpose([trial.distances for trial in trials]).tolist()
    names = "outer", "middle", "inner"
    curves = [Curve(name, steps, found) for name, found in zip(names, by_boundary, strict=True)]
    labels = what, "largest distance, pixels"
    return Plot(curves, f"Distance against {what}", labels, (True, True), levels={1: "one pixel"})
