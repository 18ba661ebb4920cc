"""Joint recovery beside the usual attenuation corrections, on the same counts.

python benchmarks/corrections.py                         # the shipped chest
python benchmarks/corrections.py CONFIG A.npy F.npy      # and other data, with its truth
"""

import sys
import tempfile
from pathlib import Path

from harness import CONFIGS
from tables import heading, row

import spectjoint


def figures(config, *images):
    """For each correction, its object accuracy, source error and activity ratio."""
    truth = dict(zip(("attenuation", "source"), images, strict=False))
    known = images[0] if images else "simulated"
    ways = {
        "None (`mlem`)": {"method": "mlem"},
        "Uniform in the outline (`mlem`)": {"method": "mlem", "support": "body"},
        "**Joint (`fast`)**": {"support": "body"},
        "True map (`mlem`)": {"method": "mlem", "known_attenuation": known},
        "True map (`fast`)": {"known_attenuation": known},
    }
    cells = {}
    for name, keys in ways.items():
        with tempfile.TemporaryDirectory() as scratch:
            reports = spectjoint.run(
                config, scratch, {"evaluate.truth": truth, "reconstruct": keys}
            )
        found = reports["evaluate"]["metrics"]
        accuracy = f"{found['object_accuracy']:.2f}" if "support" in keys else ""
        cells[name] = accuracy, f"{found['source_error']:.2f}", f"{found['activity_ratio']:.2f}"
    return cells


if __name__ == "__main__":
    cases = {"Chest": figures(CONFIGS / "chest.yaml")}
    if sys.argv[1:]:
        cases[Path(sys.argv[1]).resolve().parent.name.capitalize()] = figures(*sys.argv[1:])
    columns = [(f"{case}: accuracy", "Source error", "Activity ratio") for case in cases]
    heading("Correction", *(name for names in columns for name in names))
    for way in cases["Chest"]:
        row(way, *(cell for cells in cases.values() for cell in cells[way]))
