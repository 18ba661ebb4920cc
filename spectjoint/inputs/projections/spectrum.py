"""Whether the chosen window and the isotope are ones that the model holds."""

from collections.abc import Collection

from spectjoint.files import windows
from spectjoint.files.projections import EnergyWindow, ProjectionSet
from spectjoint.findings import Code, Finding
from spectjoint.inputs.projections.decay import isotope_of
from spectjoint.physics.isotopes import ISOTOPES, Isotope
from spectjoint.physics.scatter.response import Limits, photopeak_energy

ENERGIES = 40.0, 700.0  # keV, between which the tables of attenuation hold
_WIDEST = 0.42  # of a window's middle; thallium's is the widest in use, at up to 0.4
_MOST_FROM_ABOVE = 0.3  # photons of higher lines for each of the window's own
_CENTRED = 0.01  # a window's middle that is this near to a line was set for it
_COMMONEST = "Tc-99m", "I-123", "I-131", "Tl-201"
_TECHNETIUM_SCATTER = 85.0, 131.0  # keV, within which its lower windows lie


def spectrum_findings(projections: ProjectionSet, peak: int) -> list[Finding]:
    """Return a finding if the model does not hold the photons that the window counts."""
    cause = _outside_the_model(projections, peak)
    return [_outside(projections, peak, cause)] if cause else []


def _outside(projections: ProjectionSet, peak: int, cause: str) -> Finding:
    return Finding(
        Code.WINDOW_OUTSIDE_MODEL,
        "Do not trust this result: window {window} of {scan} {cause}",
        window=peak,
        scan=projections.path,
        cause=cause,
    )


def other_line_findings(
    projections: ProjectionSet, peak: int, foreign: Collection[int] = ()
) -> list[Finding]:
    """Warn of lines that the model lacks. It has the first, and `foreign` windows' isotope."""
    window = projections.windows[peak - 1]
    isotope, limits = isotope_of(projections, window), window.limits
    if limits is None or _outside_the_model(projections, peak):
        return []
    if len(window.ranges) > 1:
        cause = (
            f"sums several ranges ({window}), and is corrected as if it were the first alone. "
            "The other ranges get the wrong attenuation, so the activity is wrong. Acquire "
            "each photopeak in a window of its own."
        )
        return [_outside(projections, peak, cause)]
    line = photopeak_energy(limits)
    if isotope is None and abs(line - sum(limits) / 2) < _CENTRED * line:
        isotope = next((known for known in ISOTOPES if line in known.lines), None)
    if (higher := _higher_line(projections, peak, limits, isotope, foreign)) is None:
        return []
    return [
        Finding(
            Code.DOWN_SCATTER,
            "Do not trust this result: window {window} of {scan} also counts down-scatter from "
            "{line}, which is not modelled, so the activity comes out too high. Use the highest "
            "photopeak where you can.",
            window=peak,
            scan=projections.path,
            line=higher,
        )
    ]


def _outside_the_model(projections: ProjectionSet, peak: int) -> str | None:
    window = projections.windows[peak - 1]
    isotope, limits = isotope_of(projections, window), window.limits
    if isotope and isotope.continuum:
        return (
            f"counts the bremsstrahlung of {isotope.name}, which is outside the model. The "
            "attenuation map and the activity are not quantitative. Use the images only to "
            "see where the uptake lies."
        )
    if _is_scatter_window(window, isotope):
        return (
            f"({window}) seems to be a scatter window, and no photopeak, so the map and the "
            "activity are wrong. Give the photopeak's file with it, or choose the photopeak by "
            "data.window."
        )
    if limits is None:
        return None
    middle = sum(limits) / 2
    if not ENERGIES[0] <= middle <= ENERGIES[1]:
        return (
            f"({window}) is outside the model's {ENERGIES[0]:g} to {ENERGIES[1]:g} keV. The "
            "attenuation and the scatter are wrong at that energy. Check the window's limits "
            "in the header, or choose another by data.window."
        )
    if limits[1] - limits[0] > _WIDEST * middle:
        return (
            f"({window}) is too wide for a photopeak, and most of its counts are outside the "
            "model. The activity comes out too high. Choose a photopeak's window by data.window."
        )
    return None


def _own_yield(isotope: Isotope, limits: Limits) -> float:
    """Sum the yields of the lines in the window, but for those at its very edges."""
    edge = (limits[1] - limits[0]) / 10
    lower, upper = limits[0] + edge, limits[1] - edge
    return sum(share for line, share in isotope.lines.items() if lower < line < upper)


def _is_scatter_window(window: EnergyWindow, isotope: Isotope | None) -> bool:
    if (limits := window.limits) is None:
        return "scat" in window.name.lower()
    if isotope:
        return isotope.is_known and not _own_yield(isotope, limits)
    middle, line = sum(limits) / 2, photopeak_energy(limits)
    if not any(line in known.lines for known in ISOTOPES):
        # A window may be set off its line's middle, to count less scatter.
        return not any(_own_yield(known, limits) for known in ISOTOPES if known.name in _COMMONEST)
    below_technetium = _TECHNETIUM_SCATTER[0] < limits[0] and limits[1] < _TECHNETIUM_SCATTER[1]
    return "scat" in window.name.lower() or (
        below_technetium and abs(line - middle) >= _CENTRED * line
    )


def _higher_line(
    projections: ProjectionSet,
    peak: int,
    limits: Limits,
    isotope: Isotope | None,
    foreign: Collection[int],
) -> str | None:
    modelled = [isotope, *(isotope_of(projections, projections.windows[n - 1]) for n in foreign)]
    for other in projections.isotopes:
        strongest = max(other.lines, key=other.lines.__getitem__, default=0)
        if other not in modelled and strongest > limits[1]:
            return f"a second isotope, {other.name}"
    if isotope:
        above = {line: share for line, share in isotope.lines.items() if line > limits[1]}
        if sum(above.values()) > _MOST_FROM_ABOVE * _own_yield(isotope, limits):
            return f"a higher line of {isotope.name}, at {min(above):g} keV"
    if (number := windows.higher_photopeak(projections, peak)) and number not in foreign:
        return f"a higher photopeak, in window {number}"
    return None
