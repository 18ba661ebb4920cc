"""Estimated admissible values on seeded random objects of two or three classes.

python benchmarks/values.py [--count 12]
"""

import argparse
import itertools
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from problems import FIRST_SEED, random_case
from tables import heading, row

from spectjoint.compiled import limited_to
from spectjoint.methods.slice import fast, values


def measure(seed):
    case = random_case(seed)
    problem, true = case.problem(), np.array(case.admissible)
    with limited_to(1):
        found = values.estimate(problem, len(true), fast.Settings())
        own, given = (
            fast.solve(replace(problem, admissible=v), fast.Settings())
            for v in (found.values, true)
        )
    error, spread = (abs(v[1:] / true[1:]).max() for v in (found.values - true, found.spread))
    about = f"{case.name}: {len(true)} values, {len(case.sinogram)} views, noise {case.noise:g}"
    return about, error, spread, case.score(own)[1] / case.score(given)[1]


def suits(seed):
    case = random_case(seed)
    return case.kind not in ("body", "known") and len(case.admissible) <= 3


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=12)
    seeds = itertools.islice(filter(suits, itertools.count(FIRST_SEED)), parser.parse_args().count)
    heading(
        "Problem", "Worst value's error", "Its spread", "Source error, over that with true values"
    )
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(measure, seeds))
    for about, *figures in [*rows, ("Median", *np.median([one[1:] for one in rows], axis=0))]:
        row(about, *(f"{x:.2f}" for x in figures))
