"""How much of a sphere's activity `activity_mbq` and `recovered_mbq` hold, by its size; and `max`.

python benchmarks/spill.py [--counts 5e6] [--seed 0]

The spheres are six times as hot as their trunk. The true map is given.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import yaml
from tables import heading, row

import spectjoint
from spectjoint.physics.geometry import Geometry
from spectjoint.steps.reconstruct.volume_files import concentration_unit

_CONTRAST, _SENSITIVITY, _SECONDS = 6, 90, 20
_SPHERES = {2.5: (7, 1, 1), 1.8: (-1, 5, -2), 1.25: (-8, 0, 2), 0.85: (0, -5, 0), 0.6: (-5, -4, -4)}
_COLUMNS = ("activity_mbq", "recovered_mbq", "recovered_low_mbq", "recovered_high_mbq")


def measure(counts, seed, method, folder):
    """Yield each sphere's columns, over their true values."""
    solids = [{"shape": "cylinder", "radii": [14.5, 10.5, 9], "density": 1, "source": 1}]
    solids += [
        {"shape": "ellipsoid", "centre": list(at), "radii": [radius] * 3, "source": _CONTRAST}
        for radius, at in _SPHERES.items()
    ]
    vois = [
        {"centre_mm": [10 * x, -10 * y, 10 * z], "radius_mm": 10 * r}
        for r, (x, y, z) in _SPHERES.items()
    ]
    config = {
        "grid": {"size": 80, "width": 38.4},
        "acquisition": {"angles": {"count": 60}},
        "noise": {"counts": counts, "seed": seed},
        "data": {"sensitivity": _SENSITIVITY},
        "simulate": {"phantom": "solids.yaml", "scan": {"rows": 44}},
        "reconstruct": {"method": method, "known_attenuation": "simulated"},
        "evaluate": {"vois": vois},
        "output": {"figures": False},
    }
    (folder / "solids.yaml").write_text(yaml.safe_dump({"solids": solids}))
    (folder / "c.yaml").write_text(yaml.safe_dump(config))
    report = spectjoint.run(folder / "c.yaml", folder)["evaluate"]
    unit = concentration_unit(Geometry.from_fields(report["geometry"]), _SENSITIVITY * _SECONDS)
    true = np.load(folder / "simulate" / "source.npy").max()
    for voi in report["vois"]:
        whole = true * unit * voi["volume_ml"] / 1e6
        yield {name: voi[name] / whole for name in _COLUMNS if name in voi} | {
            "max": voi["max"] / true
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=float, default=5e6)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    heading("Method", "Column", *(f"{20 * radius:.0f} mm" for radius in _SPHERES))
    for method in ("fast", "mlem"):
        with tempfile.TemporaryDirectory() as scratch:
            spheres = list(measure(args.counts, args.seed, method, Path(scratch)))
        for name in (*_COLUMNS, "max"):
            cells = (f"{sphere[name]:.2f}" if name in sphere else "empty" for sphere in spheres)
            row(f"`{method}`", f"`{name}`", *cells)
