"""Measures the built-in adult's lengths on CTs, and prints them beside the adult's own.

python benchmarks/lengths.py CT.nii.gz ... [--scans FOLDER] [--set KEY=VALUE]

A length that a CT does not cover is left out of the mean. Lengths are cm. Scans are laid out as for
reference.py, with the name of their person's CT as `ct` in a bars.json. Each is solved with an
adult that has the lengths of the other people alone.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import nibabel
import numpy as np
from scans import solve
from scipy import ndimage
from tables import heading, row

from spectjoint.assess.correction import Truth
from spectjoint.compiled import limited_to
from spectjoint.config.load import read_config
from spectjoint.inputs.preparation import prepare
from spectjoint.inputs.tasks import scan_task
from spectjoint.methods.scan.anatomy.adult import Lengths

_ABOVE_DOME = 2.0  # cm: the section through the heart that most lengths are taken in
_HIPS_BELOW = 20.0  # cm under the dome, from where the hip bones are looked for


def measure(path):
    image = nibabel.as_closest_canonical(nibabel.load(path))
    voxel = float(image.header.get_zooms()[0]) / 10
    hounsfield = image.get_fdata()[::-1].T  # to the head, the front and the left
    solid = ndimage.binary_opening(hounsfield > -400, np.ones((1, 5, 5)))
    walls = ndimage.binary_propagation(solid, mask=hounsfield > -300)
    body = np.array([ndimage.binary_fill_holes(section) for section in walls])
    body = _largest(ndimage.binary_opening(body, np.ones((1, 9, 9))))
    parts, _ = ndimage.label(ndimage.binary_opening(body & (hounsfield < -500)))
    lungs = np.isin(parts, np.flatnonzero(np.bincount(parts.ravel())[1:] * voxel**3 > 80) + 1)
    lungs &= np.isin(parts, parts[np.nonzero(lungs)[0].max()]) | (lungs.sum() * voxel**3 > 2000)
    z, y, x = (voxel * axis for axis in np.indices(body.shape))
    x = x - x[body].mean()

    def floor(where, quantile):
        """Of the lungs, over the middle of one half of the chest."""
        floors = np.where(lungs & where & (abs(x) > 5) & (abs(x) < 10), z, np.inf).min(axis=0)
        found = floors[np.isfinite(floors)]
        return np.quantile(found, quantile) if len(found) else np.nan

    right, behind = floor(x < 0, 0.75), y < y[body].mean()  # the heart hides the left dome's front
    found = {"left_dome": floor(behind & (x < 0), 0.5) - floor(behind & (x > 0), 0.5)}
    if not lungs[0].any():
        found["recess"] = right - np.quantile(z[lungs], 0.001)
    if not lungs[-1].any():
        found["lung_height"] = np.quantile(z[lungs & (abs(x) > 2.5)], 0.999) - right
    if (level := round((right + _ABOVE_DOME) / voxel)) < len(body):
        found |= _in_section(body[level], lungs[level], x[0], y[0], voxel)
    if (hips := body & (hounsfield > 250) & (z < right - _HIPS_BELOW) & (abs(x) > 7)).sum() > 500:
        crest = np.quantile(z[hips], 0.995)
        found["crest"] = right - crest
        found["hip_half_width"] = np.quantile(abs(x[hips & (z > crest - 8)]), 0.99)
    return {name: float(value) for name, value in found.items() if np.isfinite(value)}


def _in_section(body, lungs, x, y, voxel):
    x, y = x - x[body].mean(), y - y[body].min() + voxel / 2
    depth, half_width = y[body].max() + voxel / 2, (np.ptp(x[body]) + voxel) / 2
    heart_rows = (y > 0.55 * depth) & (y < 0.75 * depth)
    behind_heart = lungs & (abs(x - 6) < 1) & (y < 0.6 * depth)
    return {
        "half_width": half_width,
        "depth": depth,
        "side_wall": half_width - (np.ptp(x[lungs]) + voxel) / 2,
        "back_wall": y[lungs].min() - voxel / 2,
        "front_wall": depth - y[lungs].max() - voxel / 2,
        "heart_right": -np.quantile(x[lungs & heart_rows & (x < 0)], 0.97),
        "behind_heart": behind_heart.sum() * voxel**2 / 2,
    }


def _largest(mask):
    parts, _ = ndimage.label(mask)
    return parts == np.bincount(parts.ravel())[1:].argmax() + 1


def mean_of(measured):
    names = [name for name in asdict(Lengths()) if any(name in own for own in measured)]
    means = {name: np.mean([own[name] for own in measured if name in own]) for name in names}
    return replace(Lengths(), **means)


def without_own(folder, measured, keys):
    """The scan's correction error."""
    own = json.loads((folder / "bars.json").read_text(encoding="utf-8"))["ct"]
    lengths = mean_of([one for name, one in measured.items() if name != own])
    task = scan_task(prepare(read_config(folder / "config.yaml", keys), ["reconstruct"]))
    tuning, stored, camera = (
        task.settings.tuning,
        np.load(folder / "truth.npz"),
        task.problem.camera,
    )
    tuning = replace(tuning, anatomy=replace(tuning.anatomy, lengths=lengths))
    with limited_to(1):
        found = solve(task.problem, replace(task.settings, tuning=tuning)).result
    volumes = (stored[name].astype(np.float32) for name in ("attenuation", "source"))
    scale = task.problem.grid, camera.row_height, camera.acquisition.angles
    return Truth(*volumes, float(stored["soft_tissue"]), *scale).correction_error(found.attenuation)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cts", nargs="+", type=Path)
    parser.add_argument("--scans", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    measured = {path.name.partition(".")[0]: measure(path) for path in args.cts}
    heading("Length", *measured, "Mean", "The adult's")
    mean = asdict(mean_of(list(measured.values())))
    for name, own in asdict(Lengths()).items():
        cells = (f"{one[name]:.1f}" if name in one else "" for one in measured.values())
        row(name, *cells, f"{mean[name]:.1f}", own)
    if args.scans:
        print()
        heading("Scan", "With the other people's lengths")
        scans = sorted(path.parent for path in args.scans.rglob("bars.json"))
        with ProcessPoolExecutor() as pool:
            errors = pool.map(partial(without_own, measured=measured, keys=args.set), scans)
            for scan, error in zip(scans, errors, strict=True):
                row(scan.name, f"{error:.3f}")
