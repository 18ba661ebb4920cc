"""Brings every view to one exposure: the same duration, and no decay since the scan began."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spectjoint.files.projections import EnergyWindow, ProjectionSet
from spectjoint.findings import Code, Finding
from spectjoint.physics.clock import HOUR
from spectjoint.physics.isotopes import Isotope, by_name

_MOST_HALF_LIVES = 10
_SAME_HALF_LIFE = 0.05
NEXT_BED = 2 * HOUR  # the longest between the starts of two beds of one scan


def with_isotope(projections: ProjectionSet, name: str) -> ProjectionSet:
    """Set the isotope that `data.isotope` names."""
    if name == "none":
        return replace(projections, timing=replace(projections.timing, decays=False))
    isotope = None if name == "auto" else by_name(name)
    return replace(projections, isotopes=(isotope,)) if isotope else projections


def isotope_of(projections: ProjectionSet, window: EnergyWindow) -> Isotope | None:
    """Return the scan's isotope; of several, the one with a line nearest to the window."""
    limits = window.limits
    if limits is None or len(projections.isotopes) < 2:
        return (
            by_name(window.name)
            if len(projections.isotopes) > 1
            else next(iter(projections.isotopes), None)
        )

    def distance(isotope: Isotope) -> float:
        return min((abs(line - sum(limits) / 2) for line in isotope.lines), default=np.inf)

    return min(projections.isotopes, key=distance)


def corrects_decay(projections: ProjectionSet, window: EnergyWindow) -> bool:
    """Tell whether a window's counts still hold decay, and enough is known to undo it."""
    isotope = isotope_of(projections, window)
    return bool(
        projections.timing.decays
        and isotope
        and isotope.half_life
        and projections.timing.starts is not None
    )


def decay_findings(projections: ProjectionSet, window: EnergyWindow) -> Iterator[Finding]:
    """Warn where decay cannot be corrected, or the file contradicts itself."""
    isotope = isotope_of(projections, window)
    if not projections.timing.decays:
        return
    if isotope is None or isotope.half_life is None:
        yield Finding(
            Code.DECAY,
            "{scan} names no isotope whose half-life is known, so decay during the scan is not "
            "corrected. The activity is too low if the scan lasted a notable part of a half-life. "
            "Set data.isotope, which may be none.",
            scan=projections.path,
        )
    elif projections.timing.starts is None:
        yield Finding(
            Code.DECAY,
            "{scan} does not state how long each view took, so decay during the scan is not "
            "corrected. The activity is too low if the scan lasted a notable part of a half-life. "
            "Set data.frame_duration.",
            scan=projections.path,
        )
    else:
        usual = (by_name(isotope.name) or isotope).half_life or isotope.half_life
        if abs(isotope.half_life / usual - 1) > _SAME_HALF_LIFE:
            yield Finding(
                Code.DECAY,
                "{scan} gives {isotope} a half-life of {stated:g} s, which is used, though it is "
                "{usual:.0f} s. The decay correction is wrong accordingly. Set data.isotope to "
                "use the tabulated half-life.",
                scan=projections.path,
                isotope=isotope.name,
                stated=isotope.half_life,
                usual=usual,
            )


def evened(
    projections: ProjectionSet, first: ProjectionSet, duration: float | None
) -> ProjectionSet:
    """Scale each view to the length of `first`'s first view, with no decay since that began.

    `duration` replaces the stated durations.
    """
    timing, views = projections.timing, len(projections.turns)
    durations, starts, reference = timing.durations, timing.starts, first.timing.durations
    if duration is not None:
        durations = reference = np.full(views, duration)
        starts = projections.view_starts(duration)
    if durations is None or starts is None or reference is None:
        return projections
    later, findings = (0.0, []) if projections is first else _delay(projections, first)
    factors = np.tile(reference[0] / durations, (len(projections.windows), 1))
    for own, window in zip(factors, projections.windows, strict=True):
        isotope = isotope_of(projections, window)
        if timing.decays and isotope and isotope.half_life:
            half_lives = (later + starts + durations / 2) / isotope.half_life
            own *= 2 ** np.clip(half_lives, -_MOST_HALF_LIVES, _MOST_HALF_LIVES)
    counts = projections.counts * factors.astype(np.float32)[..., None, None]
    even = np.full(views, reference[0])
    timing = replace(timing, durations=even, starts=starts, clock=first.timing.clock)
    return replace(projections, counts=counts, timing=timing).with_findings(*findings)


def _delay(bed: ProjectionSet, first: ProjectionSet) -> tuple[float, list[Finding]]:
    """Return the seconds of decay between the starts of two beds, with what had to be assumed."""
    if not bed.timing.decays:
        return 0.0, [
            Finding(
                Code.DECAY,
                "{scan} is corrected for decay, which is taken to hold between beds too. If each "
                "bed was corrected to its own start, the later beds read too low. Check for a "
                "step in the activity where the beds meet.",
                scan=bed.path,
            )
        ]
    if bed.timing.clock is None or first.timing.clock is None:
        return 0.0, [
            Finding(
                Code.DECAY,
                "{scan} has no AcquisitionTime: decay between beds is not corrected, so the later "
                "beds read too low. Export the scan with that field.",
                scan=bed.path,
            )
        ]
    own, start = bed.timing.clock, first.timing.clock
    delay, findings = own.within_scan_since(start), []
    if delay != own.stated_since(start) and own.has_date == start.has_date:
        findings.append(
            Finding(
                Code.TIME_ASSUMED,
                "{scan} has no date of its own, so the beds are taken to cross midnight. If they "
                "did not, the decay correction between them is wrong. Check each bed's "
                "AcquisitionTime.",
                scan=bed.path,
            )
        )
    if delay > NEXT_BED:
        findings.append(
            Finding(
                Code.TIME_ASSUMED,
                "{scan} began {hours:.1f} hours after the first bed, and is corrected for that "
                "much decay. If the time is wrong, that bed's activity is too high. Check its "
                "date and time.",
                scan=bed.path,
                hours=delay / HOUR,
            )
        )
    return delay, findings
