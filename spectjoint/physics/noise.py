"""Adding noise to projections, and estimating it from them."""

import numpy as np

from spectjoint.arrays import Array, Projections

# Squared normal deviates are cut at this many variances, which keeps this share of their mean.
_CUT, _KEPT = 6.25, 0.9113
_MOST_COUNTS = 5e7  # that noise-free data is taken to be worth


def root_mean_square(values: Array) -> float:
    """Return the root mean square, summed in double precision."""
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def add_gaussian(clean: Array, level: float, seed: int) -> Array:
    """Add white noise with σ = level × the root mean square of the clean data."""
    sigma = level * root_mean_square(clean)
    return clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)


def draw_counts(expected: Array, seed: int) -> Array:
    """Draw Poisson counts with these means."""
    return np.random.default_rng(seed).poisson(np.maximum(expected, 0)).astype(float)


def flat_background(sinogram: Array) -> float:
    """Return the level beside the object's shadow; 0 where the shadow itself reaches the edges."""
    strip = max(2, sinogram.shape[-1] // 16)
    level = min(sinogram[..., :strip].mean(dtype=float), sinogram[..., -strip:].mean(dtype=float))
    return float(level) if 0 < level < 0.7 * np.quantile(sinogram.mean(axis=0), 0.75) else 0.0


def gaussian_sigma(sinogram: Array) -> float:
    """Return σ from the second differences along the bins, which hold little of the signal."""
    second = np.diff(sinogram, 2, axis=-1)
    # Exact zeros come from padding or masking, and say nothing about the noise.
    return float(np.sqrt(_trimmed_variance(second[second != 0] ** 2 / 6)))


def poisson_dispersion(sinogram: Array) -> float:
    """Return variance over mean: 1 for raw counts, and the scale factor for rescaled ones."""
    local = sinogram[..., :-2] + 4 * sinogram[..., 1:-1] + sinogram[..., 2:]
    if not np.any(local > 0):
        return 0.0
    bright = local >= 0.5 * local[local > 0].mean()
    squares = np.diff(sinogram, 2, axis=-1)[bright] ** 2 / local[bright]
    return _trimmed_variance(squares)


def count_unit(counts: Projections) -> float:
    """Return the value of one photon: 1 for a camera's counts, and anything for a simulation's."""
    busiest = np.argsort(counts.sum(axis=(0, 2), dtype=float), kind="stable")[-8:]
    rows = counts[:, busiest].astype(float)
    # Edges on coarse bins pass for noise, and they move little from one view to the next.
    dispersion = min(poisson_dispersion(rows), poisson_dispersion(rows.T))
    if 0.7 < dispersion < 1.4:
        return 1.0
    # In whole multiples of one step, a high estimate more likely comes from edges on coarse bins.
    step = float(counts.min(initial=np.inf, where=counts > 0))
    if (
        0.7 * step < dispersion < 4 * step
        and abs(counts / step - np.rint(counts / step)).max() < 0.01
    ):
        return step
    return max(dispersion, float(counts.sum(dtype=float)) / _MOST_COUNTS, 1e-30)


def _trimmed_variance(squares: Array) -> float:
    """Return the mean of squared deviates, without the outliers that edges cause."""
    if not squares.any():
        return 0.0
    variance = float(np.median(squares[squares > 0])) / 0.4549  # the median of χ² with 1 degree
    for _ in range(3):
        variance = float(squares[squares <= _CUT * variance].mean()) / _KEPT or variance
    return variance
