"""Whether the warnings flag bad runs and spare good ones.

python benchmarks/doubt.py [--count 24] [--each]
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from problems import FIRST_SEED, KINDS, measure, random_case
from tables import heading, row

from spectjoint.assess import doubt, uncertainty
from spectjoint.compiled import limited_to
from spectjoint.methods.slice import fast
from spectjoint.physics.geometry import Grid
from spectjoint.physics.projector import Projector
from spectjoint.physics.shapes import Bump, Ellipse, Phantom

# By the least object accuracy.
GRADES = {0.9: "accuracy 0.9 or more", 0.8: "0.8 to 0.9", 0.0: "under 0.8"}
WRONG_VALUES = "Admissible values × 0.6 or × 1.6"


def radial(seed):
    rng = np.random.default_rng(seed)
    outer, inner = rng.uniform(0.55, 0.75), rng.uniform(0.15, 0.4)
    rings = Ellipse(0.5, (0, 0), (outer, outer)), Ellipse(seed % 2, (0, 0), (inner, inner))
    source = (Bump(Ellipse(5, (0, 0), (0.95, 0.95)), rng.uniform(0.3, 0.8)),)
    values = np.array([0, 0.5, 1])
    return measure("radial", "smooth", Phantom(rings, source), Grid(160, 4), values, 12, 0.05, seed)


def wrong_values(seed):
    case = random_case(seed)
    factor = (0.6, 1.6)[seed // 2 % 2]
    return replace(case, admissible=tuple(factor * value for value in case.admissible))


def six_views(seed):
    return random_case(seed, views=6)


GROUPS = {"Random": random_case, "6 views": six_views, "Radial": radial, WRONG_VALUES: wrong_values}


def judge(task):
    group, seed = task
    case = GROUPS[group](seed)
    problem = case.problem()
    with limited_to(1):
        result = fast.solve(problem, fast.Settings())
        spread = uncertainty.estimate(problem, result)
        model = Projector(problem.grid, problem.acquisition).forward(
            result.attenuation, result.source
        )
    flagged = bool(spread.findings or doubt.data_findings(problem, model, None))
    wrong = np.abs(result.attenuation - case.attenuation) > 0.05 * case.admissible[-1]
    marked = spread.image > 0
    accuracy, _ = case.score(result)
    if group == "Random":
        group += ", " + next(grade for least, grade in GRADES.items() if accuracy >= least)
    covered = (wrong & marked).sum() / max(wrong.sum(), 1)
    return group, case.name, flagged, bool(spread.findings), spread.doubt, accuracy, covered


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=24)
    parser.add_argument("--each", action="store_true", help="list every problem")
    args = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + args.count)
    joint = [seed for seed in seeds if KINDS[seed % len(KINDS)] in ("smooth", "sharp")][:8]
    tasks = [("Random", seed) for seed in seeds] + [("Radial", seed) for seed in seeds[:4]]
    tasks += [(group, seed) for group in ("6 views", WRONG_VALUES) for seed in joint]
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(judge, tasks))
    for one in found if args.each else ():
        print(*(f"{x:.3f}" if isinstance(x, float) else x for x in one), file=sys.stderr)
    heading("Problems", "Runs", "Warned", "By the repeats", "`doubt`", "Accuracy", "Marked")
    for group in (*(f"Random, {grade}" for grade in GRADES.values()), *GROUPS):
        if own := [rest for name, _, *rest in found if name == group]:
            warned, by_repeats, *figures = zip(*own, strict=True)
            medians = (f"{np.median(column):.2f}" for column in figures)
            row(group, len(own), sum(warned), sum(by_repeats), *medians)
