"""Whether fuller inner solves cure the stall of the algorithm as published, on a small grid.

python benchmarks/admm_stall.py
"""

import tempfile

from harness import CONFIGS
from tables import heading, row

import spectjoint

# The paper's first experiment, with α scaled for pixels three times as wide.
SMALL = {"grid.size": 64, "simulate.grid_size": 110, "reconstruct.alpha": 0.6}
RUNS = [  # aids, outer, ADMM and FISTA iterations, and the first attenuation
    (False, 40, 4, 4, 0),
    (False, 40, 15, 20, 0),
    (False, 40, 40, 100, 0),
    (False, 500, 4, 4, 0),
    (False, 500, 4, 4, 0.5),
    (False, 500, 4, 4, 1),
    (True, 500, 4, 4, 0),
]

if __name__ == "__main__":
    settings = "Aids", "Outer", "ADMM", "FISTA", "First a"
    heading(*settings, "Object accuracy", "Source error", "Multi-bang fraction")
    for aids, outer, admm, fista, first in RUNS:
        keys = {"aids": aids, "iterations": outer, "initial_attenuation": first}
        keys |= {"admm_iterations": admm, "source_iterations": admm, "inner_iterations": fista}
        overrides = SMALL | {f"reconstruct.{key}": value for key, value in keys.items()}
        with tempfile.TemporaryDirectory() as scratch:
            reports = spectjoint.run(CONFIGS / "paper/1-binary.yaml", scratch, overrides)
        found = reports["evaluate"]["metrics"]
        figures = [found[key] for key in ("object_accuracy", "source_error", "multibang_fraction")]
        row("On" if aids else "Off", outer, admm, fista, first, *(f"{x:.2f}" for x in figures))
