"""The parts of the model that lie in the camera. Their strengths are fitted."""

from dataclasses import dataclass, replace

import numpy as np

from spectjoint.arrays import Projections, inner
from spectjoint.methods.scan.level import Level
from spectjoint.methods.scan.model.chain import Backward, Gradients, Photons, total
from spectjoint.methods.scan.tuning import Detector
from spectjoint.physics.scatter.response import Limits, Response, photopeak_energy

f32 = np.float32
_SHIFTS = np.arange(-8, 9) / 4  # keV; few, so that the Monte Carlo's tables are reused


@dataclass(frozen=True)
class Term:
    """One fitted number about the camera."""

    name: str
    usual: float
    lowest: float
    highest: float
    least_is_normal: bool = True  # a camera may well have none of it
    lowest_at_first: float | None = None
    most_is_normal: bool = False

    def at_first(self) -> "Term":
        """Return the term with the bounds that it has while the lungs form."""
        return self if self.lowest_at_first is None else replace(self, lowest=self.lowest_at_first)

    def is_stuck(self, value: float) -> bool:
        """Tell whether a fit ended at a bound that a camera should not reach."""
        margin = 0.02 * (self.highest - self.lowest)
        if value < self.lowest + margin:
            return not self.least_is_normal
        return value > self.highest - margin and not self.most_is_normal


@dataclass(frozen=True)
class Gain:
    """Applies a window's efficiency, and near each end the photons from beyond it."""

    window: str
    term: Term
    ends: tuple[tuple[Term, Projections], ...] = ()  # each with its reach into the rows

    @property
    def terms(self) -> list[Term]:
        return [self.term, *(term for term, _ in self.ends)]

    def forward(self, photons: Photons) -> Backward:
        values, before = photons.estimate.terms, photons.imaged[self.window]
        gain = values[self.term.name] + sum(values[term.name] * reach for term, reach in self.ends)
        photons.imaged[self.window] = gain * before

        def backward(by: Gradients) -> None:
            by_row = (by.imaged[self.window] * before).sum(axis=(0, 2))[:, None]
            by.terms[self.term.name] += f32(by_row.sum())
            for term, reach in self.ends:
                by.terms[term.name] += f32(inner(by_row, reach))
            by.imaged[self.window] = gain * by.imaged[self.window]

        return backward


@dataclass(frozen=True)
class Leak:
    """Adds the photopeak's photons that the crystal reads too low."""

    window: str
    term: Term
    photopeak: str

    @property
    def terms(self) -> list[Term]:
        return [self.term]

    def forward(self, photons: Photons) -> Backward:
        share, peak = photons.estimate.terms[self.term.name], photons.imaged[self.photopeak]
        photons.imaged[self.window] = photons.imaged[self.window] + share * peak

        def backward(by: Gradients) -> None:
            weights = by.imaged[self.window]
            by.terms[self.term.name] += f32(inner(weights, peak))
            by.imaged[self.photopeak] = by.imaged[self.photopeak] + share * weights

        return backward


@dataclass(frozen=True)
class Ranges:
    """Sums a window's several ranges, or what lies below one of them."""

    window: str
    shares: dict[str, float]  # by band

    def forward(self, photons: Photons) -> Backward:
        parts = [f32(share) * photons.imaged[band] for band, share in self.shares.items()]
        photons.imaged[self.window] = total(parts)

        def backward(by: Gradients) -> None:
            weights = by.imaged[self.window]
            by.imaged |= {band: f32(share) * weights for band, share in self.shares.items()}

        return backward


@dataclass(frozen=True)
class Pattern:
    """Adds counts of a known shape: a halo, down-scatter or a given background."""

    window: str
    term: Term | None
    counts: Projections

    @property
    def terms(self) -> list[Term]:
        return [self.term] if self.term else []

    def forward(self, photons: Photons) -> Backward:
        pattern = self.counts[photons.views]
        added = photons.estimate.terms[self.term.name] * pattern if self.term else pattern
        photons.diffuse[self.window] = photons.diffuse.get(self.window, f32(0)) + added

        def backward(by: Gradients) -> None:
            if self.term:
                by.terms[self.term.name] += f32(inner(by.diffuse[self.window], pattern))

        return backward


def room_background(level: Level, window: str, counts: Projections, peak: Projections) -> Pattern:
    """Return even counts, as a share of the photopeak's mean. The darkest pixels bound them."""
    shapes, unit = level.tuning.detector, peak.mean(dtype=float) or 1.0
    darkest = level.blurred(counts.mean(axis=0, keepdims=True), shapes.faint_blur).min()
    most = shapes.over_darkest * float(darkest) / unit
    term = Term(f"{window}_background", usual=0, lowest=0, highest=most, most_is_normal=True)
    return Pattern(window, term, np.full_like(counts, unit))


def end_reaches(level: Level) -> tuple[Projections, Projections]:
    """Return each row's share of the photons from beyond the head end, and the foot end."""
    along = (np.arange(level.camera.rows) + 0.5) * level.camera.row_height
    reach = np.exp(-along / level.tuning.detector.end_reach).astype(f32)[:, None]
    return reach, reach[::-1]


def down_scatter(level: Level, peak: Projections, above: Projections, width: float) -> Projections:
    """Return the down-scatter per keV, from an upper window that is `width` keV wide."""
    shapes = level.tuning.detector
    # Only the photopeak's own tail has the photopeak's fine detail.
    detail = level.blurred(peak, shapes.detail) - level.blurred(peak, shapes.faint_blur)
    tail = (detail * above).sum(dtype=float) / ((detail * peak).sum(dtype=float) or 1)
    rest = level.blurred(
        above - f32(np.clip(tail, 0, shapes.longest_tail)) * peak, shapes.faint_blur
    )
    return np.maximum(rest, 0) / f32(width)


def usual_leak(peak: Limits, lower: Limits, shapes: Detector, shift: float = 0.0) -> float:
    """Return the unscattered photons that the lower window counts, for each in the photopeak."""
    line, response = photopeak_energy(peak), Response(shift=shift, escape=shapes.escape)
    return float(response.acceptance(lower, line) / response.acceptance(peak, line))


def response_for(peak: Limits, lower: Limits, leak: float, shapes: Detector) -> Response:
    """A camera that reads low leaks more into the lower window, and counts less scatter in the
    photopeak. So the leak that was found gives the likeliest error of its calibration.

    Small hot spots raise it too, by far more at times, and such a leak says little of the camera.
    """
    low, usual, high = (usual_leak(peak, lower, shapes, n * shapes.shift_sd) for n in (-1, 0, 1))
    deviations, freedom = _SHIFTS / shapes.shift_sd, shapes.leak_freedom
    other_causes = (leak - usual - (high - low) / 2 * deviations) / shapes.leak_scale
    surprise = deviations**2 + (freedom + 1) * np.log1p(other_causes**2 / freedom)
    return Response(shift=float(_SHIFTS[surprise.argmin()]))
