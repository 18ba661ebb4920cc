"""Whether a scan with a scatter window needs its own, lower weight on activity in air.

python benchmarks/air.py [--count 14]

Each line gives the correction error with that weight, and with the one that a single window gets.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from bodies import FIRST_SEED, cached_body
from scans import problem_of, solve, truth_of
from tables import heading, row

from spectjoint.compiled import limited_to
from spectjoint.methods.scan.problem import ScanSettings
from spectjoint.methods.scan.tuning import USUAL


def measure(seed):
    body, errors = cached_body(seed), []
    if len(body.windows) == 1:
        return None
    usual = USUAL.penalties
    for air in (usual.two_windows.air, usual.one_window.air):
        penalties = replace(usual, two_windows=replace(usual.two_windows, air=air))
        settings = ScanSettings(tuning=replace(USUAL, penalties=penalties))
        with limited_to(1):
            found = solve(problem_of(body), settings).result
            errors.append(truth_of(body).correction_error(found.attenuation))
    return body.name, *errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=14)
    seeds, table = range(FIRST_SEED, FIRST_SEED + parser.parse_args().count), []
    heading("Scan", "Its own weight", "One window's")
    with ProcessPoolExecutor() as pool:
        for name, own, other in filter(None, pool.map(measure, seeds)):
            row(name, f"{own:.3f}", f"{other:.3f}")
            table.append((own, other))
    row("Mean", *(f"{error:.3f}" for error in np.mean(table, axis=0)))
