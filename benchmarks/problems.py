"""Seeded random problems, with their truth, for the accuracy and doubt benchmarks."""

from dataclasses import dataclass, replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess.metrics import attenuation_metrics, relative_error
from spectjoint.methods.result import Result
from spectjoint.methods.slice import skin, support
from spectjoint.methods.slice.problem import Problem
from spectjoint.physics import noise
from spectjoint.physics.geometry import Acquisition, Grid, covering_bins, spread_angles
from spectjoint.physics.projector import Projector
from spectjoint.physics.resample import average_to, nearest_to
from spectjoint.physics.shapes import Bump, Ellipse, Phantom, Polygon, Shape
from spectjoint.physics.tissue import soft_tissue_of

FIRST_SEED = 5000  # of the reported problems; lower seeds are for choosing settings
KINDS = ("smooth", "sharp", "body", "smooth", "sharp", "mixed", "body", "known")


@dataclass(frozen=True)
class Case:
    name: str
    kind: str
    grid: Grid
    acquisition: Acquisition
    admissible: tuple[float, ...]
    noise: float  # the Gaussian level, or for a body the total counts
    sinogram: Array
    attenuation: Array
    source: Array

    def problem(self) -> Problem:
        """What a method may see."""
        values, known = (
            np.array(self.admissible, float),
            self.source if self.kind == "known" else None,
        )
        problem = Problem(self.grid, self.acquisition, self.sinogram, values, known_source=known)
        if self.kind != "body":
            return problem
        problem, tissue = replace(problem, poisson=True), soft_tissue_of(values)
        return support.bounded(problem, skin.choose_outline(problem, tissue), tissue)

    def score(self, result: Result) -> tuple[float, float]:
        """Object accuracy and source error."""
        labels = attenuation_metrics(
            result.attenuation, self.attenuation, np.array(self.admissible)
        )
        return labels["object_accuracy"], relative_error(result.source, self.source)


def _spot(rng: np.random.Generator, value: float, reach: float, low: float, high: float) -> Ellipse:
    distance, turn = reach * np.sqrt(rng.uniform(0.05, 1)), rng.uniform(0, 2 * np.pi)
    centre = (distance * np.cos(turn), distance * np.sin(turn))
    return Ellipse(value, centre, tuple(rng.uniform(low, high, 2)), rng.uniform(0, 180))


def _outline(rng: np.random.Generator, ellipse: Ellipse, corners: bool) -> Ellipse | Polygon:
    """The ellipse itself, or a wavy or cornered shape of about its size."""
    style = rng.integers(3 if corners else 2)
    if style == 0:
        return ellipse
    ripples = [(lobes, rng.uniform(0, 0.2 / lobes), rng.uniform(0, 360)) for lobes in (3, 4, 5)]
    wavy = ellipse.rippled(ripples)
    return wavy if style == 1 else replace(wavy, points=wavy.points[:: rng.choice([72, 90])])


def _object(rng: np.random.Generator, values: Array, shell: bool) -> list[Ellipse | Polygon]:
    bulk = values[1] if len(values) < 4 or shell else values[rng.integers(1, 3)]
    body = _spot(rng, bulk, 0.05, 0.55, 0.84 if shell else 0.76)
    shapes = [_outline(rng, body, corners=False)]
    if shell:
        inner = tuple(radius - rng.uniform(0.02, 0.08) for radius in body.radii)
        shapes = [replace(body, value=values[-1]), replace(body, radii=inner)]
    inner_values = values[:-1] if shell and len(values) > 3 else values
    others = rng.permutation([value for value in inner_values if value != bulk])
    count, turn = rng.integers(max(2, len(others)), 5), rng.uniform(0, 2 * np.pi)
    for index in range(count):
        where = rng.uniform(0.26, 0.36) * np.exp(1j * (turn + 2 * np.pi * index / count))
        spot = _spot(rng, others[index % len(others)], 0, 0.11, 0.32 - 0.025 * count)
        shapes.append(_outline(rng, replace(spot, centre=(where.real, where.imag)), corners=True))
    return shapes


def _polygon(rng: np.random.Generator, ellipse: Ellipse) -> Polygon:
    """Three to eight corners on the ellipse, unevenly spaced; more if it is large."""
    corners = rng.integers(5 if min(ellipse.radii) > 0.5 else 3, 9)
    rim = np.array(ellipse.rippled([]).points)
    places = (np.arange(corners) + rng.uniform(-0.2, 0.2, corners) + rng.random()) / corners
    return Polygon(
        ellipse.value, tuple(map(tuple, rim[(places * len(rim)).astype(int) % len(rim)]))
    )


def _inlaid(rng: np.random.Generator, values: Array) -> list[Ellipse | Polygon]:
    """A bulk of any class with inclusions of any other, so that edges skip classes."""
    bulk = rng.choice(values[1:])
    shapes = [_spot(rng, bulk, 0.05, 0.55, 0.8)]
    count, turn = rng.integers(2, 4), rng.uniform(0, 2 * np.pi)
    for index in range(count):
        where = rng.uniform(0.26, 0.36) * np.exp(1j * (turn + 2 * np.pi * index / count))
        spot = _spot(rng, rng.choice(values[values != bulk]), 0, 0.12, 0.25)
        shapes.append(replace(spot, centre=(where.real, where.imag)))
    return [_polygon(rng, shape) if rng.random() < 0.4 else shape for shape in shapes]


def _nut(rng: np.random.Generator, value: float) -> list[Ellipse | Polygon]:
    """A thin shell around deeply folded lobes."""

    def folds(depth: float) -> list[tuple[float, float, float]]:
        return [(n, rng.uniform(0.3, 1) * depth, rng.uniform(0, 360)) for n in (3, 5, 8, 13)]

    shell = _spot(rng, value, 0.04, 0.56, 0.72)
    hollow = replace(shell, value=0.0, radii=tuple(radius - 0.075 for radius in shell.radii))
    shapes: list[Ellipse | Polygon] = [shell.rippled(folds(0.02)), hollow.rippled(folds(0.025))]
    for turn in rng.uniform(0, 2 * np.pi) + np.arange(3) * 2 * np.pi / 3:
        centre = (0.25 * np.cos(turn), 0.25 * np.sin(turn))
        shapes.append(replace(_spot(rng, value, 0, 0.12, 0.2), centre=centre).rippled(folds(0.25)))
    return shapes + [_spot(rng, 0.0, 0.4, 0.01, 0.07) for _ in range(5)]


def _source(rng: np.random.Generator, kind: str) -> list[Shape]:
    field = _spot(rng, 1.0, 0.02, 0.86, 0.97)
    soft = kind == "smooth" or (kind == "mixed" and rng.random() < 0.5)
    shapes: list[Shape] = [Bump(field, rng.uniform(0.5, 0.8)) if soft else field]
    if kind == "sharp" or (kind == "mixed" and soft):
        for _ in range(rng.integers(1, 4)):
            shapes.append(_spot(rng, rng.choice([0.4, 1.5, 1.8, 2.2]), 0.5, 0.1, 0.28))
    if kind != "sharp":
        for _ in range(rng.integers(1, 4)):
            shapes.append(Bump(_spot(rng, rng.uniform(0.3, 0.9), 0.5, 0.25, 0.5)))
    return shapes


def _dented(trunk: Polygon, rng: np.random.Generator) -> Polygon:
    """Hollows, as over the spine or between the breasts."""
    points = np.array(trunk.points)
    turn = np.arctan2(points[:, 1], points[:, 0])
    for where in rng.uniform(0, 2 * np.pi, rng.integers(1, 4)):
        away = np.angle(np.exp(1j * (turn - where))) / rng.uniform(0.1, 0.3)
        points *= 1 - rng.uniform(0.04, 0.12) * np.exp(-(away[:, None] ** 2))
    return replace(trunk, points=tuple(map(tuple, points)))


def _body(rng: np.random.Generator) -> Phantom:
    """A chest or an abdomen: the source ends at the skin, and lungs take up less."""
    (dents,) = rng.spawn(1)
    wide, deep = rng.uniform(0.66, 0.8), rng.uniform(0.44, 0.56)
    trunk = Ellipse(0.15, (0, rng.uniform(-0.05, 0.05)), (wide, deep), rng.uniform(-6, 6)).rippled(
        [(4, rng.uniform(-0.06, 0), 0), (3, rng.uniform(0, 0.03), rng.uniform(0, 360))]
    )
    trunk = _dented(trunk, dents) if dents.random() < 0.5 else trunk
    lungs = []
    for side in (-1, 1) if rng.random() < 0.8 else ():
        centre = (side * wide * rng.uniform(0.42, 0.5), rng.uniform(-0.05, 0.05))
        radii = (wide * rng.uniform(0.18, 0.3), deep * rng.uniform(0.45, 0.68))
        lungs.append(_outline(rng, Ellipse(0.04, centre, radii, side * rng.uniform(0, 20)), False))
    heart = Ellipse(0.15, (rng.uniform(0.05, 0.2), deep * rng.uniform(0.1, 0.35)), (0.17, 0.14), 40)
    uptake = rng.uniform(0.15, 0.8)
    source: list[Shape] = [replace(trunk, value=1.0), *(replace(s, value=uptake) for s in lungs)]
    source.append(replace(heart, value=rng.choice([1.0, 1.5, 3.0, 6.0])))
    source.append(replace(heart, value=1.0, radii=(0.11, 0.08)))
    for _ in range(rng.integers(1, 6)):
        source.append(Bump(_spot(rng, rng.uniform(1, 8), 0.4, 0.03, 0.09), 0.3))
    for turn in rng.uniform(0, 2 * np.pi, rng.integers(0, 10)):  # uptake in ribs
        centre = (0.78 * wide * np.cos(turn), 0.76 * deep * np.sin(turn))
        source.append(Bump(Ellipse(rng.uniform(0.5, 2), centre, (0.03, 0.09), np.degrees(turn))))
    return Phantom((trunk, *lungs, heart), tuple(source))


def measure(
    name: str,
    kind: str,
    phantom: "Phantom | _Tangle",
    grid: Grid,
    values: Array,
    views: int,
    level: float,
    seed: int,
) -> Case:
    """Project on a finer grid than the reconstruction's, and add noise."""
    body = kind == "body"
    angles = spread_angles(views, 360, 0, 0 if body else 0.1)
    acquisition = Acquisition(
        angles, grid.size if body else covering_bins(grid, grid.pixel), grid.pixel
    )
    fine = Grid(round(1.7 * grid.size), grid.width)
    a, f = phantom.rasterise(fine.size)
    clean = Projector(fine, acquisition).forward(a, f).astype(float)
    gain = level / clean.sum() if body else 1.0
    data = noise.draw_counts(gain * clean, seed) if body else noise.add_gaussian(clean, level, seed)
    truth = nearest_to(a, grid.size), gain * average_to(f, grid.size)
    return Case(name, kind, grid, acquisition, tuple(values.tolist()), level, data, *truth)


def random_case(seed: int, views: int | None = None) -> Case:
    rng = np.random.default_rng([20, seed])
    kind = KINDS[seed % len(KINDS)]
    if kind == "body":
        phantom, grid, values = (
            _body(rng),
            Grid(128, rng.uniform(42, 50)),
            np.array([0, 0.04, 0.15]),
        )
        usual, level = rng.choice([48, 60]), 10 ** rng.uniform(5, 6)
    else:
        grid = Grid(int(rng.choice([128, 160, 200])), 10 ** rng.uniform(0, 2))
        classes = rng.choice([3, 4, 5] if kind == "known" else [2, 2, 3, 3, 3, 4, 5])
        steps = rng.uniform(0.6, 1.4, classes - 1)
        values = np.cumsum([0, *steps]) / steps.sum() * rng.uniform(3.5, 5) / grid.width
        values *= 1.5 if classes > 3 else 1
        shell = rng.random() < (0.7 if kind == "known" else 0.2)
        values[-1] *= rng.uniform(1, 2.2) if shell and classes > 2 else 1
        nut = classes == 2 and rng.random() < 0.5
        shapes = _nut(rng, values[1]) if nut else _object(rng, values, shell and classes > 2)
        phantom = Phantom(tuple(shapes), tuple(_source(rng, kind)))
        usual = rng.choice([20, 30, 40] if nut else [8, 12, 12, 12, 12, 16, 20, 30, 60])
        level = rng.choice([0.01, 0.02, 0.03, 0.04, 0.05, 0.05, 0.05, 0.07, 0.1])
    return measure(f"{kind}-{seed}", kind, phantom, grid, values, views or int(usual), level, seed)


def sparse_case(seed: int) -> Case:
    """An object at the paper's 12 views and 5% noise."""
    rng = np.random.default_rng([21, seed])
    kind = ("smooth", "sharp", "smooth", "sharp", "mixed")[seed % 5]
    grid, steps = Grid(200, 4.0), rng.uniform(0.8, 1.2, rng.choice([1, 2, 2, 3, 3]))
    values = np.cumsum([0, *steps]) / steps.sum() * rng.uniform(0.9, 1.25)
    shapes = _inlaid(rng, values) if seed % 3 else _object(rng, values, shell=False)
    phantom = Phantom(tuple(shapes), tuple(_source(rng, kind)))
    return measure(f"{kind}-{seed}", kind, phantom, grid, values, 12, 0.05, seed)


@dataclass(frozen=True)
class _Tangle:
    """A phantom whose source, and perhaps attenuation, follow random waves instead of shapes."""

    plain: Phantom
    values: Array | None
    seed: int

    def rasterise(self, size: int) -> tuple[Array, Array]:
        rng, (x, y) = np.random.default_rng([22, self.seed]), Grid(size, 2).centres()

        def waves(wavenumber: float) -> Array:
            numbers, phases = rng.normal(0, wavenumber, (30, 2)), rng.uniform(0, 2 * np.pi, 30)
            pairs = zip(numbers, phases, strict=True)
            return sum(np.cos(k[0] * x + k[1] * y + phase) for k, phase in pairs) / 15**0.5

        a, f = self.plain.rasterise(size)
        f = f * np.exp(rng.uniform(0.1, 0.25) * waves(4))
        if self.values is not None:
            cuts = np.linspace(-1, 1, len(self.values) + 1)[1:-1] - 0.4
            a = np.where(a > 0, self.values[np.searchsorted(1.5 * cuts, waves(3.5))], 0)
        return a, f


def tangled_case(seed: int) -> Case:
    """What a few compact regions cannot describe: a mottled source, and often winding classes."""
    rng = np.random.default_rng([23, seed])
    kind = "winding" if seed % 2 else "mottled"
    grid, values = Grid(160, 4.0), np.linspace(0, rng.uniform(0.9, 1.25), rng.choice([2, 3]))
    shapes = _inlaid(rng, values)
    plain = Phantom(tuple(shapes[:1] if seed % 2 else shapes), tuple(_source(rng, "smooth")[:1]))
    phantom = _Tangle(plain, values if seed % 2 else None, seed)
    views = int(rng.choice([12, 20, 30]))
    return measure(f"{kind}-{seed}", kind, phantom, grid, values, views, 0.04, seed)
