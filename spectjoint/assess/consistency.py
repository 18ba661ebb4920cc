"""Tries the usual mistakes in a geometry, and names the one whose mending fits clearly better."""

from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess.trial import Trial
from spectjoint.findings import Code, Finding
from spectjoint.physics.geometry import Acquisition
from spectjoint.physics.noise import gaussian_sigma
from spectjoint.physics.truncation import is_truncated

_CLEARLY_BETTER = 0.6  # ratio of the trials' misfits
_FEWEST_VIEWS, _FEWEST_BINS = 8, 16
_BLANK, _DEAD = 0.02, 0.3  # shares of the usual level
_NOISE_SIGMAS = 5
_MOST_LISTED = 6


@dataclass(frozen=True)
class Stated:
    """A sinogram's geometry as it was given."""

    rays: Acquisition
    attenuation: float | None  # of the object's bulk
    # For a scanner's file, the angles if each head turned the other way.
    other_direction: tuple[float, ...] | None = None


def _can_be_judged(sinogram: Array) -> bool:
    views, bins = sinogram.shape
    return views >= _FEWEST_VIEWS and bins >= _FEWEST_BINS and sinogram.sum() > 0


def is_cut_off(sinogram: Array) -> bool:
    """Tell whether data that is solved slice by slice is truncated beyond doubt."""
    if not _can_be_judged(sinogram):
        return False
    return is_truncated(sinogram, _NOISE_SIGMAS * gaussian_sigma(sinogram))


def check(sinogram: Array, stated: Stated) -> list[Finding]:
    """Return findings about a sinogram's defects, or else about its stated geometry."""
    if not _can_be_judged(sinogram):
        return []
    defects = _defects(sinogram)
    if defects and sinogram.shape[0] == sinogram.shape[1] and not _defects(sinogram.T):
        return _mistakes(sinogram, stated) or defects
    return defects or _mistakes(sinogram, stated)


def turns_the_other_way(sinogram: Array, stated: Stated) -> bool:
    """Tell whether that fits better for each head, where it is no mere mirror image of the body."""
    if not (_can_be_judged(sinogram) and _other_direction_differs(stated)):
        return False
    trial = Trial(sinogram, stated.rays, stated.attenuation)
    return trial.misfit(angles=np.array(stated.other_direction)) < trial.misfit()


def _other_direction_differs(stated: Stated) -> bool:
    """Tell whether the other direction is more than the angles negated, as with unopposed heads."""
    if stated.other_direction is None:
        return False
    angles = np.array(stated.rays.angles)
    return bool(np.ptp((angles + stated.other_direction + 0.5 - 2 * angles[0]) % 360) > 1)


def _listed(indices: Array) -> str:
    shown = ", ".join(map(str, indices[:_MOST_LISTED]))
    return f"{shown}, ..." if len(indices) > _MOST_LISTED else shown


def _defects(sinogram: Array) -> list[Finding]:
    """Find faults of the data itself, under which no geometry would fit."""
    (views, bins), findings = sinogram.shape, []
    noise, totals = _NOISE_SIGMAS * gaussian_sigma(sinogram), sinogram.sum(axis=1)
    usual = np.quantile(totals, 0.75)
    if len(blank := np.flatnonzero((totals < _BLANK * usual) & (usual > noise * bins**0.5))):
        findings.append(
            Finding(
                Code.BLANK_VIEWS,
                "Views {views} are blank, and are taken as measured zeros, which draws streaks "
                "and lowers the activity. Remove them and their angles, or check the file.",
                views=_listed(blank),
            )
        )
    means = sinogram.mean(axis=0)
    # The lesser of the two sides, each over two bins, so that a pair of dead bins shows too.
    sides = np.maximum(means[:-1], means[1:])
    beside = np.minimum(sides[:-3], sides[3:])
    dead = (means[2:-2] < _DEAD * beside) & (beside > max(noise / views**0.5, 0.1 * means.max()))
    if dead.any():
        findings.append(
            Finding(
                Code.DEAD_BINS,
                "Bins {bins} are dead: they are dark in every view, which draws a ring in the "
                "images. Interpolate over those bins, and run again.",
                bins=_listed(2 + np.flatnonzero(dead)),
            )
        )
    return findings


def _mistakes(sinogram: Array, stated: Stated) -> list[Finding]:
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
    if _other_direction_differs(stated):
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
        Finding(
            Code.GEOMETRY,
            "The stated geometry seems to be wrong, which would blur, distort or mirror the "
            "images. The data fits {ratio:.3g} times better with {change}.",
            ratio=min(given / max(others[best], 1e-30), 999),
            change=best,
        )
    ]
