"""What each term of the fast method is worth: takes them out one at a time.

    python benchmarks/ablation.py [TERM ...]

Each line gives object accuracy (median, worst tenth) and source error (the same), without the term
and with it, on the kind of problem that it is for. The seeds are clear of those that accuracy.py
reports on. Regions are switched off except in their own line, since they would hide the rest.
"""

import argparse
import functools
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from problems import KINDS, random_case, sparse_case, tangled_case
from tables import heading, row

from spectjoint.compiled import limited_to
from spectjoint.methods.slice import fast, strength
from spectjoint.methods.slice.fast import objective, recipes

RECIPES = "SHARP", "SMOOTH", "BODY", "KNOWN_SOURCE"


def seeds_of(*kinds):
    return [seed for seed in range(1000, 1400) if KINDS[seed % len(KINDS)] in kinds]


@functools.cache
def example(group, number):
    if group == "objects":
        own = seeds_of("smooth", "sharp", "mixed")
        case = random_case(own[number]) if number % 4 else sparse_case(1000 + number)
    elif group == "intricate":
        case = tangled_case(1000 + number) if number % 2 else nuts()[number // 2]
    else:
        case = random_case(seeds_of(group)[number])
    return case, case.problem()


@functools.cache
def nuts():
    cases = map(random_case, seeds_of("smooth", "sharp", "mixed"))
    return [case for case in cases if len(case.admissible) == 2 and len(case.sinogram) >= 20][:8]


def in_recipes(**fields):
    return [(recipes, name, replace(getattr(recipes, name), **fields)) for name in RECIPES]


def in_edges(**fields):
    return [
        (recipes, name, replace(old, attenuation=replace(old.attenuation, **fields), source=source))
        for name, old in ((name, getattr(recipes, name)) for name in RECIPES)
        for source in [replace(old.source, **fields)]
    ]


COUNTS = {"objects": 32, "intricate": 12, "body": 12, "known": 12}
LABELS = {
    "objects": "Objects",
    "intricate": "Nuts and tangles",
    "body": "Bodies",
    "known": "Known source",
}
# Its name in the docs, the problems, and the attributes to replace.
TERMS = {
    "regions": ("Regions", "objects", []),
    "steering": ("Steering", "objects", in_edges(floor=1.0)),
    "blur": ("Blur of the guide", "objects", in_edges(blur=0.0)),
    "late-alpha": ("α growing from 0", "objects", [(objective, "_FIRST_ALPHA_SHARE", 1)]),
    "light-start": (
        "Light weights at first",
        "objects",
        [(objective, name, 1) for name in ("_OPENING_SHARE", "_FIRST_SHARE")],
    ),
    "information": (
        "Weights that follow the data's information",
        "objects",
        [(strength, "_INFORMATION_POWER", 0)],
    ),
    "classes": (
        "Weights that follow the number of classes",
        "objects",
        [(strength, f"_{name}_GAPS_POWER", 0) for name in ("ALPHA", "LAMBDA")],
    ),
    "curvature": ("The source's Hessian", "objects", in_recipes(curvature=0.0)),
    "allowance": ("The smooth prior's allowance", "intricate", in_recipes(allowance=0.0)),
    "boundary": ("Lower λ for much boundary", "intricate", in_recipes(plain_boundary=None)),
    "lungs": ("Reward for lungs", "body", in_recipes(lung_reward=0.0)),
    "density": ("Activity per unit of density", "body", in_recipes(density_share=0.0)),
    "least-slope": ("Gentle slopes cost as their square", "body", in_edges(least_slope=0.1)),
    "spread": ("Directions for thin layers", "known", in_edges(tensor_blur=0.0)),
}


def measure(group, term, regions, number):
    case, problem = example(group, number)
    with limited_to(1), ExitStack() as stack:
        *_, changes = TERMS[term] if term else [()]
        for change in changes:
            stack.enter_context(patch.object(*change))
        return case.score(fast.solve(problem, fast.Settings(regions=regions)))


@functools.cache
def figures(pool, group, term=None, regions=False):
    one = functools.partial(measure, group, term, regions)
    accuracy, error = np.array(list(pool.map(one, range(COUNTS[group])))).T
    cell = "{:.3f}, {:.2f}".format(*np.quantile(accuracy, [0.5, 0.1]))
    return (
        cell + " / {:.3f}, {:.2f}".format(*np.quantile(error, [0.5, 0.9]))
        if group != "known"
        else cell
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("terms", nargs="*", metavar="TERM", help=", ".join(TERMS))
    heading("Term", "Problems", "Without it", "With it")
    with ProcessPoolExecutor() as pool:
        for term in parser.parse_args().terms or TERMS:
            name, group, changes = TERMS[term]
            without = figures(pool, group, term) if changes else figures(pool, group)
            whole = figures(pool, group) if changes else figures(pool, group, regions=True)
            row(name, LABELS[group], without, whole)
