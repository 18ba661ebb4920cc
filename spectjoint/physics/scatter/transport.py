"""Monte Carlo transport: what each voxel would scatter towards the camera, into each window.

    g(x, ω) = ∫ fluence(x, Ω, E) · dΣ/dΩ(E, Ω·θ(ω)) · acceptance(E′) dΩ dE

per unit of density, as a Fourier series in the view's angle ω. Every step of every photon adds
to it, in air too, so g is known where the map has no matter yet. g has the source's unit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import inline, long_kernel, thread_map
from spectjoint.lanes import LANES, load, store
from spectjoint.physics.projector.volume import aligned_zeros, harmonics
from spectjoint.physics.scatter import water
from spectjoint.physics.scatter.response import Limits, Response

f32, u64 = np.float32, np.uint64
_ENERGIES, _TILTS, _HEADINGS, _QUANTILES, _TURNS = 96, 24, 256, 256, 1024  # sizes of the tables
_BATCHES = 4  # fixed, so that the sum does not depend on the thread count
_LEAST_ACCEPTED = 3e-3  # photons too slow for this are dropped


@dataclass(frozen=True)
class Tally:
    """One emission line, and the energy windows to fill, with the Fourier terms of each."""

    line: float  # keV
    windows: tuple[Limits, ...]
    terms: tuple[int, ...]  # at most LANES in all
    response: Response


def scatter_fields(
    density: Array,
    source: Array,
    voxel: tuple[float, float],
    tally: Tally,
    photons: int,
    seed: int,
    beyond: float = 0.0,
) -> list[Array]:
    """Return g for each window, as (terms, slices, size, size).

    `density` is relative to water, and `voxel` is the height and width in cm. The end slices are
    repeated for `beyond` cm, for a body that goes on outside the field of view.
    """
    extra = min(round(beyond / voxel[0]), len(source))
    padding = ((extra, extra), (0, 0), (0, 0))
    matter = np.pad(density.astype(f32), padding, mode="edge")
    emitted = np.cumsum(np.pad(np.maximum(source, 0), padding, mode="edge"), dtype=float)
    step, count = min(voxel), math.ceil(photons / _BATCHES)
    strides, tables = (step / voxel[0], step / voxel[1]), _tables(tally)

    def batch(number: int) -> Array:
        sums = aligned_zeros((*density.shape, LANES))
        if emitted[-1] > 0:
            key = seed * _BATCHES + number
            _transport(matter, emitted, count, key, step, strides, *tables, sums)
        return sums

    total, *others = thread_map(batch, range(_BATCHES))
    for other in others:
        total += other
    total *= f32(4 * np.pi * emitted[-1] * step / (count * _BATCHES))
    return np.split(np.moveaxis(total, -1, 0), np.cumsum(tally.terms))[:-1]


@cache
def _tables(tally: Tally) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Tabulate the transport by energy, from the line down.

    The tables are the cross-sections; the scattering angles and their outcomes; the tally by energy
    and tilt out of the plane; its factor by heading; and a circle's points.
    """
    trial = np.linspace(tally.line / 4, tally.line, 200)
    counted = sum(tally.response.acceptance(window, trial) for window in tally.windows)
    lowest = min(trial[np.argmax(counted > _LEAST_ACCEPTED * np.max(counted))], 0.9 * tally.line)
    energies = np.linspace(tally.line, lowest, _ENERGIES)
    total = water.attenuation(energies)
    sections = np.stack([total, water.compton(energies) / total], axis=1)

    grid = np.linspace(-1, 1, 401)
    chances = water.compton_per_steradian(energies[:, None], (grid[1:] + grid[:-1]) / 2)
    shares = np.pad(chances.cumsum(axis=1), ((0, 0), (1, 0))) / chances.sum(axis=1)[:, None]
    quantiles = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    cosines = np.array([np.interp(quantiles, row, grid) for row in shares])
    lost = tally.line - water.energy_after(energies[:, None], cosines)
    outcomes = np.rint(lost / (energies[0] - energies[1])).astype(np.int32)

    turn = (np.arange(32) + 0.5) * np.pi / 32  # from the photon's azimuth to the view's
    in_plane = np.sqrt(1 - ((np.arange(_TILTS) + 0.5) / _TILTS) ** 2)
    cosine, energy = in_plane[:, None] * np.cos(turn), energies[:, None, None]
    chance, after = water.compton_per_steradian(energy, cosine), water.energy_after(energy, cosine)
    way_round = (np.arange(_HEADINGS) + 0.5) * 4 / _HEADINGS - 2  # as in `_heading`
    x = 1 - abs(way_round)
    azimuths = np.arctan2(np.copysign(1 - abs(x), way_round), x)
    scores, phases = aligned_zeros((_ENERGIES, _TILTS, LANES)), aligned_zeros((_HEADINGS, LANES))
    lane = 0
    for window, terms in zip(tally.windows, tally.terms, strict=True):
        seen = chance * np.interp(after, trial, tally.response.acceptance(window, trial))
        phases[:, lane : lane + terms] = harmonics(azimuths, terms)
        for order in (np.arange(terms) + 1) // 2:
            scores[..., lane] = (seen * np.cos(order * turn)).mean(axis=-1) * (2 if order else 1)
            lane += 1
    around = (np.arange(_TURNS) + 0.5) * 2 * np.pi / _TURNS
    circle = np.stack([np.cos(around), np.sin(around)], axis=1)
    return sections, cosines, outcomes, scores, phases, circle


@inline
def _heading(x: float, y: float) -> int:
    """Return the azimuth's bin, measured round the square |x| + |y| = 1 with no arctangent."""
    way_round = math.copysign(1 - x / (abs(x) + abs(y) + 1e-30), y)
    return min(int((way_round + 2) * (_HEADINGS / 4)), _HEADINGS - 1)


@inline
def _fraction(value: float) -> float:
    return value - int(value)


@inline
def _on(circle: Array, share: float, radius: float) -> tuple[float, float]:
    """Return the point that lies this share of the way round."""
    turn = u64(share * _TURNS)
    return radius * circle[turn, 0], radius * circle[turn, 1]


@inline
def _uniform(state: int) -> tuple[int, float]:
    """Draw a uniform number by SplitMix64.

    Each batch has its own state, which numba's generator would share.
    """
    state = state + u64(0x9E3779B97F4A7C15)  # type: ignore[assignment]
    bits = (state ^ (state >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> u64(27))) * u64(0x94D049BB133111EB)
    return state, np.int64(bits >> u64(11)) * 2.0**-53  # type: ignore[return-value]


@inline
def _turned(
    x: float, y: float, z: float, cosine: float, share: float, circle: Array
) -> tuple[float, float, float]:
    """Deflect the unit vector (x, y, z) by an angle's cosine, and turn it by a share of 360°."""
    level = math.sqrt(max(1 - z * z, 1e-12))
    up, side = _on(circle, share, math.sqrt(1 - cosine * cosine))
    return (
        x * cosine + (x * z * up - y * side) / level,
        y * cosine + (y * z * up + x * side) / level,
        z * cosine - level * up,
    )


@long_kernel
def _transport(
    density: Array,
    emitted: Array,
    photons: int,
    key: int,
    step: float,
    strides: Sequence[float],
    sections: Array,
    cosines: Array,
    outcomes: Array,
    scores: Array,
    phases: Array,
    circle: Array,
    sums: Array,
) -> None:
    """March photons in equal steps from a random phase, and add each step's score to `sums`."""
    (slices, size), voxels = density.shape[:2], density.ravel()
    extra, start = (slices - len(sums)) // 2, 0
    state, offset = _uniform(u64(key + 1) * u64(0xD1342543DE82EF95))  # type: ignore[arg-type]
    for photon in range(photons):
        while emitted[start] < (photon + offset) / photons * emitted[-1]:
            start += 1
        state, k = _uniform(state)
        state, i = _uniform(state)
        state, j = _uniform(state)
        k, i, j = k + start // size**2, i + start // size % size, j + start % size
        # A voxel's photons take their directions from an even sequence, which lowers the noise.
        z = 2 * _fraction(photon * 0.7548776662466927 + offset) - 1
        azimuth = _fraction(photon * 0.5698402909980532 + 97 * offset)
        x, y = _on(circle, azimuth, math.sqrt(1 - z * z))
        energy, weight = 0, 1.0
        while energy < _ENERGIES:
            tilt = min(int(abs(z) * _TILTS), _TILTS - 1)
            score = load(scores, (energy * _TILTS + tilt) * LANES) * weight
            score *= load(phases, _heading(x, y) * LANES)
            dk, di, dj = z * strides[0], -y * strides[1], x * strides[1]
            state, phase = _uniform(state)
            state, chance = _uniform(state)
            left = -math.log(1 - chance) / (sections[energy, 0] * step)  # in steps of water
            k, i, j, here = k + phase * dk, i + phase * di, j + phase * dj, 1.0
            while left >= 0 and 0 <= k < slices and 0 <= i < size and 0 <= j < size:
                level, pixel = int(k), int(i) * size + int(j)
                here = voxels[u64(level * size**2 + pixel)]
                if extra <= level < slices - extra:
                    at = ((level - extra) * size**2 + pixel) * LANES
                    travelled = score if left > here else score * (left / here)
                    store(sums, at, load(sums, at) + travelled)
                k, i, j, left = k + dk, i + di, j + dj, left - here
            if left >= 0:
                break
            back = phase - left / here  # from the next sample to the collision
            k, i, j = k - back * dk, i - back * di, j - back * dj
            state, chance = _uniform(state)
            state, share = _uniform(state)
            quantile = int(chance * _QUANTILES)
            x, y, z = _turned(x, y, z, cosines[energy, quantile], share, circle)
            weight, energy = weight * sections[energy, 1], outcomes[energy, quantile]
