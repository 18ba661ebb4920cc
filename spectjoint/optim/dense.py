"""Products and Cholesky factors of small dense matrices.

NumPy and LAPACK would do, with BLAS held to one thread so that its sums keep their order. But they
cannot skip a Jacobian's empty rows, and their calls cost more than these small products. With them,
the whole `reconstruct` takes 18% longer on configs/binary.yaml, and 11% on three-region.yaml.

A tall matrix is stored in blocks, as (blocks, rows, LANES).
"""

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import kernel, long_kernel
from spectjoint.lanes import LANES, broadcast, fill, load, store


@long_kernel
def cross_product(left: Array, right: Array, lower_only: bool) -> Array:
    """Return leftᵀ·right for two blocked matrices.

    With `lower_only`, blocks above the diagonal are 0.
    """
    width = LANES * len(right)
    result = np.zeros((LANES * len(left), width), np.float32)
    used = np.empty(left.shape[1], np.intp)
    for i in range(len(left)):
        a, count = left[i], 0
        for row in range(len(a)):  # most rows of a block are often zero
            size = np.float32(0)
            for k in range(LANES):
                size += abs(a[row, k])
            used[count] = row
            count += 1 if size != 0 else 0
        for j in range(i + 1 if lower_only else len(right)):
            b = right[j]
            for k in range(0, LANES, 4):
                first = second = third = fourth = fill(0)
                for number in range(count):
                    values, at = load(b, LANES * used[number]), LANES * used[number] + k
                    first, second = (
                        first + broadcast(a, at) * values,
                        second + broadcast(a, at + 1) * values,
                    )
                    third, fourth = (
                        third + broadcast(a, at + 2) * values,
                        fourth + broadcast(a, at + 3) * values,
                    )
                corner = (LANES * i + k) * width + LANES * j
                store(result, corner, first)
                store(result, corner + width, second)
                store(result, corner + 2 * width, third)
                store(result, corner + 3 * width, fourth)
    return result


@kernel
def transposed_times(matrix: Array, vector: Array) -> Array:
    """Return matrixᵀ·vector for a blocked matrix."""
    result = np.empty(LANES * len(matrix), np.float32)
    for block in range(len(matrix)):
        total, part = fill(0), matrix[block]
        for row in range(len(vector)):
            total = total + vector[row] * load(part, LANES * row)
        store(result, LANES * block, total)
    return result


@long_kernel
def cholesky(matrix: Array, factor: float, diagonal: Array) -> Array:
    """Return U with Uᵀ·U = factor·matrix + diag(diagonal), from the matrix's lower triangle.

    The matrix is positive semidefinite but for rounding, so no pivot is under `diagonal`.
    """
    size = len(matrix)
    upper = np.zeros((size, size), np.float32)
    for i in range(size):
        for j in range(i, size):
            upper[i, j] = factor * matrix[j, i]
        for start in range(i - i % LANES, size, LANES):
            even, odd = load(upper, i * size + start), fill(0)
            for k in range(0, (i - 1) * size, 2 * size):  # two sums, so that neither waits
                even = even - broadcast(upper, k + i) * load(upper, k + start)
                odd = odd - broadcast(upper, k + size + i) * load(upper, k + size + start)
            if i % 2:
                odd = odd - upper[i - 1, i] * load(upper, (i - 1) * size + start)
            store(upper, i * size + start, even + odd)
        pivot = np.float32(np.sqrt(max(upper[i, i], 0.0) + diagonal[i]))
        for start in range(i * size + i - i % LANES, (i + 1) * size, LANES):
            store(upper, start, load(upper, start) / pivot)
        upper[i, i - i % LANES : i], upper[i, i] = 0, pivot
    return upper


@kernel
def solve_factored(upper: Array, vector: Array) -> Array:
    """Return x with Uᵀ·U·x = vector."""
    x = vector.copy()
    for i in range(len(x)):
        x[i] = known = x[i] / upper[i, i]
        later, row = x[i + 1 :], upper[i, i + 1 :]
        for k in range(len(row)):
            later[k] -= row[k] * known
    for i in range(len(x) - 1, -1, -1):
        rest, later, row = x[i], x[i + 1 :], upper[i, i + 1 :]
        for k in range(len(row)):
            rest -= row[k] * later[k]
        x[i] = rest / upper[i, i]
    return x


@long_kernel
def whiten(upper: Array, columns: Array) -> Array:
    """Multiply the columns by U⁻ᵀ, in place. Each row of `columns` is a whole number of LANES."""
    width = columns.shape[1]
    for start in range(0, width, LANES):
        for i in range(len(upper)):
            rest = load(columns, i * width + start)
            for k in range(i):
                rest = rest - upper[k, i] * load(columns, k * width + start)
            store(columns, i * width + start, rest / upper[i, i])
    return columns
