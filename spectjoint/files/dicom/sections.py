"""Stacks a volume's flat sections into pieces, with every section at its own position."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array
from spectjoint.physics.overlap import PIECE_VOXELS, Piece

_SAME_PLACE = 0.02  # mm


@dataclass(frozen=True)
class Section:
    """The part of a volume of interest that lies within one slab."""

    corner: Array  # mm: the middle of the slab, at pixel (0, 0) of its plane
    thickness: float
    values: Array  # of the pixels from `start` on
    start: tuple[int, int] = (0, 0)


def stacked(
    sections: Iterable[Section], down: Array, across: Array, normal: Array, full: float = 1
) -> Iterator[Piece]:
    """The sections come from the lowest up. `down` and `across` are a pixel's sides, in mm.

    A pixel with the value `full` lies wholly in the volume.
    """
    run: list[Section] = []
    for section in sections:
        if run and not _continues(run, section, normal):
            yield _piece(run, down, across, normal, full)
            run = []
        run.append(section)
    if run:
        yield _piece(run, down, across, normal, full)


def _continues(run: list[Section], section: Section, normal: Array) -> bool:
    """Tell whether the section is the next of an even stack, which a tilted gantry shears."""
    first, last = run[0], run[-1]
    step = (section.corner - first.corner) / len(run)
    misses = (
        section.thickness - first.thickness,
        step @ normal - first.thickness,
        *(section.corner - last.corner - step),
    )
    return bool(max(map(abs, misses)) < _SAME_PLACE and len(run) * last.values.size < PIECE_VOXELS)


def _piece(run: list[Section], down: Array, across: Array, normal: Array, full: float) -> Piece:
    first, last = run[0], run[-1]
    start = np.min([section.start for section in run], axis=0)
    end = np.max([np.add(section.start, section.values.shape) for section in run], axis=0)
    shares = np.zeros((len(run), *(end - start)), np.float32)
    for layer, section in zip(shares, run, strict=True):
        (row, column), (rows, columns) = section.start - start, section.values.shape
        layer[row : row + rows, column : column + columns] = section.values / full
    step = (last.corner - first.corner) / (len(run) - 1) if run[1:] else normal * first.thickness
    corner = first.corner + start @ [down, across]
    return Piece(shares, np.column_stack([step, down, across, corner]))
