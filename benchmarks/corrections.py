"""Joint recovery beside the usual attenuation corrections, on the same counts.

python benchmarks/corrections.py                         # the shipped chest
python benchmarks/corrections.py CONFIG A.npy F.npy      # other data, with its truth
"""

import sys
import tempfile

from harness import CONFIGS

import spectjoint

if __name__ == "__main__":
    config, *images = sys.argv[1:] or [CONFIGS / "chest.yaml"]
    common = {"evaluate.truth": dict(zip(("attenuation", "source"), images, strict=False))}
    known = images[0] if images else "simulated"
    ways = {
        "mlem, no correction": {"method": "mlem"},
        "mlem, uniform in the outline": {"method": "mlem", "support": "body"},
        "fast, joint": {"support": "body"},
        "mlem, true map": {"method": "mlem", "known_attenuation": known},
        "fast, true map": {"known_attenuation": known},
    }
    print("| Correction | Object accuracy | Source error | Activity ratio |")
    for name, keys in ways.items():
        with tempfile.TemporaryDirectory() as scratch:
            found = spectjoint.run(config, scratch, common | {"reconstruct": keys})["evaluate"][
                "metrics"
            ]
        figures = (found[key] for key in ("object_accuracy", "source_error", "activity_ratio"))
        print(f"| {name} | " + " | ".join(f"{x:.2f}" for x in figures) + " |")
