"""Signs that a result should not be trusted. None of them needs the truth."""

from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.methods import mlem
from spectjoint.methods.problem import Problem
from spectjoint.physics.noise import root_mean_square

_THINNEST, _THICKEST = 0.8, 15.0  # mean free paths across the object
_WORST_FIT, _LEAST_RESIDUAL = 2.0, 0.03
_LEAST_SEEN = 0.75
_FEWEST_VIEWS = 8
_LEAST_VARIETY = 0.025  # of the data's size


def misfit_per_ray(problem: Problem, model: Array) -> float:
    """The mean squared residual over the noise's variance: about 1 for a good fit."""
    expected = model + problem.background
    squares = (problem.sinogram - expected) ** 2 / problem.variance
    if not problem.poisson:
        return float(squares.mean())
    lit = np.maximum(expected, problem.sinogram) > 0.01 * problem.sinogram.max()
    return float((squares / np.maximum(expected, problem.variance))[lit].mean())


def unit_warnings(problem: Problem) -> list[str]:
    known = problem.known_attenuation
    if known is not None and not known.any():
        return []
    highest = float(
        problem.admissible[-1] if known is None else np.median(known[known > known.max() / 4])
    )
    depth = highest * 2 * problem.radius
    if _THINNEST <= depth <= _THICKEST:
        return []
    slip = "1/mm taken for 1/cm" if depth < _THINNEST else "a length in mm beside values in 1/cm"
    return [
        f"An attenuation of {highest:.3g} across an object about {2 * problem.radius:.3g} wide is "
        f"{depth:.2g} mean free paths, which is implausible. Check the units: is it {slip}?"
    ]


def mirror_warnings(problem: Problem) -> list[str]:
    """Whether a known map fits the counts clearly better when mirrored."""
    known = problem.known_attenuation
    if known is None:
        return []
    given, mirrored = (
        mlem.solve(replace(problem, known_attenuation=a), mlem.Settings()).history[-1]["misfit"]
        for a in (known, known[:, ::-1])
    )
    if mirrored >= 0.95 * given:
        return []
    return [
        f"The known attenuation fits the data better when mirrored left to right (deviance "
        f"{mirrored:.4g} against {given:.4g}). Check data.mirror_maps and data.direction."
    ]


def variety(problem: Problem) -> float:
    """How much the views differ beyond their noise and a shift, relative to the data's size."""
    data, bins = problem.primary, np.arange(problem.acquisition.bins)
    if len(data) < 2:
        return 0.0
    omega = np.radians(problem.acquisition.angles)
    centres = (data * bins).sum(axis=1) / np.maximum(data.sum(axis=1), 1e-300)
    # An off-centre object's projections move along a sinusoid.
    basis = np.stack([np.cos(omega), np.sin(omega), np.ones_like(omega)], axis=1)
    shifts = basis[:, :2] @ np.linalg.lstsq(basis, centres)[0][:2]
    # Shifting by Fourier phases leaves the noise as it is, which interpolation would not.
    phases = np.exp(2j * np.pi * np.outer(shifts, np.fft.rfftfreq(len(bins))))
    aligned = np.fft.irfft(np.fft.rfft(data) * phases, len(bins))
    # Means over runs of bins keep the object's features and shed most of the noise.
    run = max(1, round(problem.radius / problem.acquisition.bin_width / 12))
    means = aligned[:, : len(bins) // run * run].reshape(len(data), -1, run).mean(axis=-1)
    noise = problem.variance * (problem.sinogram.mean() if problem.poisson else 1) / run
    excess = max(float(means.var(axis=0, ddof=1).mean()) - noise, 0.0)
    return float(np.sqrt(excess)) / root_mean_square(data)


def data_warnings(problem: Problem, model: Array, seen: float | None) -> list[str]:
    warnings = []
    residual = root_mean_square(problem.primary - model) / root_mean_square(problem.primary)
    if misfit_per_ray(problem, model) > _WORST_FIT and residual > _LEAST_RESIDUAL:
        warnings.append(
            "The result fits the data much worse than its noise explains. Check the geometry, "
            "the admissible values and the weights."
        )
    if seen is not None and seen < _LEAST_SEEN:
        warnings.append(
            f"Under {_LEAST_SEEN:.0%} of the recovered boundary has source behind it along a "
            "tangent. The unseen parts are not determined by the data: see visibility.png."
        )
    joint = problem.attenuation_is_free and problem.known_source is None
    if joint and len(problem.sinogram) < _FEWEST_VIEWS:
        warnings.append(f"Joint recovery is unreliable with fewer than {_FEWEST_VIEWS} views.")
    if joint and variety(problem) < _LEAST_VARIETY:
        warnings.append(
            "The data is nearly the same from every angle. Radial pairs of source and "
            "attenuation are not unique, so this result is one of many that fit."
        )
    return warnings
