"""`calibrate` on simulated cylinders, and a chest's activity under each sensitivity found.

python benchmarks/calibration.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pydicom
import yaml
from harness import CONFIGS
from tables import heading, row

import spectjoint

_SENSITIVITY = 75


def scanned(folder, phantom):
    """The file, and the MBq in view, by the counts that its true source would give in air."""
    spectjoint.simulate(CONFIGS / "scan.yaml", folder, {"simulate.phantom": phantom})
    scan = folder / "simulate/scan.dcm"
    header = pydicom.dcmread(scan)
    counts = np.load(folder / "simulate/source.npy").sum() * header.PixelSpacing[1] / 10
    seconds = header.RotationInformationSequence[0].ActualFrameDuration / 1000
    return scan, counts / seconds / _SENSITIVITY


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scan, activity = scanned(folder, "chest-3d")
        report = spectjoint.reconstruct(scan, folder, {"data.sensitivity": _SENSITIVITY})
        chest = report["activity_mbq"] / activity
        heading("Cylinder's diameter", "Error of the sensitivity", "Of the chest's activity")
        for radius in (8, 11, 14):
            solid = {"shape": "cylinder", "radii": [radius, radius, 8], "density": 1, "source": 1}
            (phantom := folder / "cylinder.yaml").write_text(yaml.safe_dump({"solids": [solid]}))
            scan, activity = scanned(folder, str(phantom))
            line = [sys.executable, "-m", "spectjoint", "calibrate", scan, "-q", "-o", folder]
            printed = subprocess.check_output([*line, f"--activity={activity}"])
            ratio = yaml.safe_load(printed)["data"]["sensitivity"] / _SENSITIVITY
            row(f"{2 * radius} cm", f"{ratio - 1:+.1%}", f"{chest / ratio - 1:+.1%}")
