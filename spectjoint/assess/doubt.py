"""Signs that a result should not be trusted. None of them needs the truth."""

import numpy as np

from spectjoint.arrays import Array, Mask
from spectjoint.findings import Code, Finding
from spectjoint.methods.result import Collapse, Comparison
from spectjoint.methods.slice.problem import Problem
from spectjoint.physics.noise import root_mean_square

_THINNEST, _THICKEST = 0.8, 15.0  # mean free paths across the object
_WORST_FIT, _LEAST_RESIDUAL = 2.0, 0.03
_ROUGH_RESIDUAL = 0.15
_POOR_FIT = Finding(
    Code.POOR_FIT,
    "The result fits the data much worse than its noise explains, so the model lacks something "
    "and the images may be wrong. Check the geometry, and then the map, or the admissible values "
    "and the weights that shape it.",
)
WIDE_OUTLINE = Finding(
    Code.WIDE_OUTLINE,
    "The body's outline fills the field of view, so the activity may be far too high. A high "
    "background or truncated views cause this. Give a mask of the body as reconstruct.support.",
)
_ROUND = 1.1  # the longest axis of a cylinder's section, over its shortest
_MOST_DOUBT = 0.2
_MOST_SWING = 0.1  # the correction error of one resampled run against another
_LEAST_SEEN = 0.75
_FEWEST_VIEWS = 8
_LEAST_VARIETY = 0.025  # of the data's size


def iteration_cap(iterations: int, tolerance: float) -> Finding:
    """Return the warning for a run that stopped before it converged."""
    return Finding(
        Code.ITERATION_CAP,
        "The run stopped at its cap of {iterations} iterations, before its changes fell to the "
        "tolerance of {tolerance:g}, so the result may still be far from the solution. Raise "
        "reconstruct.iterations, or else reconstruct.tolerance if a rough result will do.",
        iterations=iterations,
        tolerance=tolerance,
    )


def misfit_per_ray(problem: Problem, model: Array) -> float:
    """Return the mean squared residual over the noise's variance: about 1 for a good fit."""
    expected = model + problem.background
    if problem.poisson:
        return pearson(problem.sinogram, expected, problem.variance)
    return float(((problem.sinogram - expected) ** 2).mean()) / problem.variance


def pearson(counts: Array, expected: Array, dispersion: float = 1.0) -> float:
    """Return χ² per ray, over the rays that are lit."""
    lit = np.maximum(expected, counts) >= 0.01 * counts.max()
    squares = (counts - expected.astype(float)) ** 2 / dispersion
    return float((squares / np.maximum(expected, dispersion))[lit].mean())


def misfit_findings(problem: Problem, model: Array, rough: bool = False) -> list[Finding]:
    """A `rough` model, such as a uniform map's, is not expected to fit closely."""
    residual = root_mean_square(problem.primary - model) / root_mean_square(problem.primary)
    poor = residual > (_ROUGH_RESIDUAL if rough else _LEAST_RESIDUAL)
    return [_POOR_FIT] if poor and misfit_per_ray(problem, model) > _WORST_FIT else []


def fit_findings(counts: Array, expected: Array, dispersion: float) -> list[Finding]:
    """Raise an alarm if a whole scan's expected counts fit the measured ones poorly."""
    residual = root_mean_square(counts - expected) / root_mean_square(counts)
    poor = residual > 2 * _LEAST_RESIDUAL
    return [_POOR_FIT] if poor and pearson(counts, expected, dispersion) > _WORST_FIT else []


def could_hold_lungs(body: Mask) -> bool:
    """Tell whether an outline, of one slice or of several, is no cylinder's.

    A chest is never round.
    """
    *_, rows, columns = np.nonzero(body)
    if len(rows) < 3:
        return False
    shortest, longest = np.linalg.eigvalsh(np.cov(rows, columns))
    return bool(longest > _ROUND**2 * shortest)


def solid_body_findings(comparison: Comparison | None, has_scatter_window: bool) -> list[Finding]:
    """A scatter window shows lungs, so with one a body that has none is simply solid."""
    if comparison is None or comparison.chosen == "joint":
        return []
    if has_scatter_window and comparison.joint_misfit >= comparison.solid_misfit:
        return []
    advice = (
        "More counts"
        if has_scatter_window
        else "A whole scan with a scatter window, or more counts,"
    )
    return [
        Finding(
            Code.SOLID_BODY,
            "The counts do not clearly show lungs, so the body is taken as solid. If it does have "
            "lungs, the activity in and beside them is too high. {advice} would help to tell; so "
            "would a map in reconstruct.known_attenuation.",
            advice=advice,
        )
    ]


def collapse_findings(collapse: Collapse | None) -> list[Finding]:
    """Return what to say of an `admm` run that collapsed towards low attenuation."""
    if collapse == "restarted":
        return [
            Finding(
                Code.RESTARTED,
                "admm collapsed towards low attenuation on a coarse grid, and went on from a "
                "draft by method fast. The result therefore depends on that draft. To run admm "
                "alone, give reconstruct.initial_attenuation.",
            )
        ]
    if collapse is None:
        return []
    return [
        Finding(
            Code.COLLAPSED,
            "Do not trust this result: admm has collapsed to less attenuation than a draft by "
            "method fast finds, so the activity is too low. Use method fast, or the default "
            "weights and start with aids: true.",
        )
    ]


def resampling_findings(doubt: float | None) -> list[Finding]:
    """Return an alarm if runs on resampled data disagree with too many labels."""
    if doubt is None or doubt <= _MOST_DOUBT:
        return []
    return [
        Finding(
            Code.UNSTABLE,
            "Do not trust this result: runs on resampled data disagree with over {limit:.0%} of "
            "its labels, so the data does not determine the attenuation map. See uncertainty.png; "
            "more views, less noise or other admissible values may help.",
            limit=_MOST_DOUBT,
        )
    ]


def swing_findings(swing: float) -> list[Finding]:
    """Raise an alarm if a scan's activity swings widely between the maps that its counts allow."""
    if swing <= _MOST_SWING:
        return []
    return [
        Finding(
            Code.UNSTABLE,
            "Do not trust this result: maps that fit the counts as well differ by {swing:.0%} in "
            "how they correct the activity. See uncertainty.png; more counts, a scatter window or "
            "a CT would help.",
            swing=swing,
        )
    ]


def unit_findings(problem: Problem) -> list[Finding]:
    """Return a finding if the attenuation across the object suggests a wrong unit."""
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
        Finding(
            Code.UNITS,
            "An attenuation of {attenuation:.3g} across an object about {width:.3g} wide is "
            "{depth:.2g} mean free paths, which is implausible. If a unit is wrong, so is the "
            "attenuation correction. Check the units: is it {slip}?",
            attenuation=highest,
            width=2 * problem.radius,
            depth=depth,
            slip=slip,
        )
    ]


def variety(problem: Problem) -> float:
    """Return how much the views differ beyond noise and a shift, relative to the data's size."""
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


def data_findings(problem: Problem, model: Array, seen: float | None) -> list[Finding]:
    """Return the signs that the data does not fit the result, or does not determine it."""
    findings = misfit_findings(problem, model)
    if seen is not None and seen < _LEAST_SEEN:
        findings.append(
            Finding(
                Code.UNSEEN_BOUNDARIES,
                "Under {limit:.0%} of the recovered boundary has source behind it along a "
                "tangent. The data does not determine the rest of the attenuation map's "
                "boundaries. Rely only on those that are blue in visibility.png.",
                limit=_LEAST_SEEN,
            )
        )
    joint = problem.attenuation_is_free and problem.known_source is None
    if joint and len(problem.sinogram) < _FEWEST_VIEWS:
        findings.append(
            Finding(
                Code.NOT_UNIQUE,
                "Joint recovery is unreliable with fewer than {views} views: other pairs of "
                "source and attenuation may fit as well. Acquire more views, or give the map as "
                "reconstruct.known_attenuation.",
                views=_FEWEST_VIEWS,
            )
        )
    if joint and variety(problem) < _LEAST_VARIETY:
        findings.append(
            Finding(
                Code.NOT_UNIQUE,
                "The data is nearly the same from every angle. Radial pairs of source and "
                "attenuation are not unique, so this result is one of many that fit. Give the map "
                "as reconstruct.known_attenuation if you have one.",
            )
        )
    return findings
