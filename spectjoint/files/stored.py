"""What every reader of images returns, and the checks that they share."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.errors import InputError


@dataclass(frozen=True)
class Stored:
    values: Array  # (rows, columns) or (slices, rows, columns)
    white: float | None = None  # the full-scale value of an integer picture
    pixel: tuple[float, float] | None = None  # cm per row and per column, where the file says
    stir: bool = False  # STIR's images are the left-right mirror of ours


def check_size(shape: Sequence[int], path: Path) -> None:
    """Refuse a claimed shape before anything of that size is allocated."""
    if math.prod(map(int, shape)) > limits.ARRAY_VALUES or min(shape, default=0) < 0:
        raise InputError(
            f"{path}: claims an array of shape {tuple(shape)}, over the limit of "
            f"{limits.ARRAY_VALUES:,} values. Check the file, or split it."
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
        raise InputError(
            f"{path}: cannot be read as {kind}: it is truncated or damaged "
            f"({type(error).__name__}). Export or copy it again."
        ) from None
