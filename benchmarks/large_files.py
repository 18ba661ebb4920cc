"""Time and peak memory of reading a CT of 512 × 512 × 1,000, and labels on its grid.

python benchmarks/large_files.py

Each row is `spectjoint check`, which reads all that a run reads, and makes the CT's template.
The last two are pynrrd alone, reading the CT at once.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import nibabel
import nrrd
import numpy as np
from harness import CONFIGS, command
from tables import heading, row

_SHAPE, _STEPS, _CORNER = (512, 512, 1000), np.array([0.98, 0.98, 1.0]), np.array([-250, -250, 300])
_MASKS = 117  # as many as TotalSegmentator writes
_CTS = [(kind, suffix) for kind in ("int16", "float32") for suffix in ("nii.gz", "nrrd")]


def save(path, values):
    if path.suffix == ".nrrd":
        header = {"space": "RAS", "space directions": np.diag(_STEPS), "space origin": _CORNER}
        nrrd.write(str(path), values, header, compression_level=1)
    else:
        affine = nibabel.affines.from_matvec(np.diag(_STEPS), _CORNER)
        nibabel.save(nibabel.Nifti1Image(values, affine), path)


def write_files(folder):
    """The volumes are blocks of 15 × 10 × 7 cm, and the whole body."""
    x, y = np.indices(_SHAPE[:2]) - 255.5
    inside, rng = np.hypot(x / 180, y / 120) < 1, np.random.default_rng(0)
    image = np.where(inside, rng.normal(20, 3, inside.shape).round(), -1000)
    for kind, suffix in _CTS:
        save(folder / f"{kind}.{suffix}", np.tile(image.astype(kind).T, (_SHAPE[2], 1, 1)).T)
    labels = np.tile(inside.astype(np.uint8).T, (_SHAPE[2], 1, 1)).T
    (folder / "masks").mkdir()
    save(folder / "masks/1.nii.gz", labels)
    for label, place in zip(range(2, _MASKS + 1), np.ndindex(13, 3, 3), strict=False):
        sides = (150, 100, 70)
        box = tuple(
            slice(20 + n * s, 20 + (n + 1) * s) for n, s in zip(place[::-1], sides, strict=True)
        )
        mask = np.zeros(_SHAPE, np.uint8, order="F")
        mask[box], labels[box] = 1, label
        save(folder / f"masks/{label}.nii.gz", mask)
    save(folder / "labels.nii.gz", labels)


def measure(name, *arguments):
    child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    seconds = usage.ru_utime + usage.ru_stime
    row(name, f"{seconds:.0f} s", f"{usage.ru_maxrss * 1024 / 1e6:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # In a process of its own, since a child's peak starts from its parent's.
        with multiprocessing.Pool(1) as pool:
            pool.apply(write_files, [folder])
        small = "--set=acquisition.angles.count=12", "--set=simulate.scan.rows=8"
        command("simulate", CONFIGS / "scan.yaml", "-o", folder, *small)
        check = "-m", "spectjoint", "check", folder / "simulate/scan.dcm"
        heading("Read", "Processor time", "Peak memory")
        for kind, suffix in _CTS:
            ct = f"--set=reconstruct.earlier_ct={folder}/{kind}.{suffix}"
            measure(f"CT, {kind}, .{suffix}", *check, ct)
        for vois in ("labels.nii.gz", "masks"):
            measure(f"CT and {vois}", *check, ct, f"--set=evaluate.vois={folder / vois}")
        for kind in ("int16", "float32"):
            script = "import nrrd, sys; nrrd.read(sys.argv[1])"
            measure(f"pynrrd, {kind}", "-c", script, folder / f"{kind}.nrrd")
