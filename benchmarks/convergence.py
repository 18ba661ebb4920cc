"""How far a scan's correction error moves if the solver goes on for three times as many rounds.

python benchmarks/convergence.py FOLDER ... [--set KEY=VALUE]

Scans and keys are as for reference.py. Only the rounds after the free map are counted.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from reference import keys_for, live_part, scans_in
from tables import heading, row

from spectjoint.assess.correction import Truth
from spectjoint.compiled import limited_to
from spectjoint.config.load import read_config
from spectjoint.inputs.preparation import prepare
from spectjoint.inputs.tasks import scan_task
from spectjoint.methods.scan.solver import Solver
from spectjoint.methods.scan.state import State
from spectjoint.physics.geometry import Grid


def measure(folder, settings):
    config = read_config(folder / "config.yaml", keys_for(folder, settings))
    task, stored = scan_task(prepare(config, ["reconstruct"])), np.load(folder / "truth.npz")
    camera, size = task.problem.camera, stored["source"].shape[-1]
    volumes = (stored[name].astype(np.float32) for name in ("attenuation", "source"))
    scale = Grid(size, size * task.problem.grid.pixel), camera.row_height, camera.acquisition.angles
    truth, live = (
        Truth(*volumes, float(stored["soft_tissue"]), *scale),
        live_part(task.geometry, size),
    )

    def go_on(state, settings):
        solver = Solver(task.problem, settings)
        while not state.converged and len(state.history) < settings.most_rounds:
            state = solver.advance(state)
        return state, truth.correction_error(solver.result(state).result.attenuation[live])

    with limited_to(1):
        state, first = go_on(State(), task.settings)
        rounds = len(state.history) - len(task.settings.tuning.schedule.ramp)
        longer = replace(task.settings, tolerance=1e-9, iterations=len(state.history) + 2 * rounds)
        return rounds, first, go_on(replace(state, converged=False), longer)[1]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    scans = scans_in(args.folders, args.set)
    heading("Scan", "Rounds", "Correction error", "After three times as many", "Change")
    with ProcessPoolExecutor() as pool:
        found = pool.map(partial(measure, settings=args.set), scans)
        for scan, (rounds, first, last) in zip(scans, found, strict=True):
            row(scan.name, rounds, f"{first:.3f}", f"{last:.3f}", f"{last - first:+.3f}")
