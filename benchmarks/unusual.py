"""Bodies that contradict the built-in adult, with it and without any anatomy.

python benchmarks/unusual.py [CASE ...] [--first 1000]

Each is the first random body of its kind, changed. False lung is the share of the body that is
solid, over 1 cm from any lung or air, and yet found to be light.
"""

import argparse
import itertools
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from bodies import FIRST_SEED, KINDS, cached_body
from scans import problem_of, solve, truth_of
from scipy import ndimage
from tables import heading, row

from spectjoint.compiled import limited_to
from spectjoint.methods.scan.problem import ScanSettings
from spectjoint.physics.solids import Solid


def _is_lung(solid):
    return solid.density is not None and 0.1 < solid.density < 0.4


def one_lung(solids):
    return [solid for solid in solids if not (_is_lung(solid) and solid.centre[0] < 0)]


def effusion(solids):
    at = next(number for number, solid in enumerate(solids) if _is_lung(solid))
    (x, y, z), (wide, deep, _) = solids[at].centre, solids[at].radii
    fluid = Solid((x, y - 0.6 * deep, z - 3), (wide, 0.5 * deep, 12), 1.0, 0.3)
    return [*solids[: at + 1], fluid, *solids[at + 1 :]]


def heart_on_the_right(solids):
    *others, mass, wall, cavity = solids
    heart = (
        replace(part, centre=(-part.centre[0] - 1, *part.centre[1:]), angle=-part.angle)
        for part in (mass, wall, cavity)
    )
    return [*others, *heart]


def obese(solids):
    skin = max(solids, key=lambda solid: solid.radii[0])
    wide, deep, long = skin.radii
    return [
        replace(skin, centre=(0, 1.5, skin.centre[2]), radii=(wide + 5, deep + 4, long)),
        *solids,
    ]


def child(solids):
    return [
        replace(s, centre=tuple(0.6 * np.array(s.centre)), radii=tuple(0.6 * np.array(s.radii)))
        for s in solids
    ]


def heart_in_a_cylinder(solids):
    return [Solid((0, 0, 0), (15, 11, 60), 1.0, 1.0, flat_ends=True), *solids[-2:]]


# The kind of body, its change, and whether a scatter window is kept.
CASES = {
    "One lung": ("heart", one_lung, True),
    "One lung, one window": ("heart", one_lung, False),
    "An effusion": ("heart", effusion, True),
    "A heart on the right": ("heart", heart_on_the_right, True),
    "A heart on the right, one window": ("heart", heart_on_the_right, False),
    "An obese chest": ("heart", obese, True),
    "An obese chest, one window": ("heart", obese, False),
    "A child's chest": ("heart", child, True),
    "A heart in a plain phantom": ("heart", heart_in_a_cylinder, True),
    "A heart in a plain phantom, one window": ("heart", heart_in_a_cylinder, False),
    "A pelvis, one window": ("pelvis", list, False),
    "A cylinder, one window": ("cylinder", list, False),
}


def false_lung(body, attenuation):
    solid = body.attenuation > 0.6 * body.soft_tissue
    deep = ndimage.distance_transform_edt(solid) * body.grid.pixel > 1
    return np.count_nonzero(deep & (attenuation < body.soft_tissue / 2)) / solid.sum()


def measure(case):
    name, first = case
    kind, change, has_window = CASES[name]
    with limited_to(1):
        seeds = (seed for seed in itertools.count(first) if KINDS[seed % len(KINDS)] == kind)
        body = next(
            one for one in (cached_body(s, change=change) for s in seeds) if one.windows[1:]
        )
        problem = problem_of(body if has_window else replace(body, counts=body.counts[:1]))
        plain, found = solve(problem, ScanSettings(assumes_anatomy=False)), solve(problem)
    maps, anatomy = (plain.result.attenuation, found.result.attenuation), found.anatomy
    cells = (f"{truth_of(body).correction_error(a):.3f} / {false_lung(body, a):.1%}" for a in maps)
    lungs = [own for own in anatomy.structures if own.endswith("lung")] if anatomy else []
    return name, *cells, ", ".join([anatomy.part, *lungs]) if anatomy else ""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help="; ".join(CASES))
    parser.add_argument("--first", type=int, default=FIRST_SEED)
    args = parser.parse_args()
    if unknown := set(args.names) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    heading("Body", "No anatomy", "Default", "Assumed")
    with ProcessPoolExecutor() as pool:
        for cells in pool.map(measure, [(name, args.first) for name in args.names or CASES]):
            row(*cells)
