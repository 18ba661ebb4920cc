"""What every reader of images returns, and the checks that they share."""

import contextlib
import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.errors import InputError, bad_file
from spectjoint.findings import Finding


@dataclass(frozen=True)
class Stored:
    """An image as its file holds it, with what the file says of its size, place and unit."""

    values: Array  # (rows, columns) or (slices, rows, columns)
    white: float | None = None  # the full-scale value of an integer picture
    pixel: tuple[float, float] | None = None  # cm per row and per column, where the file says
    stir: bool = False  # STIR's images are the left-right mirror of ours
    thickness: float | None = None  # cm from slice to slice
    # (3, 4): from a slice, row and column to mm towards the patient's left, back and head.
    affine: Array | None = None
    qform: Array | None = None  # a second affine, where a NIfTI header contradicts itself
    placed: bool = False  # the affine is in the patient's frame, and not from the scanner's axis
    unit: str | None = None  # HU or g/dm3, where the values are not attenuation yet
    unenhanced: bool = False  # a CT whose header names no contrast agent
    frame: str | None = None  # DICOM's frame of reference
    patient: str = ""  # a digest, by which one is told from another
    findings: tuple[Finding, ...] = ()
    parts: tuple[Path, ...] = ()  # of a series: the files that were read


def upright(stored: Stored) -> Stored:
    """Reorder the axes nearest to ours: slices to the feet, rows back, columns to the left."""
    assert stored.affine is not None
    ours = np.array([[0, 0, 1], [0, 1, 0], [-1, 0, 0]]).T @ stored.affine[:, :3]
    ours = ours / np.linalg.norm(ours, axis=0)
    order = max(itertools.permutations(range(3)), key=lambda p: abs(ours[range(3), p]).sum())
    values, to_stored = stored.values.transpose(order), np.eye(4)[:, [*order, 3]]
    for axis in np.flatnonzero(ours[range(3), order] < 0).tolist():
        to_stored[:, 3] += to_stored[:, axis] * (values.shape[axis] - 1)
        to_stored[:, axis] *= -1
        values = np.flip(values, axis)
    affine = stored.affine @ to_stored
    stored = replace(stored, qform=None if stored.qform is None else stored.qform @ to_stored)
    thickness, down, across = (np.linalg.norm(affine[:, :3], axis=0) / 10).tolist()
    return replace(stored, values=values, affine=affine, pixel=(down, across), thickness=thickness)


def check_size(shape: Sequence[int], path: Path) -> None:
    """Refuse a claimed shape before anything of that size is allocated."""
    if math.prod(map(int, shape)) > limits.ARRAY_VALUES or min(shape, default=0) < 0:
        raise bad_file(
            path,
            f"claims an array of shape {tuple(shape)}, over the limit of "
            f"{limits.ARRAY_VALUES:,} values. Check the file, or split it.",
        )


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises into one refusal.

    The library's own words are dropped, warnings too: they can quote a patient's details.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise bad_file(
            path,
            f"cannot be read as {kind}: it is truncated or damaged "
            f"({type(error).__name__}). Export or copy it again.",
        ) from None
