"""The windows to reconstruct: those that `data.window` names, or the plain choice."""

from spectjoint.errors import InputError
from spectjoint.files import windows
from spectjoint.files.projections import ProjectionSet
from spectjoint.inputs.projections.decay import isotope_of
from spectjoint.physics.isotopes import ISOTOPES, Isotope
from spectjoint.physics.scatter.response import Limits, photopeak_energy


def choose_photopeaks(projections: ProjectionSet, given: int | tuple[int, ...] | None) -> list[int]:
    """Choose the photopeak windows, and return their numbers, from 1.

    Results are in the units of the first.
    """
    if given is None:
        return _plain_choice(projections)
    numbers = [given] if isinstance(given, int) else list(given)
    for number in numbers:
        windows.band(projections, number)
    if len(set(numbers)) < len(numbers):
        raise InputError("found {windows}. List each window once", windows=str(numbers))
    if len(numbers) > 1 and _isotope_with_lines(projections, numbers) is None:
        raise InputError(
            "windows {windows} of {scan} are not photopeaks of one isotope, so they cannot "
            "share a source. {listing}. Choose one by number",
            windows=str(numbers),
            scan=projections.path,
            listing=windows.listing(projections),
        )
    return numbers


def higher_photopeaks(projections: ProjectionSet, chosen: list[int]) -> list[int]:
    """Find the isotope's photopeaks above a chosen one, which show what scatters down into it."""
    lowest = min(_line(projections, number) for number in chosen)
    return [
        number
        for number in _on_lines(projections)
        if number not in chosen
        and _line(projections, number) > lowest
        and _isotope_with_lines(projections, [*chosen, number])
    ]


def _plain_choice(projections: ProjectionSet) -> list[int]:
    try:
        return [windows.photopeak(projections)]
    except InputError:
        # A side window may happen to lie on another isotope's line.
        lines = {number: _line(projections, number) for number in _on_lines(projections)}
        for isotope in projections.isotopes or ISOTOPES:
            numbers = [number for number, line in lines.items() if line in isotope.lines]
            if len(numbers) > 1 and _isotope_with_lines(projections, numbers):
                return numbers
        raise


def _line(projections: ProjectionSet, number: int) -> float:
    """Return a window's line in keV, or 0 for a window that has no one range."""
    ranges = projections.windows[number - 1].ranges
    return photopeak_energy(ranges[0]) if len(ranges) == 1 else 0.0


def _on_lines(projections: ProjectionSet) -> list[int]:
    numbers = range(1, len(projections.windows) + 1)
    return [
        n
        for n in numbers
        if _isotope_with_lines(projections, [n]) and projections.counts[n - 1].any()
    ]


def _isotope_with_lines(projections: ProjectionSet, numbers: list[int]) -> Isotope | None:
    """Find the isotope that has a line of its own in each of these windows.

    There is none beside a second isotope.
    """
    lines = {_line(projections, number) for number in numbers}
    if len(lines) < len(numbers) or len(projections.isotopes) > 1:
        return None
    return next((i for i in projections.isotopes or ISOTOPES if lines <= set(i.lines)), None)


def further_ranges(projections: ProjectionSet, peak: int) -> tuple[Limits, ...]:
    """Return the window's further ranges, if each lies on another line of one isotope."""
    ranges = projections.windows[peak - 1].ranges
    lines = {photopeak_energy(limits) for limits in ranges}
    isotopes = projections.isotopes or ISOTOPES
    if len(lines) == len(ranges) and any(lines <= set(isotope.lines) for isotope in isotopes):
        return ranges[1:]
    return ()


def foreign_photopeaks(projections: ProjectionSet, peak: int) -> dict[int, float]:
    """Return the windows on a second isotope's lines, by number, with those lines."""
    own, found = isotope_of(projections, projections.windows[peak - 1]), dict[int, float]()
    if len(projections.windows[peak - 1].ranges) != 1:
        return found
    for number, window in enumerate(projections.windows, 1):
        isotope, has_counts = isotope_of(projections, window), projections.counts[number - 1].any()
        if len(window.ranges) == 1 and isotope and isotope != own and has_counts:
            lower, upper = window.ranges[0]
            if line := next((line for line in isotope.lines if lower <= line <= upper), None):
                found[number] = line
    return found
