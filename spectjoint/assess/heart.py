"""Finds a left ventricle in a source, by fitting a wall to each bright, hollow ball in turn."""

from dataclasses import replace
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess.hollow_balls import Coarse, clearest, hollow_balls
from spectjoint.assess.ventricle import USUAL_AXIS, Fit, Image, Ventricle, fitted

_SCALES = 1.0, 0.6  # of the search: for most adults' ventricles, and for small ones
_RADII = 3.15, 1.9  # cm; likewise, of the walls that are tried at a given centre
_SETTLED = 1.0  # cm; a wall that ends further from its start is begun again from there
_OVERLAP = 7.0  # cm; two ventricles that lay closer could not both be there
_MOST_LOST = 0.1  # of the explained share, by given values that still follow the wall
_LEAST_EXPLAINED = 0.85
_LEAST_RIDGES = 0.5  # the share of the wall that stands out; a few ribs can make up less
_LEAST_LENGTH = 1.2  # of the spheroid, over its width
_LEAST_RADIUS = 1.2  # cm; a smaller wall can be fitted to any hot spot


def find_ventricle(image: Image, given: dict[str, Any]) -> Fit | None:
    """Fit the clearest ball that is a ventricle. The `given` fields of `Ventricle` stay.

    Where any are given, the fit's `unaided` has the ventricle that the image shows without them.
    """
    starts = _starts(image, given.get("centre"))
    unaided = _first_ventricle(image, starts, {})
    if unaided and not given:
        return unaided
    if unaided and _overlap(unaided.ventricle.centre, given.get("centre")):
        # The axis is held too, since a fit would turn it to make up for a centre that is off.
        # The base is set afterwards: it says where to stop reading, not where the wall ends.
        placed = {name: value for name, value in given.items() if name != "base"}
        start = replace(unaided.ventricle, **placed)
        fit = fitted(image, start, {*placed, "axis"}) if placed else unaided
        return replace(fit, ventricle=replace(fit.ventricle, **given), unaided=unaided)
    if "centre" in given:
        fits = (_best_fit(image, given["centre"], radius, given) for radius in _RADII)
        return replace(max(fits, key=_merit), unaided=unaided)
    return _first_ventricle(image, starts, given) if given else None


def contradicts_image(fit: Fit) -> bool:
    """Tell whether the given values miss the wall of a clear ventricle at that same place."""
    if fit.unaided is None or not _overlap(fit.unaided.ventricle.centre, fit.ventricle.centre):
        return False
    return not is_a_ventricle(fit) or fit.explained < fit.unaided.explained - _MOST_LOST


def _overlap(place: Array, other: Array | None) -> bool:
    """Tell whether ventricles at both places would overlap. None stands for any place."""
    return other is None or bool(np.linalg.norm(place - other) < _OVERLAP)


def _starts(image: Image, centre: Array | None) -> list[tuple[Array, float]]:
    """Return the places and radii to fit from: the clearest first, of those near any `centre`."""
    thickness, _, pixel = np.linalg.norm(image.affine[:, :3], axis=0) / 10
    searches = (Coarse.of(image.values, pixel, thickness, scale) for scale in _SCALES)
    balls = [ball for coarse in searches for ball in hollow_balls(coarse)]
    starts = [
        (image.affine @ [*ball.place, 1] / 10, ball.radius)
        for ball in clearest(balls, np.array([thickness, pixel, pixel]))
    ]
    if centre is None:
        return starts
    starts += [(centre, radius) for radius in _RADII]
    return sorted(starts, key=lambda start: not _overlap(start[0], centre))


def _first_ventricle(
    image: Image, starts: list[tuple[Array, float]], given: dict[str, Any]
) -> Fit | None:
    for place, radius in starts:
        fit = _best_fit(image, place, radius, given)
        moved = np.linalg.norm([*fit.ventricle.middle - place, fit.ventricle.radius - radius])
        if moved > _SETTLED and fit.ridges >= _LEAST_RIDGES:
            again = _best_fit(image, fit.ventricle.middle, fit.ventricle.radius, given)
            fit = max(fit, again, key=_merit)
        if is_a_ventricle(fit):
            return fit
    return None


def _merit(fit: Fit) -> tuple[bool, float]:
    """Rank fits from different starts, whose costs count different samples."""
    return is_a_ventricle(fit), fit.explained


def _best_fit(image: Image, centre: Array, radius: float, given: dict[str, Any]) -> Fit:
    axes = [given["axis"]] if "axis" in given else [USUAL_AXIS, USUAL_AXIS * [-1, 1, 1]]
    starts = (replace(Ventricle.usual(centre, axis, radius), **given) for axis in axes)
    return min((fitted(image, start, set(given)) for start in starts), key=lambda fit: fit.cost)


def is_a_ventricle(fit: Fit) -> bool:
    """Tell whether a fit has a ventricle's size and direction, and its wall shows."""
    own = fit.ventricle
    _, to_the_back, _ = own.axis
    has_its_shape = own.radius >= _LEAST_RADIUS and own.apex >= _LEAST_LENGTH * own.radius
    shows = fit.explained >= _LEAST_EXPLAINED and fit.ridges >= _LEAST_RIDGES
    return bool(has_its_shape and shows and to_the_back < 0)
