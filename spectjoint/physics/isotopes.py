"""The isotopes that cameras image: their half-lives, their lines, and the names they go by.

A table, since a nuclide library takes seconds to import and knows no DICOM codes. A test checks the
half-lives against one, and the codes against pydicom's copy of the standard.
"""

import re
from dataclasses import dataclass, field, replace

_HOUR = 3600.0
_SHORTEST = 600.0  # seconds; a stated half-life under this is in another unit
_SAME_HALF_LIFE = 0.015  # the nearest two in the table are 4% apart


@dataclass(frozen=True)
class Isotope:
    """A radionuclide, as far as its images depend on it."""

    name: str
    element: str
    half_life: float | None = field(compare=False)  # seconds
    # keV, and photons per decay, of the lines that are imaged or that scatter into those that are.
    lines: dict[float, float] = field(default_factory=dict, compare=False)
    codes: tuple[str, ...] = ()  # SNOMED CT's, and the older SNOMED RT's
    continuum: bool = False  # bremsstrahlung makes much or all of its counts

    @property
    def is_known(self) -> bool:
        return bool(self.lines) or self.continuum


ISOTOPES = (
    Isotope("Tc-99m", "technetium", 6.0067 * _HOUR, {140.5: 0.89}, ("72454006", "C-163A8")),
    Isotope("I-123", "iodine", 13.223 * _HOUR, {159.0: 0.83}, ("21572004", "C-114A4")),
    Isotope(
        "Lu-177", "lutetium", 159.5 * _HOUR, {208.4: 0.104, 112.9: 0.062}, ("447553000", "C-101ED")
    ),
    Isotope("I-131", "iodine", 192.6 * _HOUR, {364.5: 0.81, 637.0: 0.07}, ("1368003", "C-114B1")),
    Isotope("In-111", "indium", 67.31 * _HOUR, {171.3: 0.91, 245.4: 0.94}, ("56609000", "C-145A4")),
    Isotope(
        "Ga-67",
        "gallium",
        78.28 * _HOUR,
        {93.3: 0.39, 184.6: 0.21, 300.2: 0.17},
        ("2008008", "C-131A2"),
    ),
    # The lower line is mercury's X-rays.
    Isotope("Tl-201", "thallium", 73.01 * _HOUR, {70.8: 0.94, 167.4: 0.1}, ("60057003", "C-138A9")),
    Isotope("Ho-166", "holmium", 26.82 * _HOUR, {80.6: 0.066}, ("C1943",), continuum=True),
    Isotope("Y-90", "yttrium", 64.05 * _HOUR, {}, ("14691008", "C-162A7"), continuum=True),
    Isotope("Re-188", "rhenium", 17.0 * _HOUR, {155.0: 0.155}, ("423578007", "C-1018D")),
    Isotope("Sm-153", "samarium", 46.28 * _HOUR, {103.2: 0.29}, ("419804008", "C-B1134")),
    # 6.9637 days, as Collins et al. measured it in 2022. Older tables have 6.9.
    Isotope("Tb-161", "terbium", 6.9637 * 24 * _HOUR, {48.9: 0.17, 74.6: 0.1}),
    # These two with their daughters' lines.
    Isotope("Pb-212", "lead", 10.64 * _HOUR, {77.1: 0.35, 238.6: 0.44, 583.2: 0.3, 2614.5: 0.36}),
    Isotope("Ac-225", "actinium", 238.1 * _HOUR, {218.1: 0.114, 440.4: 0.26}),
)


def by_code(code: str) -> Isotope | None:
    """Return the isotope that a DICOM code names, or None."""
    return next((isotope for isotope in ISOTOPES if code.strip() in isotope.codes), None)


def by_name(text: str) -> Isotope | None:
    """Read a name such as Tc-99m, 177Lu, ^99m^Technetium, Technetium Tc-99m or Lu177_208."""
    spaced = re.sub(r"[^a-z0-9]+", " ", text.lower())
    for isotope in ISOTOPES:
        symbol, _, mass = isotope.name.lower().removesuffix("m").partition("-")
        element = f"(?:{isotope.element}|{symbol})"
        mass_last = rf"(?<![a-z]){element} ?{mass}(?!\d)"
        mass_first = rf"(?<!\d){mass} ?m? ?{element}"
        if re.search(f"{mass_last}|{mass_first}", spaced):
            return isotope
    return None


def by_half_life(seconds: float) -> Isotope | None:
    """Return the isotope with about this half-life, or None."""
    for isotope in ISOTOPES:
        if isotope.half_life and abs(seconds / isotope.half_life - 1) < _SAME_HALF_LIFE:
            return isotope
    return None


def identified(code: str, names: list[str], half_life: float | None) -> Isotope | None:
    """Identify the isotope by the surest thing that a file states.

    A half-life that it states is kept.
    """
    isotope = by_code(code) or next(filter(None, map(by_name, names)), None)
    if half_life and half_life > _SHORTEST:
        isotope = isotope or by_half_life(half_life) or Isotope("another isotope", "", None)
        return replace(isotope, half_life=half_life)
    if isotope is None and code:
        return Isotope("another isotope", "", None)
    return isotope
