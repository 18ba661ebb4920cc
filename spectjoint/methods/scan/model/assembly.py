"""The parts that a scan's windows are modelled with, and the camera's terms in them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.methods.scan.level import Level
from spectjoint.methods.scan.model import detector
from spectjoint.methods.scan.model.body import (
    Attenuation,
    Projection,
    Scatter,
    Unscattered,
    simulated_scatter,
)
from spectjoint.methods.scan.model.chain import Model, Part
from spectjoint.methods.scan.model.detector import Gain, Leak, Pattern, Ranges, Term
from spectjoint.methods.scan.model.second_isotope import cross_talk
from spectjoint.methods.scan.model.septa import Septa, halo_parts
from spectjoint.methods.scan.problem import Photopeak, ScanProblem, window_names
from spectjoint.methods.scan.state import Estimate, Iterate
from spectjoint.physics.scatter.response import Limits, Response

CameraPart = Gain | Leak | Pattern | Septa


class ModelMaker:
    """Makes the models of one level. The camera's parts are the same in all of them."""

    def __init__(self, level: Level) -> None:
        self.level = level
        self._camera = [
            part
            for number, photopeak in enumerate(level.problem.photopeaks)
            for part in _camera_parts(level, photopeak, number)
        ]
        self.terms = list(dict.fromkeys(term for part in self._camera for term in part.terms))

    def averaged_scatter(self, at: Iterate, photons: int, seed: int) -> dict[str, Array]:
        """Run the Monte Carlo at an iterate, and return the mean of that with its earlier runs.

        Run n has a weight of n, so the noise dies away, and so do the scatters of outdated maps.
        """
        if not self.level.problem.models_scatter:
            return {}
        responses, share = _responses(self.level, at.estimate), np.float32(2 / (at.runs + 2))
        new = simulated_scatter(self.level, at.estimate, responses, photons, seed)
        return new | {name: old + share * (new[name] - old) for name, old in at.scatter.items()}

    def at(self, estimate: Estimate, scatter: dict[str, Array], fixed_map: bool = False) -> Model:
        """Build the model, which holds near this estimate."""
        level, problem = self.level, self.level.problem
        in_body: list[Part] = [Attenuation(level.projector, problem.bands)]
        in_body.append(Unscattered(level.projector, problem.bands))
        if scatter:
            in_body.append(Scatter(level, estimate, scatter))
        on_views: list[Part] = [
            Projection(level.projector, fixed_map),
            *(
                part.at(estimate.terms) if isinstance(part, Septa) else part
                for part in self._camera
            ),
            *_summed(problem),
        ]
        # Its strength is not fitted, since the counts cannot tell it from a faint, broad source.
        for line in problem.foreign_lines:
            counts = cross_talk(level, estimate, line, level.tuning.schedule.rough.photons, 0)
            on_views += [Pattern(window, None, counts[window]) for window in counts]
        windows = [window.name for window in problem.windows]
        return Model(in_body, on_views, level.projector.groups, windows, problem.soft_tissue)


def _summed(problem: ScanProblem) -> Iterator[Ranges]:
    if problem.peak.further_ranges:
        yield Ranges("peak", {band.name: band.share for band in problem.bands if band.is_photopeak})
        for band in problem.bands:
            if not band.is_photopeak:
                yield Ranges(band.name, {band.name: band.share})


def _camera_parts(level: Level, photopeak: Photopeak, number: int) -> Iterator[CameraPart]:
    (peak, lower, prefix), shapes = window_names(number), level.tuning.detector
    if photopeak.background is not None:
        yield Pattern(peak, None, level.binned(photopeak.background))
    if photopeak.peak.limits or level.camera.penetration:
        given = None if number else level.camera.penetration
        yield Septa.of(level, peak, photopeak.peak, given)
    if (limits := photopeak.peak.limits) is None:
        return
    if number:  # the source is in the first photopeak's counts
        usual = photopeak.peak.counts.sum(dtype=float) / level.problem.peak.counts.sum(dtype=float)
        strength = Term(f"{peak}_yield", usual, usual / 4, 4 * usual, least_is_normal=False)
        for window in (peak, lower) if photopeak.lower else (peak,):
            yield Gain(window, strength)
    lower_limits = photopeak.lower.limits if photopeak.lower else None
    if lower_limits:
        head_reach, foot_reach = detector.end_reaches(level)
        # A low gain would explain a solid body's excess of scatter, and no lung would form.
        gain = Term(f"{prefix}gain", 1, 0.8, 1.35, least_is_normal=False, lowest_at_first=1)
        head = Term(f"{prefix}head_end", usual=0, lowest=-0.5, highest=2, least_is_normal=False)
        foot = Term(f"{prefix}foot_end", usual=0, lowest=-0.5, highest=2, least_is_normal=False)
        yield Gain(lower, gain, ends=((head, head_reach), (foot, foot_reach)))
        leak = detector.usual_leak(limits, lower_limits, shapes)
        yield Leak(lower, Term(f"{prefix}leak", leak, lowest=0, highest=0.1 + 2 * leak), peak)

    counts = level.binned(photopeak.peak.counts)
    yield detector.room_background(level, peak, counts, counts)
    if lower_limits and photopeak.lower:
        yield detector.room_background(level, lower, level.binned(photopeak.lower.counts), counts)
        for name, halo in zip(("near", "far"), halo_parts(level, counts), strict=True):
            term = Term(f"{lower}_{name}_halo", usual=0, lowest=0, highest=0.2)
            yield Pattern(lower, term, halo)

    # Below another photopeak, the Monte Carlo has the down-scatter already.
    is_highest = all(
        other.peak.limits <= limits for other in level.problem.photopeaks if other.peak.limits
    )
    if photopeak.upper and photopeak.upper.limits and is_highest:
        above = level.binned(photopeak.upper.counts)
        per_kev = detector.down_scatter(level, counts, above, float(np.ptp(photopeak.upper.limits)))
        term = _down_scatter(peak, limits, most=1.6)
        if not number and level.camera.penetration and per_kev.any():
            # A stated penetration may hold the photons of higher lines too.
            share = level.camera.penetration / (1 + level.camera.penetration)
            held = share * counts.sum(dtype=float) / per_kev.sum(dtype=float)
            term = replace(term, lowest=max(term.lowest - held, 0))
        yield Pattern(peak, term, per_kev)
        if lower_limits:
            yield Pattern(lower, _down_scatter(lower, lower_limits, most=2.2), per_kev)


def _down_scatter(window: str, limits: Limits, most: float) -> Term:
    """Return the down-scatter's strength, in keV: the window's width for a flat spectrum."""
    width = float(np.ptp(limits))
    return Term(f"{window}_down_scatter", usual=width, lowest=0.7 * width, highest=most * width)


def _responses(level: Level, at: Estimate) -> dict[str, Response]:
    responses = {}
    for number, photopeak in enumerate(level.problem.photopeaks):
        peak, _, prefix = window_names(number)
        responses[peak] = Response()
        if photopeak.peak.limits and photopeak.lower and photopeak.lower.limits:
            leak = float(at.terms[f"{prefix}leak"])
            responses[peak] = detector.response_for(
                photopeak.peak.limits, photopeak.lower.limits, leak, level.tuning.detector
            )
    return responses
