"""How thick a slab each plane of a contour or of a segment stands for.

Neither kind of file has to say. Two planes share the gap between them where they are neighbouring
slices, and the gap between two lesions belongs to neither.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import bad_file
from spectjoint.findings import Code, Finding

SAME_PLANE = 0.05  # mm
_THICKEST_SLICE, _THICKEST_ALONE = 10.0, 5.0  # mm: of any CT; and to be believed from a single gap
_SKIPPED = 1.75  # a gap this many times its neighbours' has a slice missing from it
_FEWEST_WIDE_GAPS = 3
_SLACK = 1.05
Slab = tuple[float, float]  # its lowest and its highest height, in mm along the planes' normal


@dataclass(frozen=True)
class Footprint:
    """The region that one contour or frame covers."""

    height: float
    low: Array  # the corners of its box within the plane
    high: Array


@dataclass(frozen=True)
class Evidence:
    """What is known of the slices that a file was drawn on, beside the drawing itself."""

    row_height: float  # of the scan, in mm, since a volume may be drawn on a result
    image_heights: Callable[[Array], Array]  # along a normal, of the images that it refers to
    spacing: float | None = None  # as stated
    thickness: float | None = None


class Slabs:
    """The thickness of each plane, in drawings whose planes are all parallel.

    A drawing is the footprints of one volume.
    """

    def __init__(
        self, drawings: Sequence[Sequence[Footprint]], normal: Array, evidence: Evidence, path: Path
    ) -> None:
        self._evidence, self._path = evidence, path
        self._heights = _planes([one.height for drawing in drawings for one in drawing])
        self._boxes = [self._boxes_by_plane(drawing) for drawing in drawings]
        self._links = {link for boxes in self._boxes for link in _links(boxes)}
        self._is_inferred = self._is_guessed = False
        slabs = self._between(_planes(evidence.image_heights(normal))) or self._evenly_spaced()
        self._slabs = slabs or self._inferred()

    def slab(self, height: float) -> Slab:
        return self._slabs[self._plane(height)]

    def findings(self, number: int, name: str) -> Iterator[Finding]:
        """Return what is doubtful about the slabs of the drawing with this index."""
        boxes, slabs = self._boxes[number], self._slabs
        thicknesses = [slabs[plane][1] - slabs[plane][0] for plane in boxes]
        least, most = min(thicknesses), max(thicknesses)
        skips = (slabs[upper][0] - slabs[lower][1] for lower, upper in _links(boxes))
        if any(least / 2 < skip < _THICKEST_SLICE for skip in skips):
            yield Finding(
                Code.VOI_THICKNESS,
                "{vois}: {name!r} skips slices, and those gaps count as empty. If it is one "
                "piece, its volume and its activity are too low: draw it on every slice.",
                vois=self._path,
                name=name,
            )
        if not self._is_inferred:
            return
        stated = self._evidence.thickness
        if most > _SKIPPED * least or (stated and most > _SLACK * stated) or self._is_guessed:
            yield Finding(
                Code.VOI_THICKNESS,
                "{vois}: by the spacing of the planes, the slices of {name!r} are taken to be "
                "{thickness} mm thick. If that is wrong, so are its volume and its activity. Put "
                "the images that it was drawn on beside it, to be sure.",
                vois=self._path,
                name=name,
                thickness=" to ".join(dict.fromkeys([f"{least:.3g}", f"{most:.3g}"])),
            )

    def _plane(self, height: float) -> int:
        return int(abs(self._heights - height).argmin())

    def _boxes_by_plane(self, drawing: Sequence[Footprint]) -> dict[int, tuple[Array, Array]]:
        boxes: dict[int, tuple[Array, Array]] = {}
        for one in drawing:
            plane = self._plane(one.height)
            low, high = boxes.get(plane, (one.low, one.high))
            boxes[plane] = np.minimum(low, one.low), np.maximum(high, one.high)
        return boxes

    def _between(self, images: Array) -> dict[int, Slab]:
        """Extend each plane halfway to the neighbouring images, if every plane is an image's."""
        if len(images) < 2:
            return {}
        nearest, gaps = [abs(images - h).argmin() for h in self._heights], np.diff(images)
        if abs(images[nearest] - self._heights).max() > 0.1 * gaps.min() + SAME_PLANE:
            return {}
        edges = np.r_[images[0] - gaps[0] / 2, images[:-1] + gaps / 2, images[-1] + gaps[-1] / 2]
        return {plane: (edges[image], edges[image + 1]) for plane, image in enumerate(nearest)}

    def _evenly_spaced(self) -> dict[int, Slab]:
        """Give each plane the stated spacing, if the planes keep to it."""
        if not (step := self._evidence.spacing):
            return {}
        steps = (self._heights - self._heights[0]) / step
        if abs(steps - steps.round()).max() > 0.1 or len(set(steps.round())) < len(steps):
            return {}
        return {plane: (h - step / 2, h + step / 2) for plane, h in enumerate(self._heights)}

    def _inferred(self) -> dict[int, Slab]:
        """Infer each plane's thickness from the gaps that are steps from one slice to the next."""
        stacks = [(planes, list(self._steps(planes))) for planes in self._stacks()]
        every_step = [pair for _, steps in stacks for pair in steps]
        self._is_inferred, self._is_guessed = True, not (every_step or self._evidence.thickness)
        fallback = 0.0 if every_step else self._evidence.thickness or self._guess()
        slabs: dict[int, Slab] = {}
        for planes, steps in stacks:
            heights = self._heights[planes]
            usual = self._nearest_widths(steps or every_step, heights) if every_step else fallback
            gaps = np.diff(heights, prepend=-np.inf, append=np.inf)
            is_step = np.array(
                [False, *(pair in steps for pair in itertools.pairwise(planes)), False]
            )
            below = np.where(is_step[:-1], gaps[:-1], np.minimum(gaps[:-1], usual)) / 2
            above = np.where(is_step[1:], gaps[1:], np.minimum(gaps[1:], usual)) / 2
            slabs |= dict(
                zip(planes, zip(heights - below, heights + above, strict=True), strict=True)
            )
        return slabs

    def _nearest_widths(self, steps: list[tuple[int, int]], heights: Array) -> Array:
        """Return the width of the step that lies nearest to each height."""
        ends = self._heights[np.array(steps)]
        return np.ptp(ends, axis=1)[
            abs(np.subtract.outer(heights, ends.mean(axis=1))).argmin(axis=1)
        ]

    def _stacks(self) -> list[list[int]]:
        """Return the planes of drawings that share a plane. Others may come from another series."""
        stacks: list[set[int]] = []
        for boxes in self._boxes:
            shared = [stack for stack in stacks if not stack.isdisjoint(boxes)]
            stacks = [stack for stack in stacks if stack not in shared]
            stacks.append(set(boxes).union(*shared))
        return list(map(sorted, stacks))

    def _steps(self, planes: list[int]) -> Iterator[tuple[int, int]]:
        """Return the gaps that one volume spans, and that are like a neighbouring spanned gap."""
        thickest = _SLACK * max(_THICKEST_SLICE, self._evidence.row_height)
        pairs, gaps = list(itertools.pairwise(planes)), np.diff(self._heights[planes])
        gaps[[pair not in self._links for pair in pairs]] = 0
        gaps[gaps > thickest] = 0
        for pair, before, gap, after in zip(
            pairs, np.r_[0, gaps], gaps, np.r_[gaps[1:], 0], strict=False
        ):
            if 0 < gap < _SKIPPED * max(before, after):
                yield pair

    def _guess(self) -> float:
        """Guess the thickness of planes that have no run of likely steps among them."""
        least = np.diff(self._heights).min(initial=np.inf)
        if least <= _SLACK * max(_THICKEST_ALONE, self._evidence.row_height):
            return float(least)
        spanned = [self._heights[upper] - self._heights[lower] for lower, upper in self._links]
        if sum(1 for gap in spanned if gap <= _SLACK * least) >= _FEWEST_WIDE_GAPS:
            return float(least)
        raise bad_file(
            self._path,
            "has too few neighbouring planes to tell how thick its slices are. Put the images "
            "that it was drawn on beside it, or export it as a label image.",
        )


def _planes(heights: Sequence[float] | Array) -> Array:
    """Return the distinct heights, from the lowest up."""
    ordered = np.sort(heights)
    return ordered[np.diff(ordered, prepend=-np.inf) > SAME_PLANE]


def _links(boxes: dict[int, tuple[Array, Array]]) -> Iterator[tuple[int, int]]:
    """Return the successive planes of one drawing on which it lies over itself."""
    for lower, upper in itertools.pairwise(sorted(boxes)):
        (low, high), (next_low, next_high) = boxes[lower], boxes[upper]
        if (np.maximum(low, next_low) <= np.minimum(high, next_high)).all():
            yield lower, upper
