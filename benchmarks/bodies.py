"""Seeded random bodies and cameras, for the benchmark of whole scans.

They hold what the method does not expect: bone, fat, gas, arms, a couch, activity outside the
field of view, a collimator unlike the one that is named, and the camera faults of `Flaws`.
"""

import inspect
import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spectjoint import physics
from spectjoint.arrays import Array
from spectjoint.files.output import write_whole
from spectjoint.files.report import digest, digest_files
from spectjoint.physics.camera import Camera
from spectjoint.physics.collimator import TYPICAL, Collimator
from spectjoint.physics.exposure import Flaws, contoured_radii, expose
from spectjoint.physics.geometry import Acquisition, Grid, spread_angles
from spectjoint.physics.resample import regrid_volume
from spectjoint.physics.scatter import water
from spectjoint.physics.scatter.response import Limits, Response, photopeak_energy
from spectjoint.physics.solids import Solid, rasterise

Change = Callable[[list[Solid]], list[Solid]]
FIRST_SEED = 1000  # of the reported scans; lower seeds are for choosing settings
KINDS = ("heart", "pelvis", "lungs", "cylinder", "abdomen", "head", "heart")
_LONG = 60.0
_WINDOWS = {
    "equal": ((129.5, 150.5), (108.5, 129.5)),
    "narrow": ((126.5, 154.5), (114.0, 126.0)),
    "wide": ((126.5, 154.5), (100.0, 125.0)),
    "lutetium": ((187.6, 229.2), (166.8, 187.6), (229.2, 250.0)),
    "iodine": ((143.1, 174.9), (127.2, 143.1), (174.9, 190.8)),
}
# Each photopeak, and then each one's lower window.
_INDIUM, _INDIUM_LINE = ((221.0, 270.0), (154.2, 188.4), (196.0, 221.0), (137.0, 154.2)), 171.3


@dataclass(frozen=True)
class Body:
    name: str
    grid: Grid
    camera: Camera  # as a file would state it
    windows: tuple[Limits, ...]
    counts: Array
    attenuation: Array
    source: Array
    soft_tissue: float
    flaws: Flaws


def _trunk(rng: np.random.Generator, uptake: float) -> tuple[list[Solid], float, float]:
    """Fat over muscle, with a spine. Attenuation is relative to water."""
    wide = rng.uniform(14, 19)
    deep, fat, square = wide * rng.uniform(0.62, 0.76), rng.uniform(0.5, 2.5), rng.uniform(2, 2.9)
    along = rng.uniform(-15, 15), rng.uniform(50, 90)
    skin = Solid((0, 0, along[0]), (wide, deep, along[1]), 0.93, 0.6 * uptake, squareness=square)
    muscle = replace(skin, radii=(wide - fat, deep - fat, along[1]), density=1.03)
    spine = Solid((0, -0.55 * deep, 0), (1.9, 2.2, _LONG), 1.3, uptake, flat_ends=True)
    solids = [skin, replace(muscle, source=uptake), spine]
    if rng.random() < 0.25 and wide < 16.5:
        for side in (-1, 1):
            place = (side * (wide + 3.6), rng.uniform(-3, 1), 0)
            solids.append(Solid(place, (3.4, 4, _LONG), 1.02, 0.7 * uptake, flat_ends=True))
    return solids, wide, deep


def _chest(rng: np.random.Generator, kind: str) -> list[Solid]:
    rest = rng.uniform(0.002, 0.03) if kind == "lungs" else 1.0
    solids, wide, deep = _trunk(rng, rest)
    level = {"heart": 0, "lungs": -3, "abdomen": 15}[kind] + rng.uniform(-2, 2)
    lung, density = 1.0 if kind == "lungs" else rng.uniform(0.3, 1.5), rng.uniform(0.18, 0.36)
    if rng.random() < 0.4:
        size = rng.uniform(4, 6)
        for side in (-1, 1):
            place = (side * 0.48 * wide, 0.85 * deep, level)
            solids.insert(0, Solid(place, (1.1 * size, size, size), 0.95, 0.5 * rest))
    for side in (-1, 1):
        place = (side * wide * 0.43, rng.uniform(-1, 0.5), level + 2)
        radii = (wide * rng.uniform(0.3, 0.36), deep * rng.uniform(0.6, 0.7), rng.uniform(13, 16))
        solids.append(Solid(place, radii, density, lung, side * rng.uniform(0, 15)))
    for turn in rng.uniform(0, 2 * np.pi, 14):
        place = (0.84 * wide * np.cos(turn), 0.8 * deep * np.sin(turn), level + rng.uniform(-9, 12))
        solids.append(Solid(place, (0.6, 3, 0.8), 1.4, None, np.degrees(turn)))
    liver = rest * rng.uniform(2, 12)
    solids.append(Solid((0, 0, level - 19), (0.8 * wide, 0.72 * deep, 11), 1.02, rest))
    solids.append(Solid((-0.3 * wide, 0.5, level - 13), (0.5 * wide, 0.6 * deep, 8), 1.05, liver))
    place, turn = (
        (rng.uniform(1.5, 4), 0.25 * deep, level + rng.uniform(-2, 1)),
        rng.uniform(20, 60),
    )
    wall = rng.uniform(8, 20) if kind == "heart" else rest
    solids.append(Solid((place[0] - 2, place[1], place[2]), (6, 5, 5.5), 1.04, rest, turn))
    solids.append(Solid(place, (4.6, 3.5, 3.5), 1.04, wall, turn))
    solids.append(Solid(place, (3.6, 2.4, 2.4), 1.04, rest, turn))
    if kind == "lungs":
        solids.append(Solid((-0.55 * wide, rng.uniform(-4, 4), 0), (3, 3, 4), None, rest))
    if kind == "abdomen":
        for side in (-1, 1):
            place = (side * 0.42 * wide, -0.4 * deep, level - 22 + rng.uniform(-2, 2))
            solids.append(Solid(place, (2.6, 2.3, 5), 1.04, rng.uniform(10, 30)))
        solids += _spots(rng, 3, 0.5 * deep, 0.05, [0]) + _spots(rng, 3, 0.6 * deep, None, [40])
    return solids


def _spots(
    rng: np.random.Generator, count: int, reach: float, density: float | None, levels: list[float]
) -> list[Solid]:
    places = rng.uniform(-0.7 * reach, 0.7 * reach, (count, 3))
    sizes = rng.uniform(0.08, 0.25, count) * reach
    return [
        Solid(tuple(place), (size,) * 3, density, rng.choice(levels))
        for place, size in zip(places, sizes, strict=True)
    ]


def _pelvis(rng: np.random.Generator) -> list[Solid]:
    solids, wide, deep = _trunk(rng, 1.0)
    bone = rng.uniform(2, 12)
    for side in (-1, 1):
        place = (side * 0.5 * wide, -0.15 * deep, 5)
        solids.append(Solid(place, (1.3, 5.5, 7), 1.35, bone, -35 * side))
        solids.append(Solid((side * 0.52 * wide, 0, -6), (2.3, 2.3, 6), 1.35, bone))
    size = rng.uniform(2.5, 4)
    bladder = Solid((0, 0.35 * deep, -3), (1.2 * size, size, size), 1.0, rng.uniform(30, 120))
    return [*solids, bladder, *_spots(rng, 2, 0.6 * deep, None, [20])]


def _head(rng: np.random.Generator) -> list[Solid]:
    radii, skin = np.array([7.6, 9.6, 9]) * rng.uniform(0.9, 1.08, 3), rng.uniform(0.03, 0.2)
    solids = [Solid((0, -1, -14), (5.5, 6, 12), 1.03, skin, flat_ends=True)]
    solids.append(Solid((0, 3, -7), (5.5, 6, 6), 1.05, skin))
    layers = (
        (0, 1.0, skin),
        (0.55, rng.uniform(1.3, 1.6), skin / 3),
        (1.2, 1.03, 1),
        (2.7, 1.03, 0.35),
    )
    solids += [Solid((0, 0, 0), tuple(radii - depth), a, f) for depth, a, f in layers]
    solids += [Solid((side * 2, 0.5, 0), (1, 2, 1.3), None, rng.uniform(1, 3)) for side in (-1, 1)]
    return [*solids, Solid((0, 6.5, -6.5), (1.5, 1.5, 1.5), 0.1, 0)]


def _cylinder(rng: np.random.Generator) -> list[Solid]:
    radius, length = rng.uniform(9, 13), rng.uniform(8, 14)
    radii = np.array([radius * rng.choice([1, 1.3]), radius, length])
    wall = Solid((0, 0, 0), tuple(radii + 0.5), 1.15, 0, flat_ends=True)
    filling = Solid((0, 0, 0), tuple(radii), 1.0, 1.0, flat_ends=True)
    return [wall, filling, *_spots(rng, 5, 0.9 * radius, None, [0, 4, 8])]


def _placed(solids: list[Solid], rng: np.random.Generator, couch: bool) -> list[Solid]:
    """Off the axis, and on a curved couch."""
    shift = np.array([rng.uniform(-1.5, 1.5), rng.uniform(-1.5, 2), 0])
    solids = [replace(s, centre=tuple(np.add(s.centre, shift))) for s in solids]
    if not couch:
        return solids
    back = min(s.centre[1] - s.radii[1] for s in solids) - rng.uniform(0.3, 1.5)
    thick = rng.uniform(0.8, 2.5)
    shell = Solid((0, back + 2, 0), (20, 2 + thick, _LONG), 0.5 / thick, 0, flat_ends=True)
    hollow = Solid((0, back + 6, 0), (26, 6, _LONG), 0, 0, squareness=2.6, flat_ends=True)
    return [shell, hollow, *solids]


def random_body(seed: int, two_lines: bool = False, change: Change = list) -> Body:
    rng = np.random.default_rng([30, seed])
    kind = KINDS[seed % len(KINDS)]
    makers = {"pelvis": _pelvis, "head": _head, "cylinder": _cylinder}
    solids = makers[kind](rng) if kind in makers else _chest(rng, kind)
    solids = _placed(change(solids), rng, couch=kind != "head")
    setting = rng.choice(list(_WINDOWS), p=[0.35, 0.2, 0.1, 0.2, 0.15])
    single = rng.random() < (0.6 if kind == "head" else 0.15)
    windows = _WINDOWS[setting][: 1 if single else 3]
    other_lines = []
    if two_lines:
        setting, single, windows = "indium", False, _INDIUM
        other_lines = [(_INDIUM_LINE, rng.uniform(1.0, 1.4))]
    half = rng.random() < (0.5 if kind == "heart" else 0.1)
    bins, width = (96, 32.0) if kind == "head" else (int(rng.choice([80, 96, 128])), 54.0)
    grid, views = Grid(bins, width), int(rng.choice([60, 64] if half else [60, 64, 90, 120]))
    rows = round(rng.uniform(*(18, 22) if kind == "head" else (22, 32)) / grid.pixel)
    angles = spread_angles(views, -180 if half else 360, 135 if half else rng.uniform(0, 360), 0)

    soft_tissue, margin = float(water.attenuation(photopeak_energy(windows[0]))), rows // 3
    fine = Grid(2 * bins, width)
    density, source = rasterise(solids, fine, 2 * (rows + 2 * margin), fine.pixel)
    attenuation = density * np.float32(soft_tissue)
    medium = setting in ("lutetium", "indium")
    hole, length = TYPICAL["MEGP" if medium else rng.choice(["LEHR", "LEGP"])]
    radii = contoured_radii(attenuation, fine, angles)
    stated = Camera(
        Acquisition(angles, bins, grid.pixel), rows, grid.pixel, Collimator(hole, length), radii
    )
    real = Collimator(hole * rng.uniform(0.9, 1.15), length, rng.uniform(0.33, 0.42))
    response = Response(rng.uniform(0.085, 0.105), rng.uniform(-1.2, 1.2), rng.uniform(0.01, 0.05))
    higher_lines = {"lutetium": 0.06, "iodine": 0.35}.get(setting, 0)
    strengths = rng.uniform(0, 1, 4) * [0.08, 0.06, 0.12, higher_lines] * (rng.random() < 0.75)
    flaws = Flaws(*strengths.tolist())
    long = replace(stated, rows=rows + 2 * margin, collimator=real)
    expected = expose(attenuation, source, fine, long, windows, response, flaws, seed, other_lines)
    expected = expected[:, :, margin:-margin]
    gain = 10 ** rng.uniform(6.4, 7.3) / expected[0].sum(dtype=float)
    shape = (rows + 2 * margin, *grid.shape)
    truth = (regrid_volume(v, shape)[margin:-margin] for v in (attenuation, gain * source))
    name = f"{kind}-{seed} {setting}" + " one-window" * single + " 180°" * half
    counts = rng.poisson(gain * expected).astype(np.float32)
    return Body(name, grid, stated, windows, counts, *truth, soft_tissue, flaws)


def cached_body(seed: int, two_lines: bool = False, change: Change = list) -> Body:
    """Kept in `out/`, since making one takes as long as a third of its reconstruction."""
    code = digest_files([Path(__file__), *sorted(Path(physics.__file__).parent.rglob("*.py"))])
    name = f"{seed}-indium" if two_lines else str(seed)
    if change is not list:
        name += f"-{digest(inspect.getsource(change).encode())[:12]}"
    path = Path(__file__).parent.parent / "out" / "bodies" / f"{name}-{code[:12]}.pickle"
    if not path.exists():
        write_whole(path, pickle.dumps(random_body(seed, two_lines, change)))
    return pickle.loads(path.read_bytes())
