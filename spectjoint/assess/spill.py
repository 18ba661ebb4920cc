"""Gives a volume back the activity that blur spills out of it, less what its neighbours spill in.

Around the volume, whose shares of the voxels are s, the source f is modelled as

    H ∗ (c·s + d·∇²s + e·∇⁴s + u),

and c, d, e and u minimise ½‖W ∗ (model − f)‖² + λ·TV(u). The volume's activity is that of c·s, and
of u within the outline.

- c is the volume's even level.
- ∇²s and ∇⁴s move activity across the outline and add none. So d and e stand for the blur that the
  reconstruction has left, which is not known, and for an outline that is a little wide or narrow.
- u is all else: the background, neighbours, and lesions within an organ. It is found from the
  image, so no other outline is needed, and none can change the result.
- W is about the camera's blur. Beneath it, the ringing of a reconstruction matters little.

The minimiser is ADMM on the gradient of u. Cosine transforms make its linear step diagonal.
"""

import numpy as np
from scipy import fft, ndimage

from spectjoint.arrays import Array, Volume

REACH = 5.0  # times the blur's σ: the surroundings that are fitted
# These were set on `benchmarks/spill.py` and `readings.py`. The first two are in the blur's σ.
_LEFT, _COMPARED = 0.3, 0.9  # H and W
_WEIGHT = 0.01  # λ, over the source's local level
_STEPS, _PENALTY, _RELAXATION = 40, 8.0, 1.7  # of ADMM; the second is over λ
# This settles c and d where the image cannot tell them from u, and keeps e off a neighbour's edge.
_DAMPING = np.array([1e-4, 1e-4, 0.05])


def recovered_sum(source: Volume, shares: Volume, sigma: Array) -> float:
    """Return the source's sum in a volume, without the blur of `sigma` voxels."""
    frequencies = np.meshgrid(*(np.pi * np.arange(n) / n for n in source.shape), indexing="ij")
    exponent = (
        sum(np.square(own * width) for own, width in zip(frequencies, sigma, strict=True)) / 2
    )
    laplacian = np.sum([2 - 2 * np.cos(own) for own in frequencies], axis=0)
    compared = _cosines(source) * np.exp(-(_COMPARED**2) * exponent)
    near = ndimage.gaussian_filter(shares, sigma) > 0.05 * shares.max()
    level = float(np.sqrt(np.square(_image(compared)[near | (shares > 0)]).mean()))
    if not level:
        return 0.0
    blur = np.exp(-(_LEFT**2 + _COMPARED**2) * exponent)
    columns = blur * _cosines(shares) * np.array([exponent**order for order in range(3)])
    even, rest = _fitted(compared / level, columns, blur, laplacian, float(sigma.mean()))
    # A loose outline fits its lesion poorly, but holds at least what cannot have spilled in.
    least = float((source * shares).sum(dtype=float)) - _spilled_in(source, shares, sigma)
    return max(level * float(((even + rest) * shares).sum(dtype=float)), least, 0.0)


def exchanged_sum(source: Volume, shares: Volume, sigma: Array, recovered: float) -> float:
    """Return the size of what the blur carries across the outline: outwards, and inwards."""
    kept = np.average(ndimage.gaussian_filter(shares, sigma), weights=shares)
    return float(np.hypot(recovered * (1 - kept), _spilled_in(source, shares, sigma)))


def _spilled_in(source: Volume, shares: Volume, sigma: Array) -> float:
    return float((shares * ndimage.gaussian_filter(source * (1 - shares), sigma)).sum(dtype=float))


def _fitted(
    target: Array, columns: Array, blur: Array, laplacian: Array, width: float
) -> tuple[float, Volume]:
    """Return c and u. The arrays are cosine transforms, and `width` is the blur's σ in voxels."""
    penalty, threshold = _PENALTY * _WEIGHT * width**2, 1 / (_PENALTY * width)
    diagonal = blur**2 + penalty * laplacian
    # u is eliminated from the linear step, which leaves three equations for c, d and e.
    beyond_u = penalty * laplacian / diagonal
    normal = np.einsum("aijk,bijk->ab", columns * beyond_u, columns)
    normal += np.diag(_DAMPING * normal.diagonal() + 1e-20)
    edges, multipliers = np.zeros((2, 3, *target.shape), np.float32)
    for _ in range(_STEPS):
        pull = -penalty * _cosines(_divergence(edges - multipliers))
        left = beyond_u * target - blur * pull / diagonal
        levels = np.linalg.solve(normal, np.einsum("aijk,ijk->a", columns, left))
        own = np.einsum("a,aijk->ijk", levels, columns)
        rest = _image((blur * (target - own) + pull) / diagonal)
        wanted = _RELAXATION * _gradient(rest) + (1 - _RELAXATION) * edges + multipliers
        size = np.maximum(np.sqrt(np.square(wanted).sum(axis=0)), threshold)
        edges = wanted * (1 - threshold / size)
        multipliers = wanted - edges
    return float(levels[0]), rest


def _cosines(image: Array) -> Array:
    return fft.dctn(image.astype(np.float32), norm="ortho")


def _image(cosines: Array) -> Volume:
    return fft.idctn(cosines.astype(np.float32), norm="ortho")


def _gradient(image: Volume) -> Array:
    return np.array([np.diff(image, axis=a, append=image.take([-1], a)) for a in range(3)])


def _divergence(field: Array) -> Volume:
    return np.sum([np.diff(field[a], axis=a, prepend=np.float32(0)) for a in range(3)], axis=0)
