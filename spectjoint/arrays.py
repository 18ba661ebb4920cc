"""The array types shared by every layer, their sums, and their packing."""

import io
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# Single precision in the solvers, and double in a problem and a result.
Image = NDArray[np.floating[Any]]  # (size, size), with row 0 at the top
ImagePair = NDArray[np.floating[Any]]  # (2, size, size): the attenuation, then the source
Volume = NDArray[np.floating[Any]]  # (rows, size, size)
Sinogram = NDArray[np.floating[Any]]  # (views, bins)
Projections = NDArray[np.floating[Any]]  # (views, rows, bins)
Mask = NDArray[np.bool_]


def inner(first: Array, second: Array) -> float:
    """Return the dot product without BLAS, whose order of summation varies with its threads."""
    return float(np.multiply(first, second).sum())


def norm(values: Array) -> float:
    """Return the Euclidean norm, summed in a fixed order."""
    return math.sqrt(inner(values, values))


def pack(fields: Any, arrays: Mapping[str, Array]) -> bytes:
    """Return JSON values and named arrays, as one NPZ file."""
    buffer, contents = io.BytesIO(), dict[str, Any](arrays)
    np.savez(buffer, fields=np.frombuffer(json.dumps(fields).encode(), np.uint8), **contents)
    return buffer.getvalue()


def unpack(content: bytes) -> tuple[Any, dict[str, Array]]:
    """Return the fields and the arrays that `pack` stored."""
    arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
    return json.loads(arrays.pop("fields").tobytes()), arrays
