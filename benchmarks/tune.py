"""Fits one recipe of the fast method by stochastic search, and prints it.

    python benchmarks/tune.py SMOOTH --minutes 10

Pairs of opposite random changes are tried on one random problem each. The problems' seeds are
clear of those that accuracy.py and doubt.py report on.
"""

import argparse
import dataclasses
import functools
import time
from collections.abc import Iterator

import numpy as np
from problems import KINDS, random_case

from spectjoint.compiled import limited_to
from spectjoint.methods import fast
from spectjoint.methods.fast import recipes

TRAINED_ON = {
    "SMOOTH": ("smooth",),
    "SHARP": ("sharp", "mixed"),
    "BODY": ("body",),
    "KNOWN_SOURCE": ("known",),
}
PAIRS, PROBE, RATE = 10, 0.3, 0.13


def numbers(value, path=()) -> Iterator[tuple[tuple[str, ...], float]]:
    if isinstance(value, recipes.Ramp):
        names = value._fields
    elif dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
    else:
        yield from [(path, value)] if not isinstance(value, str) and value > 0 else []
        return
    for name in names:
        yield from numbers(getattr(value, name), (*path, name))


def replaced(value, path, number):
    if not path:
        return number
    change = {path[0]: replaced(getattr(value, path[0]), path[1:], number)}
    return (
        value._replace(**change)
        if isinstance(value, tuple)
        else dataclasses.replace(value, **change)
    )


def is_free(path, name) -> bool:
    """Final shares stay 1, so that α, λ and η mean what they say."""
    if path[-2:] in (("share", "end"), ("multibang", "end")) or path[0] == "handicap":
        return False
    if path[0] == "strength":  # SMOOTH and SHARP share theirs
        return name in ("BODY", "KNOWN_SOURCE")
    return name != "KNOWN_SOURCE" or path[0] in ("attenuation", "multibang", "contrast")


@functools.cache
def example(seed):
    case = random_case(seed)
    return case, case.problem()


def loss(recipe, seed) -> float:
    case, problem = example(seed)
    run = fast.Run(problem, recipe, fast.Settings(iterations=18))
    run.draft()
    run.refine(lambda: None)
    run.finish()
    accuracy, error = case.score(run.result())
    return float(np.sqrt(1.005 - accuracy) + np.sqrt(error))


def tune(name, start, seconds, seed):
    paths, values = zip(*((p, v) for p, v in numbers(start) if is_free(p, name)), strict=True)
    gentle = {"power", "temper", "blur", "density", "intricacy"}
    reach = np.array([0.5 if gentle & set(path) else 1.0 for path in paths])
    seeds = [s for s in range(1000, 1480) if KINDS[s % len(KINDS)] in TRAINED_ON[name]]
    rng, began = np.random.default_rng(seed), time.monotonic()

    def build(logs):
        recipe = start
        for path, value in zip(paths, np.exp(logs), strict=True):
            value = min(value, 0.95) if path[-1] in ("density", "floor") else value
            recipe = replaced(recipe, path, float(f"{value:.2g}"))
        return recipe

    logs = average = np.log(values)
    while (done := (time.monotonic() - began) / seconds) < 1:
        for _ in range(PAIRS):
            change, problem = rng.choice([-1, 1], len(logs)) * reach, int(rng.choice(seeds))
            up, down = (loss(build(logs + sign * PROBE * change), problem) for sign in (1, -1))
            logs = (
                logs - RATE * (1 - 0.7 * done) * np.tanh((up - down) / 0.12) * change / PAIRS**0.5
            )
        average = average + 0.15 * (logs - average)
    return build(average)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recipe", choices=TRAINED_ON)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    with limited_to(1):
        print(tune(args.recipe, getattr(recipes, args.recipe), 60 * args.minutes, args.seed))
