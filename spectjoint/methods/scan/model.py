"""The counts that a density ρ and a source f would give, and the misfit's gradients.

    photopeak    = P(f + ρ·L·g₀)                  + strays
    lower window = gain · P′(ρ·L·g₁) + leak · P(…) + strays

P is the camera model at the attenuation ρ·μ, with μ soft tissue's, and P′ the same at the lower
window's energy. g is the Monte Carlo scatter of the pair that the model was made at, and L the
change in each voxel's illumination since. Strays are fixed patterns, each with a free strength.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array, inner
from spectjoint.methods.scan.level import Level
from spectjoint.methods.scan.problem import ScanProblem
from spectjoint.methods.scan.state import Estimate
from spectjoint.physics.projector.volume import Scene
from spectjoint.physics.scatter import water
from spectjoint.physics.scatter.illumination import illuminate
from spectjoint.physics.scatter.response import Limits, Response, photopeak_energy
from spectjoint.physics.scatter.transport import Tally, scatter_fields

f32 = np.float32
_TERMS = (9, 7)  # of the Fourier series in the view's angle; small-angle scatter needs more
_BEYOND = 5.0  # cm for which the end slices are taken to go on
_END_REACH = 3.0  # cm over which light from outside the field of view fades
_USUAL_ESCAPE = 0.03
_SHIFT_SD, _LEAK_SD = 1.0, 0.02  # of the calibration, in keV; and of the leak from other causes
TERMS = (
    *("gain", "leak", "head_end", "foot_end"),
    *("peak_halo", "peak_down_scatter"),
    *("lower_near_halo", "lower_far_halo", "lower_down_scatter"),
)
Gradients = tuple[Array, Array, Array]  # by the density, the source and the camera's terms


def camera_terms(problem: ScanProblem) -> Array:
    """The usual, lowest and highest value of each of TERMS, as three rows."""
    table = np.zeros((len(TERMS), 3))
    if peak := problem.peak.limits:
        table[4:6] = (0, 0, 0.1), np.array([1, 0.7, 1.6]) * (peak[1] - peak[0])
    if peak and problem.lower and (lower := problem.lower.limits):
        leak = _leak(peak, lower, 0)
        table[:4] = (1, 0.8, 1.35), (leak, 0, 0.1 + 2 * leak), (0, -0.5, 2), (0, -0.5, 2)
        table[6:] = (0, 0, 0.2), (0, 0, 0.2), np.array([1, 0.7, 2.2]) * (lower[1] - lower[0])
    return table.T.astype(f32)


def used_terms(problem: ScanProblem) -> list[int]:
    """The places in TERMS of those that the scan's windows have a use for."""
    names = ["peak_halo"] if problem.peak.limits else []
    if problem.lower:
        names = [
            "gain",
            "head_end",
            "foot_end",
            "leak",
            *names,
            "lower_near_halo",
            "lower_far_halo",
        ]
    if problem.upper:
        names += (
            ["peak_down_scatter", "lower_down_scatter"] if problem.lower else ["peak_down_scatter"]
        )
    return [TERMS.index(name) for name in names]


def stuck_terms(problem: ScanProblem, terms: dict[str, float]) -> list[str]:
    """Those at a bound. That a halo, the leak or the down-scatter is at its least is no fault."""
    stuck = []
    for name, (_, lowest, highest) in zip(TERMS, camera_terms(problem).T, strict=True):
        margin = 0.02 * (highest - lowest)
        two_sided = name in ("gain", "head_end", "foot_end")
        if name in terms and (
            terms[name] > highest - margin or (two_sided and terms[name] < lowest + margin)
        ):
            stuck.append(name)
    return stuck


def _leak(peak: Limits, lower: Limits, shift: float) -> float:
    """The unscattered photons that the lower window counts, for each in the photopeak."""
    line, response = photopeak_energy(peak), Response(shift=shift, escape=_USUAL_ESCAPE)
    return float(response.acceptance(lower, line) / response.acceptance(peak, line))


def _response(limits: tuple[Limits, ...], leak: float) -> Response:
    """A camera that reads low leaks more into the lower window, and counts less scatter in the
    photopeak. So the leak that was found gives the likeliest error of its calibration."""
    if len(limits) < 2:
        return Response()
    low, usual, high = (_leak(limits[0], limits[1], step * _SHIFT_SD) for step in (-1, 0, 1))
    slope = (high - low) / 2
    shift = np.clip(slope * (leak - usual) / (slope**2 + _LEAK_SD**2), -1.5, 1.5) * _SHIFT_SD
    return Response(shift=round(4 * float(shift)) / 4)


@dataclass(frozen=True)
class Expected:
    counts: Array  # (windows, views, rows, bins)
    pull_back: Callable[[Array], Gradients]  # the gradients of ⟨weights, counts⟩


class Model:
    def __init__(self, level: Level, at: Estimate, photons: int, seed: int) -> None:
        self.level, problem, (density, source, terms) = level, level.problem, at
        self._soft_tissue = f32(problem.soft_tissue)
        self._glows: list[Array] = []
        if not (peak := problem.peak.limits):
            return
        limits = tuple(w.limits for w in (problem.peak, problem.lower) if w and w.limits)
        line, response = photopeak_energy(peak), _response(limits, float(terms[1]))
        as_water = problem.soft_tissue / float(water.attenuation(line))
        voxel = level.camera.row_height, level.grid.pixel
        tally = Tally(line, limits, _TERMS[: len(limits)], response)
        fields = scatter_fields(density * as_water, source, voxel, tally, photons, seed, _BEYOND)
        unit = f32(as_water / response.acceptance(peak, line))
        self._glows = [level.projector.glow(field * unit) for field in fields]
        self._hardness = response.hardness(limits[-1], line)
        light = illuminate(density * self._soft_tissue, source, level.grid.pixel)[0]
        self._dimmest = f32(1e-4 * light.max() + 1e-20)
        self._per_light = 1 / (light + self._dimmest)
        along = (np.arange(level.shape[0]) + 0.5) * level.camera.row_height
        self._ends = np.exp(-np.stack([along, along[::-1]]) / _END_REACH).astype(f32)[..., None]

    def expected(self, density: Array, source: Array, terms: Array, views: Array) -> Expected:
        level, projector = self.level, self.level.projector
        attenuation = density * self._soft_tissue
        scenes = [Scene(projector.pack(attenuation), projector.pack(source))]
        if self._glows:
            light, light_back = illuminate(attenuation, source, level.grid.pixel)
            change = (light + self._dimmest) * self._per_light
            lit = projector.pack(density * change)
            scenes[0] = scenes[0]._replace(density=lit, glow=self._glows[0])
        if len(self._glows) > 1:
            dark = np.zeros_like(lit)
            scenes.append(Scene(scenes[0].attenuation, dark, lit, self._glows[1], self._hardness))
        parts, strays = (
            [projector.project(scene, views) for scene in scenes],
            level.strays[:, views],
        )
        counts = [parts[0] + level.background[views] + _mixed(terms[4:6], strays[1:])]
        if len(scenes) > 1:
            gain = terms[0] + _mixed(terms[2:4], self._ends)
            counts.append(gain * parts[1] + terms[1] * parts[0] + _mixed(terms[6:], strays))

        def pull_back(weights: Array) -> Gradients:
            by_terms, on_peak = np.zeros(len(TERMS), f32), weights[0]
            by_terms[4:6] = [inner(weights[0], pattern) for pattern in strays[1:]]
            if len(scenes) > 1:
                on_peak = on_peak + terms[1] * weights[1]
                by_row = (weights[1] * parts[1]).sum(axis=(0, 2))[:, None]
                by_terms[:2] = by_row.sum(), inner(weights[1], parts[0])
                by_terms[2:4] = [inner(by_row, end) for end in self._ends]
                by_terms[6:] = [inner(weights[1], pattern) for pattern in strays]
            packed = projector.gradients(scenes[0], on_peak, views)
            if len(scenes) > 1:
                packed[1:] += projector.gradients(scenes[1], gain * weights[1], views)[1:]
            by_source, by_attenuation, by_lit = map(projector.unpack, packed)
            if not self._glows:
                return by_attenuation * self._soft_tissue, by_source, by_terms
            through_map, through_source = light_back(by_lit * density * self._per_light)
            by_density = (by_attenuation + through_map) * self._soft_tissue + by_lit * change
            return by_density, by_source + through_source, by_terms

        return Expected(np.stack(counts), pull_back)

    def scatter(self, density: Array, terms: Array) -> Array:
        """All of the photopeak's counts that did not come straight from the source."""
        level, projector = self.level, self.level.projector
        total = _mixed(terms[4:6], level.strays[1:])
        if self._glows:
            a, f, matter = map(projector.pack, (density * self._soft_tissue, 0 * density, density))
            total += projector.project(Scene(a, f, matter, self._glows[0]))
        return total


def _mixed(strengths: Array, patterns: Array) -> Array:
    """Σ strength · pattern, without BLAS, whose sums vary with its threads."""
    return np.sum([s * pattern for s, pattern in zip(strengths, patterns, strict=True)], axis=0)
