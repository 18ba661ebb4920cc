"""The default method on seeded random scans, beside a uniform map and the true one.

python benchmarks/scans.py [--count 14]

The uniform map is the best case for one: soft tissue throughout the true outline. Alarms are the
warnings of an absurd map, of stuck camera terms and of motion.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from bodies import FIRST_SEED, cached_body
from tables import heading, row

from spectjoint.assess.correction import Truth, uniform_map
from spectjoint.assess.plausibility import result_findings
from spectjoint.compiled import limited_to
from spectjoint.methods.scan.prepare import with_truncation
from spectjoint.methods.scan.problem import Photopeak, ScanProblem, ScanSettings, Window
from spectjoint.methods.scan.solver import Solver
from spectjoint.methods.scan.state import State


def solve(problem, settings=None):
    solver, state = Solver(problem, settings or ScanSettings()), State()
    while solver.share_done(state) < 1:
        state = solver.advance(state)
    return solver.result(state)


def problem_of(body):
    photopeak = Photopeak(*map(Window, body.counts, body.windows))
    values = body.soft_tissue * np.array([0, 0.26, 1])
    problem = ScanProblem(body.grid, body.camera, (photopeak,), values, body.soft_tissue)
    return with_truncation(problem)


def truth_of(body):
    scale = body.soft_tissue, body.grid, body.camera.row_height, body.camera.acquisition.angles
    return Truth(body.attenuation, body.source, *scale)


def measure(seed):
    with limited_to(1):
        body = cached_body(seed)
        problem, truth = problem_of(body), truth_of(body)
        uniform = uniform_map(body.attenuation, body.soft_tissue, body.grid.pixel)
        maps = None, uniform, body.attenuation
        found = [solve(replace(problem, known_attenuation=known)) for known in maps]
        alarms = result_findings(problem, found[0])
        if found[0].movements is not None:
            alarms.append("It moved.")
    results = [one.result for one in found]
    errors = [
        (truth.correction_error(r.attenuation), truth.source_error(r.source)) for r in results
    ]
    dice = truth.lung_dice(results[0].attenuation)
    part = found[0].anatomy.part if found[0].anatomy else ""
    return body.name, part, "" if np.isnan(dice) else f"{dice:.2f}", errors, alarms


def figures(errors):
    (a, f), (uniform_a, uniform_f), (_, true_f) = errors
    return f"{a:.3f} / {f:.3f}", f"{uniform_a:.3f} / {uniform_f:.3f}", f"{true_f:.3f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=14)
    args = parser.parse_args()
    heading("Scan", "Assumed", "Lung Dice", "Joint", "Uniform map", "True map: source error")
    every = []
    with ProcessPoolExecutor() as pool:
        seeds = range(FIRST_SEED, FIRST_SEED + args.count)
        for name, part, dice, errors, alarms in pool.map(measure, seeds):
            row(name, part, dice, *figures(errors))
            for alarm in alarms:
                print(f"{name}: {alarm}", file=sys.stderr)
            every.append(errors)
    row("Median", "", "", *figures(np.median(every, axis=0)))
