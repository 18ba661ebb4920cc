"""Joint recovery beside the usual attenuation corrections, on the same counts.

python benchmarks/corrections.py                         # the shipped chest
python benchmarks/corrections.py CONFIG A.npy F.npy      # other data, with its truth
"""

import sys
import tempfile

from harness import CONFIGS
from tables import heading, row

import spectjoint

if __name__ == "__main__":
    config, *images = sys.argv[1:] or [CONFIGS / "chest.yaml"]
    common = {"evaluate.truth": dict(zip(("attenuation", "source"), images, strict=False))}
    known = images[0] if images else "simulated"
    ways = {
        "None (`mlem`)": {"method": "mlem"},
        "Uniform in the outline (`mlem`)": {"method": "mlem", "support": "body"},
        "**Joint (`fast`)**": {"support": "body"},
        "True map (`mlem`)": {"method": "mlem", "known_attenuation": known},
        "True map (`fast`)": {"known_attenuation": known},
    }
    heading("Correction", "Object accuracy", "Source error", "Activity ratio")
    for name, keys in ways.items():
        with tempfile.TemporaryDirectory() as scratch:
            found = spectjoint.run(config, scratch, common | {"reconstruct": keys})["evaluate"][
                "metrics"
            ]
        figures = (found[key] for key in ("object_accuracy", "source_error", "activity_ratio"))
        row(name, *(f"{x:.2f}" for x in figures))
