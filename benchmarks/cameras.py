"""Random bodies through cameras with unlike heads, uneven floods and a background.

python benchmarks/cameras.py [--count 7] [--first 1000]

The flaws' sizes are drawn for each body. *Plain* neither evens the heads nor models the floods.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from bodies import FIRST_SEED, cached_body
from scans import problem_of, solve, truth_of
from tables import heading, row

from spectjoint.assess.plausibility import result_findings
from spectjoint.compiled import limited_to
from spectjoint.methods.scan.problem import ScanSettings
from spectjoint.methods.scan.tuning import USUAL
from spectjoint.physics.electronics import Heads
from spectjoint.physics.heads import head_gains


def flawed(body, rng):
    """With each view's head. Counts are thinned and added to, so their noise stays Poisson's."""
    gains = tuple(rng.uniform(0.94, 1.06, rng.integers(2, 5)))
    heads = Heads(tuple(gains / np.mean(gains)), flood=rng.uniform(0.005, 0.02))
    response = heads.recorded(np.ones(body.counts.shape), body.camera, int(rng.integers(1000)))
    kept = rng.binomial(body.counts.astype(int), response / response.max())
    room = rng.poisson(rng.uniform(0, 0.03) * kept[0].mean(), kept.shape)
    changed = {"counts": (kept + room).astype("f4"), "source": body.source / response.max()}
    return replace(body, **changed), heads.of_views(kept.shape[1])


def evened(body, heads):
    views = [np.flatnonzero(heads == head) for head in np.unique(heads)]
    angles = np.array(body.camera.acquisition.angles)
    gains = np.array([head_gains(c.sum(axis=(1, 2)), angles, views) for c in body.counts], "f4")
    return replace(body, counts=body.counts / gains[:, heads, None, None])


def measure(seed):
    sound = cached_body(seed)
    body, heads = flawed(sound, np.random.default_rng([31, seed]))
    no_floods = ScanSettings(tuning=replace(USUAL, floods=replace(USUAL.floods, share=0)))
    even = replace(problem_of(evened(body, heads)), heads=heads)
    runs = [
        (sound, problem_of(sound), None),
        (body, problem_of(body), no_floods),
        (body, even, no_floods),
        (body, even, None),
    ]
    errors = []
    with limited_to(1):
        for own, problem, settings in runs:
            found, truth = solve(problem, settings), truth_of(own)
            attenuation, source = found.result.attenuation, found.result.source
            errors.append((truth.correction_error(attenuation), truth.source_error(source)))
    return body.name, errors, result_findings(even, found)


def figures(errors):
    return [f"{correction:.3f} / {source:.3f}" for correction, source in errors]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=7)
    parser.add_argument("--first", type=int, default=FIRST_SEED)
    args = parser.parse_args()
    heading("Scan", "A sound camera", "Plain", "Even heads", "And floods: the default")
    every = []
    with ProcessPoolExecutor() as pool:
        for name, errors, alarms in pool.map(measure, range(args.first, args.first + args.count)):
            row(name, *figures(errors))
            every.append(errors)
            for alarm in alarms:
                print(f"{name}: {alarm}", file=sys.stderr)
    row("Mean", *figures(np.mean(every, axis=0)))
