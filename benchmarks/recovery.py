"""Recovery of hot spheres against the background's noise, for the default source and for OSEM.

python benchmarks/recovery.py

Recovery is the activity found within the spheres over the true one. Noise is the standard deviation
over the mean, in the background. OSEM has the true map, blur, scatter and its usual filter.
"""

import tempfile
from pathlib import Path

import numpy as np
import yaml
from scipy import ndimage
from tables import heading, row

import spectjoint

_SIZE, _WIDTH, _CONTRAST = 80, 38.4, 6
_SPHERES = {1.8: (6, 2, 1), 1.4: (-1, 6, -2), 1.1: (-6, 0, 2), 0.85: (0, -5, 0)}  # by radius
_OSEM = {"method": "mlem", "known_attenuation": "simulated"}


def solids():
    body = {"shape": "cylinder", "radii": [14.5, 10.5, 9], "density": 1, "source": 1}
    return [body] + [
        {"shape": "ellipsoid", "centre": list(at), "radii": [radius] * 3, "source": _CONTRAST}
        for radius, at in _SPHERES.items()
    ]


def figures(true, found):
    background = np.median(true[true > 0])
    share = np.clip((true / background - 1) / (_CONTRAST - 1), 0, 1)
    even = ndimage.distance_transform_edt(abs(true / background - 1) < 0.01) * _WIDTH / _SIZE > 1.5
    recovery = (found * share).sum() / (true * share).sum()
    return f"{recovery:.2f} at {found[even].std() / found[even].mean():.0%}"


def measure(counts, folder):
    path, cells = folder / "spheres.yaml", {}
    config = {
        "grid": {"size": _SIZE, "width": _WIDTH},
        "acquisition": {"angles": {"count": 60}},
        "noise": {"counts": counts},
        "simulate": {"phantom": "solids.yaml", "scan": {"rows": 44}},
        "output": {"figures": False},
    }
    (folder / "solids.yaml").write_text(yaml.safe_dump({"solids": solids()}))
    path.write_text(yaml.safe_dump(config))
    spectjoint.simulate(path, folder)

    def run(name, **keys):
        report = spectjoint.reconstruct(path, folder, {"reconstruct": keys})
        steps = "simulate", "reconstruct"
        cells[name] = figures(*(np.load(folder / step / "source.npy") for step in steps))
        return report

    eta = run("Default")["weights"]["eta"]
    run("`eta` / 3", eta=eta / 3)
    for iterations in (2, 4, 12):
        run(f"OSEM {iterations} × 10", **_OSEM, iterations=iterations, subsets=10)
    return cells


if __name__ == "__main__":
    for number, counts in enumerate((1e6, 1e7)):
        with tempfile.TemporaryDirectory() as scratch:
            cells = measure(counts, Path(scratch))
        if not number:
            heading("Counts", *cells)
        row(f"{counts / 1e6:.0f} million", *cells.values())
