"""SciPy's LSQR, for operators on images."""

from collections.abc import Callable

from spectjoint.arrays import Array
from spectjoint.compiled import serial_blas

Operator = Callable[[Array], Array]


def least_squares(forward: Operator, adjoint: Operator, data: Array, steps: int) -> Array:
    """Step from zero towards the least-norm minimiser of ‖forward(x) − data‖²."""
    from scipy.sparse.linalg import LinearOperator, lsqr  # slow to import

    like = adjoint(data)
    operator = LinearOperator(
        (data.size, like.size),
        matvec=lambda x: forward(x.reshape(like.shape)).ravel(),
        rmatvec=lambda residual: adjoint(residual.reshape(data.shape)).ravel(),
        dtype=like.dtype,
    )
    with serial_blas():
        x = lsqr(operator, data.ravel(), atol=0, btol=0, conlim=0, iter_lim=steps)[0]
    return x.reshape(like.shape).astype(like.dtype)
