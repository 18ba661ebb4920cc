"""Which of several CT series corrects a scan best, by ImageType and by what it covers."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.files.dicom.ct_slices import Slice
from spectjoint.findings import Code, Finding
from spectjoint.messages import Message

_LEAST_ACROSS, _LEAST_ALONG = 0.8, 0.5  # of the body's width and depth; and of the scan's length
_TRUNK = 360.0, 260.0  # mm wide and deep
_AS_MUCH = 0.05  # by which two series' coverage may differ and still count as the same
_AXIAL = 0.8  # the least cosine between a slice's normal and the axis, with a tilted gantry
_PROJECTIONS = {"MIP", "MINIP", "MIN_IP", "MAXIMUM", "MINIMUM", "PJN", "VRT", "SCREEN SAVE"}


@dataclass(frozen=True)
class _Series:
    slices: list[Slice]
    across: float  # the lesser of the shares of the body's width and depth that it covers
    along: float

    @property
    def first(self) -> Slice:
        return self.slices[0]

    @property
    def coverage(self) -> float:
        return self.across * self.along

    @property
    def flaw(self) -> str | None:
        """Return what keeps it from being a map of the whole body."""
        if _PROJECTIONS.intersection(self.first.image_type):
            return "is a projection, by its ImageType"
        if self.across < _LEAST_ACROSS:
            return f"covers only {self.across:.0%} of the way across the body"
        if self.along < _LEAST_ALONG:
            return f"covers only {self.along:.0%} of the scan's length"
        return None


def choose_series(
    series: Sequence[list[Slice]], body: Array | None, path: Path, unattended: bool
) -> tuple[list[Slice], list[Finding]]:
    """`body` is the lowest and the highest corner of the scanned body's box, in mm.

    With none, each series is set against a trunk around its own middle, as long as the longest.
    An `unattended` run takes no flawed series, and the first of equally good ones.
    """
    boxes = list(map(_box, series))
    trunk = np.array([*_TRUNK, max(np.ptp(box[:, 2]) for box in boxes) or 1]) * [[-0.5], [0.5]]
    left = [
        _Series(slices, *_covered(box, box.mean(axis=0) + trunk if body is None else body))
        for slices, box in zip(series, boxes, strict=True)
    ]
    if unattended and all(flaws := [one.flaw for one in left]):
        raise InputError("it {flaws}.", flaws="; or ".join(map(str, dict.fromkeys(flaws))))
    most = max((one.coverage for one in left if not one.flaw), default=0.0)
    objections: list[Callable[[_Series], str | None]] = [
        lambda one: one.flaw,
        lambda one: "covers less of the scan" if one.coverage < most - _AS_MUCH else None,
        lambda one: "is not axial" if abs(one.first.normal[2]) < _AXIAL else None,
        lambda one: "has contrast agent" if one.first.has_contrast else None,
        lambda one: "is derived, by its ImageType" if "DERIVED" in one.first.image_type else None,
    ]
    reasons = []
    for objection in objections:
        if kept := [one for one in left if not objection(one)]:
            reasons += [f"one that {reason}" for one in left if (reason := objection(one))]
            left = kept
    best, *equals = left
    if equals and not unattended:
        raise _several(left, path)
    reasons += ["one that is as good" for _ in equals]
    passed_over = Finding(
        Code.CT_PASSED_OVER,
        "Of {count} CT series, that of {slices} slices is used. Passed over: {reasons}. To use "
        "another series, name a folder that holds it alone.",
        count=len(series),
        slices=len(best.slices),
        reasons="; ".join(dict.fromkeys(reasons)),
    )
    return best.slices, [passed_over] if reasons else []


def _box(slices: list[Slice]) -> Array:
    """Return the lowest and the highest corner of the box around these slices."""
    first = slices[0]
    sides = first.orientation[::-1] * (first.spacing * first.shape)[:, None]
    heights = [one.corner @ first.normal for one in slices]
    step = np.ptp(heights) / (len(slices) - 1) if slices[1:] else first.thickness or 0
    ends = (
        slices[int(np.argmin(heights))].corner - first.normal * step / 2,
        slices[int(np.argmax(heights))].corner + first.normal * step / 2,
    )
    corners = [
        end + np.array(far) @ sides for end in ends for far in itertools.product((0, 1), repeat=2)
    ]
    return np.array([np.min(corners, axis=0), np.max(corners, axis=0)])


def _covered(box: Array, body: Array) -> tuple[float, float]:
    (own_low, own_high), (low, high) = box, body
    shared = np.minimum(own_high, high) - np.maximum(own_low, low)
    width, depth, length = np.clip(shared / (high - low), 0, 1).tolist()
    return min(width, depth), length


def _several(series: list[_Series], path: Path) -> InputError:
    listing = tuple(
        Message(
            "{slices} slices from {name}", slices=len(one.slices), name=Path(one.first.path.name)
        )
        for one in series
    )
    return InputError(
        "{folder}: holds several CT series ({listing}). Name a folder that holds one.",
        folder=path,
        listing=listing,
    )
