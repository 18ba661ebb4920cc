"""Tries the usual mistakes in a geometry, and names the one whose mending fits clearly better."""

from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess.trial import Trial
from spectjoint.physics.geometry import Acquisition
from spectjoint.physics.noise import gaussian_sigma

_CLEARLY_BETTER = 0.6  # ratio of the trials' misfits
_FEWEST_VIEWS = 8
_BLANK, _DEAD, _TRUNCATED = 0.02, 0.3, 0.25  # shares of the usual level
_NOISE_SIGMAS = 5
_MOST_LISTED = 6
TRUNCATED = (
    "The counts do not fall to zero at the detector's edges: the views are truncated, or have a "
    "high background. The outline and the activity will be wrong. Give a mask or a known map, on "
    "a grid.width that holds the whole body."
)


@dataclass(frozen=True)
class Stated:
    """A sinogram's geometry as it was given."""

    rays: Acquisition
    attenuation: float | None  # of the object's bulk
    # For a scanner's file, the angles if each head turned the other way.
    other_direction: tuple[float, ...] | None = None


def check(sinogram: Array, stated: Stated) -> list[str]:
    if len(sinogram) < _FEWEST_VIEWS or sinogram.shape[1] < 16 or sinogram.sum() <= 0:
        return []
    defects = _defects(sinogram)
    if defects and sinogram.shape[0] == sinogram.shape[1] and not _defects(sinogram.T):
        return _mistakes(sinogram, stated) or defects
    return defects or _mistakes(sinogram, stated)


def _listed(indices: Array) -> str:
    shown = ", ".join(map(str, indices[:_MOST_LISTED]))
    return f"{shown}, ..." if len(indices) > _MOST_LISTED else shown


def _defects(sinogram: Array) -> list[str]:
    """Faults of the data itself, under which no geometry would fit."""
    (views, bins), warnings = sinogram.shape, []
    noise, totals = _NOISE_SIGMAS * gaussian_sigma(sinogram), sinogram.sum(axis=1)
    usual = np.quantile(totals, 0.75)
    if len(blank := np.flatnonzero((totals < _BLANK * usual) & (usual > noise * bins**0.5))):
        warnings.append(
            f"Views {_listed(blank)} are blank, and are taken as measured zeros. "
            "Remove them and their angles, or check the file."
        )
    means = sinogram.mean(axis=0)
    # The lesser of the two sides, each over two bins, so that a pair of dead bins shows too.
    sides = np.maximum(means[:-1], means[1:])
    beside = np.minimum(sides[:-3], sides[3:])
    dead = (means[2:-2] < _DEAD * beside) & (beside > max(noise / views**0.5, 0.1 * means.max()))
    if dead.any():
        warnings.append(
            f"Bins {_listed(2 + np.flatnonzero(dead))} are dead: they are dark in every view, "
            "which draws a ring. Interpolate over them."
        )
    level = np.median(sinogram[sinogram >= sinogram.mean()])
    edges = np.maximum(sinogram[:, :2].mean(axis=1), sinogram[:, -2:].mean(axis=1))
    if (edges > max(_TRUNCATED * level, noise)).mean() > 0.1:
        warnings.append(TRUNCATED)
    return warnings


def _mistakes(sinogram: Array, stated: Stated) -> list[str]:
    rays, scanner = stated.rays, stated.other_direction is not None
    trial, angles = Trial(sinogram, rays, stated.attenuation), np.array(rays.angles)
    turned = np.unwrap(angles, period=360) - angles[0]
    keys = "Check data.direction and data.reverse_bins" if scanner else "Negate acquisition.angles"
    given = trial.misfit()
    others = {
        f"the other direction of rotation, or order of the bins. {keys}": trial.misfit(
            angles=-angles
        )
    }
    if scanner and np.ptp((angles + stated.other_direction + 0.5 - 2 * angles[0]) % 360) > 1:
        advice = "each head turning in the other direction. Set data.direction"
        others[advice] = trial.misfit(angles=np.array(stated.other_direction))
    factor = 0.5 if np.ptp(turned) > 270 else 2
    advice = f"angles that span {factor:g} times the arc. Check acquisition.angles"
    others[advice] = trial.misfit(angles=angles[0] + factor * turned)
    if not scanner and sinogram.shape[0] == sinogram.shape[1]:
        advice = "its axes transposed. Change data.transpose"
        others[advice] = Trial(sinogram.T, rays, stated.attenuation).misfit()
    if min(trial.misfit(rays.offset + side * trial.bin_width / 2) for side in (-1, 1)) < given:
        offset = trial.best_offset()
        if abs(offset - rays.offset) > rays.bin_width / 2:
            advice = (
                f"another centre of rotation. Set acquisition.offset to {offset:.3g}, or to auto"
            )
            others[advice] = trial.misfit(offset)
    best = min(others, key=lambda name: others[name])
    if others[best] >= _CLEARLY_BETTER * given:
        return []
    return [
        f"The data fits {min(given / max(others[best], 1e-30), 999):.3g} times better with {best}."
    ]
