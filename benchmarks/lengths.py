"""Measures the built-in adult's lengths on bodies, and prints them beside the adult's own.

python benchmarks/lengths.py BODY ... [--held BODY ...]

A body is a CT as NIfTI, or the truth.npz of a scan (see reference.py). Bodies that were imaged in a
deep, held breath go after --held: their diaphragm is taken to lie 2.5 cm higher when they breathe
freely, and their lungs' density is left out. A length that a body does not cover is left out too.
Lengths are cm.
"""

import argparse
from dataclasses import asdict
from pathlib import Path

import nibabel
import numpy as np
from scipy import ndimage
from tables import heading, row

from spectjoint.methods.scan.anatomy.adult import BUILDS, LUNG_DENSITY

_VOXEL = 0.48
_ABOVE_DOME = 2.0  # cm: the section through the heart that most lengths are taken in
_HIPS_BELOW = 20.0  # cm under the dome, from where the hip bones are looked for
_BREATH = 2.5  # cm by which a held breath lowers the diaphragm


def hounsfield_of(path):
    """On cubes of _VOXEL, along axes that run to the head, the front and the left."""
    if path.suffix == ".npz":
        stored = np.load(path)
        density = stored["attenuation"].astype("f4") / stored["soft_tissue"]
        values, voxel = 1000 * (density[::-1, ::-1] - 1), float(stored["pixel"])
    else:
        image = nibabel.as_closest_canonical(nibabel.load(path))
        values, voxel = image.get_fdata()[::-1].T, float(image.header.get_zooms()[0]) / 10
    return ndimage.zoom(values, voxel / _VOXEL, order=1)


def measure(path, is_held):
    hounsfield, voxel, breath = hounsfield_of(path), _VOXEL, _BREATH * is_held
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
    if not is_held and (cores := ndimage.binary_erosion(lungs)).any():
        found["lung_density"] = 1 + hounsfield[cores].mean() / 1000
    if not lungs[0].any():
        found["recess"] = right - np.quantile(z[lungs], 0.001)
    right += breath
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bodies", nargs="+", type=Path)
    parser.add_argument("--held", nargs="+", type=Path, default=[])
    args = parser.parse_args()
    measured = [measure(path, path in args.held) for path in (*args.bodies, *args.held)]
    heading("Length", "Bodies", "Mean", "Standard deviation", "Usual build", "Lean", "Heavy")
    for name in asdict(BUILDS[0]):
        if values := [one[name] for one in measured if name in one]:
            figures = np.mean(values), np.std(values), *(getattr(own, name) for own in BUILDS)
            row(name, len(values), *(f"{figure:.2f}" for figure in figures))
    if values := [one["lung_density"] for one in measured if "lung_density" in one]:
        figures = np.mean(values), np.std(values), *[LUNG_DENSITY] * len(BUILDS)
        row("lung_density", len(values), *(f"{figure:.2f}" for figure in figures))
