"""How one head's counts compare with another's, pixel by pixel, at the seams where they meet.

A body's image changes smoothly with the angle, and a flaw of one head begins at once at a seam.
Around each seam, and in each pixel, this fits

    log counts = a straight line in the angle + a step for the head's own views
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Projections

_ANGLES = 3  # that are fitted on each side of a seam
_WIDEST_GAP = 15.0  # degrees between two views that meet
_BLUR = 1.0  # σ in cm
_FLOOD = 0.05  # the standard deviation of a step between two sound heads
_CURVATURE = 0.5  # the straight line's error, as a share of its change from view to view
_MEDIAN_DEVIATE = 0.6745  # the median size of a standard normal deviate


@dataclass(frozen=True)
class LogImage:
    """The logarithm of an image, or of a ratio of two, with its standard deviations."""

    values: Array
    deviations: Array

    @staticmethod
    def of(photons: Array, blur: float, pixel: tuple[float, float]) -> "LogImage":
        """Smooth counts along their last two axes. `blur` is a Gaussian's σ, in cm."""
        sigma = np.maximum(blur / np.array(pixel), 0.5)
        smooth = ndimage.gaussian_filter(photons, sigma, output=float, axes=(-2, -1))
        counted = 4 * np.pi * sigma.prod() * smooth + 1  # by the Gaussian; 1 keeps it finite
        return LogImage(np.log(counted), counted**-0.5)

    @staticmethod
    def mean_of(images: Sequence["LogImage"]) -> "LogImage":
        weights = np.array([image.deviations**-2 for image in images])
        values = np.average([image.values for image in images], axis=0, weights=weights)
        return LogImage(values, weights.sum(axis=0) ** -0.5)

    @property
    def scores(self) -> Array:
        """Return the values in standard deviations."""
        return np.asarray(self.values / self.deviations)


def seam_steps(
    photons: Projections,
    angles: Array,
    heads: Sequence[Array],
    head: int,
    pixel: tuple[float, float],
) -> list[LogImage]:
    """Return a head's response over its neighbour's, at each end of its arc that meets one.

    Each head is given by its views' indices. The step that most pixels share is the heads' gain,
    and is taken out.
    """
    own, others, steps = heads[head], [*heads[:head], *heads[head + 1 :]], []
    for end in own[[0, -1]] if others else ():
        turns = np.round((angles - angles[end] + 180) % 360 - 180, 1)
        gaps = [abs(turns[views]).min() for views in others]
        if min(gaps) <= _WIDEST_GAP:
            steps.append(_step(photons, turns, own, others[np.argmin(gaps)], pixel))
    return steps


def _step(
    photons: Projections, turns: Array, own: Array, other: Array, pixel: tuple[float, float]
) -> LogImage:
    images, design = [], []
    for is_own, views in ((1, own), (0, other)):
        for turn in sorted(np.unique(turns[views]), key=abs)[:_ANGLES]:
            images.append(photons[views[turns[views] == turn]].mean(axis=0))  # over rotations
            design.append((is_own, turn, 1))
    logs = LogImage.of(np.array(images), _BLUR, pixel)
    for_step, for_slope, _ = np.linalg.pinv(design)
    step, slope = np.tensordot([for_step, for_slope], logs.values, 1)
    spacing = np.ptp([turn for is_own, turn, _ in design if is_own]) / (_ANGLES - 1)
    # A hot organ's passing bends the line most at its crest, beside the steepest slopes.
    bend = _CURVATURE * spacing * ndimage.maximum_filter(abs(slope), 3)
    noise = np.tensordot(for_step**2, logs.deviations**2, 1)
    deviations = np.sqrt(noise + bend**2 + _FLOOD**2)

    def median(values: Array) -> float:
        return float(np.quantile(values, 0.5, weights=1 / deviations, method="inverted_cdf"))

    step -= median(step)
    # Views that differ all over, as after a movement or with wrong angles, say less of any pixel.
    misfit = median(abs(step) / deviations) / _MEDIAN_DEVIATE
    return LogImage(step, deviations * max(misfit, 1))
