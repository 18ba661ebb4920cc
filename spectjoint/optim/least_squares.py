"""SciPy's LSQR, for operators on images."""

import threading
from collections.abc import Callable

from spectjoint.arrays import Array

Operator = Callable[[Array], Array]

# The limit on BLAS holds for the whole process, so one solve must not lift it during another.
_ONE_AT_A_TIME = threading.Lock()


def least_squares(forward: Operator, adjoint: Operator, data: Array, steps: int) -> Array:
    """Step from zero towards the least-norm minimiser of ‖forward(x) − data‖².

    BLAS is held to one thread, since its sums vary with their number.
    """
    from scipy.sparse.linalg import LinearOperator, lsqr  # slow to import
    from threadpoolctl import threadpool_limits

    like = adjoint(data)
    operator = LinearOperator(
        (data.size, like.size),
        matvec=lambda x: forward(x.reshape(like.shape)).ravel(),
        rmatvec=lambda residual: adjoint(residual.reshape(data.shape)).ravel(),
        dtype=like.dtype,
    )
    with _ONE_AT_A_TIME, threadpool_limits(1, "blas"):
        x = lsqr(operator, data.ravel(), atol=0, btol=0, conlim=0, iter_lim=steps)[0]
    return x.reshape(like.shape).astype(like.dtype)
