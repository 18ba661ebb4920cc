"""How far a scan's correction error moves with the Monte Carlo's seeds, and with the processor.

python benchmarks/steadiness.py FOLDER ...

Each folder has a config.yaml, and a truth.npz with `attenuation` and `source` on the scan's live
pixels. The last run has kernels for a generic processor, which round in another way.
"""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scans import solve
from tables import heading, row

from spectjoint.assess.correction import Truth
from spectjoint.compiled import limited_to
from spectjoint.config.load import read_config
from spectjoint.inputs.preparation import prepare
from spectjoint.inputs.tasks import scan_task
from spectjoint.methods.scan.model import body
from spectjoint.physics.geometry import Grid
from spectjoint.physics.scatter.transport import scatter_fields

_SEEDS = 0, 1000, 2000  # added to the usual ones


def correction_error(folder, added=0):
    task = scan_task(prepare(read_config(folder / "config.yaml"), ["reconstruct"]))
    problem, stored = task.problem, np.load(folder / "truth.npz")

    def reseeded(density, source, voxel, tally, photons, seed, beyond):
        return scatter_fields(density, source, voxel, tally, photons, seed + added, beyond)

    with limited_to(1), patch.object(body, "scatter_fields", reseeded):
        found = solve(problem, task.settings).result.attenuation
    attenuation, source = (stored[name].astype(np.float32) for name in ("attenuation", "source"))
    size, rows = source.shape[-1], task.geometry.margins.rows_within(len(found))
    live = slice((problem.grid.size - size) // 2, (problem.grid.size + size) // 2)
    grid, camera = Grid(size, size * problem.grid.pixel), problem.camera
    scale = problem.soft_tissue, grid, camera.row_height, camera.acquisition.angles
    return Truth(attenuation, source, *scale).correction_error(found[rows, live, live])


if __name__ == "__main__":
    folders, spawn = list(map(Path, sys.argv[1:])), multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(mp_context=spawn) as pool:
        runs = [pool.map(correction_error, folders, [seed] * len(folders)) for seed in _SEEDS]
        errors = [list(run) for run in runs]
    os.environ["NUMBA_CPU_NAME"] = "generic"
    with ProcessPoolExecutor(mp_context=spawn) as pool:
        errors.append(list(pool.map(correction_error, folders)))
    heading("Scan", "Three seeds", "Generic kernels", "Spread")
    for folder, (*seeds, generic) in zip(folders, np.transpose(errors), strict=True):
        spread = np.ptp([*seeds, generic])
        row(folder.name, ", ".join(f"{e:.3f}" for e in seeds), f"{generic:.3f}", f"{spread:.4f}")
