"""A rough, differentiable picture of how brightly the source lights each voxel.

Monte Carlo gives the scatter of one map and source, and no gradient. The ratio of this picture to
its value at that pair says how the scatter changes nearby. Without it a denser body would seem to
scatter less, since only its shadow on the way out would grow.

Light travels along the 26 directions of a coarse lattice.
"""

import itertools
from collections.abc import Callable

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import kernel

f32 = np.float32
_DIRECTIONS = np.array([d for d in itertools.product((-1, 0, 1), repeat=3) if any(d)])
_KINDS = np.abs(_DIRECTIONS).sum(axis=1) - 1  # through a face, an edge or a corner
_REMOVED = 0.6  # the share of collisions after which a photon no longer reaches any window
_POOLED_ABOVE = 30  # voxels across


def illuminate(
    attenuation: Array, source: Array, voxel: float
) -> tuple[Array, Callable[[Array], tuple[Array, Array]]]:
    """The picture, and a function from weights on it to their gradients by the two volumes."""
    shape, pool = source.shape, 2 if source.shape[1] > _POOLED_ABOVE else 1
    lengths = (pool * voxel * np.sqrt([1, 2, 3])).astype(f32)
    f = np.pad(_smooth(_pooled(source, pool)), 1)
    depths = (_REMOVED / 2 / pool**3) * lengths[:, None, None, None]
    # A dark border ends each sweep, so that the lattice can be walked as one flat array.
    halves = np.pad(np.exp(-depths * _pooled(attenuation, pool)), ((0, 0), *[(1, 1)] * 3))
    offsets = (_DIRECTIONS * [f[0].size, len(f[0]), 1]).sum(axis=1)
    walk = halves.reshape(3, -1), f.ravel(), offsets, _KINDS, lengths
    beams, light = np.zeros((len(offsets), f.size), f32), np.zeros_like(f)
    _sweep(*walk, beams, light.ravel())
    inner = np.s_[..., 1:-1, 1:-1, 1:-1]

    def gradients(weights: Array) -> tuple[Array, Array]:
        padded = np.pad(_smooth(_pooled(weights, pool)), 1).ravel()
        by_halves, by_f = np.zeros_like(halves), np.zeros_like(f)
        _sweep_back(*walk, beams, padded, by_halves.reshape(3, -1), by_f.ravel())
        by_a = -(by_halves * halves * depths)[inner].sum(axis=0)
        return _repeated(by_a, pool, shape), _repeated(_smooth(by_f[inner]), pool, shape)

    return _repeated(_smooth(light[inner]), pool, shape), gradients


def _pooled(volume: Array, pool: int) -> Array:
    """Sums over cubes of voxels."""
    for axis in range(3 if pool > 1 else 0):
        moved = volume.swapaxes(0, axis)
        total = moved[::2].copy(order="K")
        total[: len(moved) // 2] += moved[1::2]
        volume = total.swapaxes(0, axis)
    return volume


def _repeated(volume: Array, pool: int, shape: tuple[int, ...]) -> Array:
    """The adjoint of `_pooled`."""
    for axis in (2, 1, 0):
        volume = volume.repeat(pool, axis)
    return volume[: shape[0], : shape[1], : shape[2]]


def _smooth(volume: Array) -> Array:
    """A self-adjoint blur, which fills the gaps between the lattice's directions."""
    volume = volume.copy()
    for axis in range(3):
        moved = volume.swapaxes(0, axis)
        flux = f32(0.3) * (moved[1:] - moved[:-1])
        moved[:-1] += flux
        moved[1:] -= flux
    return volume


@kernel
def _sweep(
    halves: Array,
    f: Array,
    offsets: Array,
    kinds: Array,
    lengths: Array,
    beams: Array,
    light: Array,
) -> None:
    """`halves` is the transmission across half a voxel, and `beams` what leaves each voxel."""
    edge = offsets.max()
    for direction, offset in enumerate(offsets):
        half, length, beam = halves[kinds[direction]], lengths[kinds[direction]], beams[direction]
        for step in range(edge, len(f) - edge):
            i = step if offset > 0 else len(f) - 1 - step
            arriving, own = beam[i - offset] * half[i], f[i] * length
            light[i] += arriving + f32(0.5) * own
            beam[i] = (arriving + own) * half[i]


@kernel
def _sweep_back(
    halves: Array,
    f: Array,
    offsets: Array,
    kinds: Array,
    lengths: Array,
    beams: Array,
    weights: Array,
    by_halves: Array,
    by_f: Array,
) -> None:
    edge, worth = offsets.max(), np.zeros_like(f)  # of the light that enters each voxel
    for direction, offset in enumerate(offsets):
        kind, beam = kinds[direction], beams[direction]
        half, length, by_half = halves[kind], lengths[kind], by_halves[kind]
        for step in range(edge, len(f) - edge):
            i = step if offset < 0 else len(f) - 1 - step
            leaving = worth[i + offset]
            middle = weights[i] + leaving * half[i]
            worth[i] = middle * half[i]
            by_f[i] += length * (middle - f32(0.5) * weights[i])
            by_half[i] += beam[i - offset] * (middle + leaving * half[i]) + leaving * f[i] * length
