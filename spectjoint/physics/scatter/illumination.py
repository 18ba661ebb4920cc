"""A rough, differentiable picture of how many of the source's photons reach each voxel.

Monte Carlo gives the scatter of one map and source, and no gradient. The ratio of this picture to
its value at that pair says how the scatter changes nearby. Without it a denser body would seem to
scatter less, since only its shadow on the way out would grow.

Photons travel along the 26 directions of a coarse lattice.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import inline, kernel, long_kernel

f32, u64 = np.float32, np.uint64  # an unsigned index lets a loop be vectorised
_DIRECTIONS = np.array([d for d in itertools.product((-1, 0, 1), repeat=3) if any(d)])
_KINDS = np.abs(_DIRECTIONS).sum(axis=1) - 1  # through a face, an edge or a corner
_REMOVED = 0.6  # the share of collisions after which a photon no longer reaches any window
_MIXED = f32(0.3)  # of each neighbour, in the blur
_POOLED_ABOVE = 30  # voxels across


def illuminate(
    attenuation: Array, source: Array, voxel: float
) -> tuple[Array, Callable[[Array], tuple[Array, Array]]]:
    """Return the picture, and a function from weights on it to gradients by both volumes."""
    shape, pool = source.shape, 2 if source.shape[1] > _POOLED_ABOVE else 1
    lengths = (pool * voxel * np.sqrt([1, 2, 3])).astype(f32)
    f = _smooth(_pooled(source, pool))
    depths = (_REMOVED / 2 / pool**3) * lengths[:, None, None, None]
    # A dark border ends each sweep, so that the lattice can be walked as one flat array.
    halves, inner = np.zeros((3, *f.shape), f32), np.s_[..., 1:-1, 1:-1, 1:-1]
    halves[inner] = np.exp(-depths * _pooled(attenuation, pool))[inner]
    offsets = (_DIRECTIONS * [f[0].size, len(f[0]), 1]).sum(axis=1)
    walk = halves.reshape(3, -1), f.ravel(), offsets, _KINDS, lengths
    beams, fluence = np.zeros((len(offsets), f.size), f32), np.zeros_like(f)
    _sweep(*walk, beams, fluence.ravel())

    def gradients(weights: Array) -> tuple[Array, Array]:
        pooled = _smooth(_pooled(weights, pool)).ravel()
        by_halves, by_f = np.zeros_like(halves), np.zeros_like(f)
        _sweep_back(*walk, beams, pooled, by_halves.reshape(3, -1), by_f.ravel())
        by_a = -(by_halves * halves * depths).sum(axis=0)
        return _repeated(by_a, pool, shape), _repeated(_smooth(by_f), pool, shape)

    return _repeated(_smooth(fluence), pool, shape), gradients


def _pooled(volume: Array, pool: int) -> Array:
    """Return sums over cubes of voxels, inside a border of zeros."""
    lattice = np.zeros([math.ceil(side / pool) + 2 for side in volume.shape], f32)
    _gather(np.ascontiguousarray(volume, f32), pool, lattice)
    return lattice


def _repeated(lattice: Array, pool: int, shape: tuple[int, ...]) -> Array:
    """Apply the adjoint of `_pooled`."""
    volume = np.empty(shape, f32)
    _repeat(lattice, pool, volume)
    return volume


@kernel
def _gather(volume: Array, pool: int, lattice: Array) -> None:
    cells = np.arange(volume.shape[2]) // pool + 1
    for k, i in np.ndindex(volume.shape[:2]):
        line, sums = volume[k, i], lattice[k // pool + 1, i // pool + 1]
        for j in range(len(line)):
            sums[u64(cells[j])] += line[j]


@kernel
def _repeat(lattice: Array, pool: int, volume: Array) -> None:
    cells = np.arange(volume.shape[2]) // pool + 1
    for k, i in np.ndindex(volume.shape[:2]):
        line, sums = volume[k, i], lattice[k // pool + 1, i // pool + 1]
        for j in range(len(line)):
            line[j] = sums[u64(cells[j])]


@kernel
def _smooth(lattice: Array) -> Array:
    """Apply a self-adjoint blur within the border, which fills the gaps between the directions."""
    slices, rows, columns = lattice.shape
    for dk, di, dj in ((1, 0, 0), (0, 1, 0), (0, 0, 1)):
        before = lattice.copy()
        for k in range(1, slices - 1 - dk):
            for i in range(1, rows - 1 - di):
                here, ahead = before[k, i, 1 : columns - 1 - dj], before[k + dk, i + di, 1 + dj :]
                own, other = lattice[k, i, 1:], lattice[k + dk, i + di, 1 + dj :]
                for j in range(len(here)):
                    own[j] += _MIXED * (ahead[j] - here[j])
                for j in range(len(here)):
                    other[j] -= _MIXED * (ahead[j] - here[j])
    return lattice


@inline
def _block(number: int, offset: int, edge: int, size: int) -> tuple[int, int]:
    """Return a run of voxels that send each other no photons, and so can be taken at once."""
    first, stop = edge + number * abs(offset), min(edge + (number + 1) * abs(offset), size - edge)
    return (first, stop) if offset > 0 else (size - stop, size - first)


@long_kernel
def _sweep(
    halves: Array,
    f: Array,
    offsets: Array,
    kinds: Array,
    lengths: Array,
    beams: Array,
    fluence: Array,
) -> None:
    """`halves` is the transmission across half a voxel, and `beams` what leaves each voxel."""
    edge = max(offsets)  # with the array's own method, loading this would import SciPy's BLAS
    for direction, offset in enumerate(offsets):
        half, length, beam = halves[kinds[direction]], lengths[kinds[direction]], beams[direction]
        for number in range((len(f) - 2 * edge) // abs(offset) + 1):
            first, stop = _block(number, offset, edge, len(f))
            for step in range(stop - first):
                i, behind = u64(first + step), u64(first + step - offset)
                beam[i] = (beam[behind] * half[i] + f[i] * length) * half[i]
        for step in range(len(f) - 2 * edge):
            i, behind = u64(edge + step), u64(edge + step - offset)
            fluence[i] += beam[behind] * half[i] + f32(0.5) * f[i] * length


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
    edge, worth = max(offsets), np.zeros_like(f)  # of a photon that enters each voxel
    for direction, offset in enumerate(offsets):
        kind, beam = kinds[direction], beams[direction]
        half, length, by_half = halves[kind], lengths[kind], by_halves[kind]
        for number in range((len(f) - 2 * edge) // abs(offset) + 1):
            first, stop = _block(number, -offset, edge, len(f))
            for step in range(stop - first):
                i, ahead = u64(first + step), u64(first + step + offset)
                worth[i] = (weights[i] + worth[ahead] * half[i]) * half[i]
        for step in range(len(f) - 2 * edge):
            i, ahead, behind = (
                u64(edge + step),
                u64(edge + step + offset),
                u64(edge + step - offset),
            )
            passed = worth[ahead] * half[i]
            by_f[i] += length * (f32(0.5) * weights[i] + passed)
            by_half[i] += (
                beam[behind] * (weights[i] + passed + passed) + worth[ahead] * f[i] * length
            )
