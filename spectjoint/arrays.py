"""The array type shared by every layer, and sums that do not depend on the thread count."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def inner(first: Array, second: Array) -> float:
    """The dot product without BLAS, whose order of summation varies with its threads."""
    return float(np.multiply(first, second).sum())


def norm(values: Array) -> float:
    return math.sqrt(inner(values, values))
