"""Half-lives of the usual isotopes, for files that only name theirs."""

import re

_HOURS = {
    ("tc", "technetium", 99): 6.0067,
    ("i", "iodine", 123): 13.223,
    ("i", "iodine", 131): 192.6,
    ("lu", "lutetium", 177): 159.5,
    ("in", "indium", 111): 67.31,
    ("tl", "thallium", 201): 73.01,
    ("ga", "gallium", 67): 78.28,
    ("ho", "holmium", 166): 26.82,
}


def half_life(name: str) -> float | None:
    """In seconds, from a name such as Tc-99m, 177Lu or ^99m^Technetium."""
    squashed = re.sub(r"[^a-z0-9]", "", name.lower())
    for (symbol, element, mass), hours in _HOURS.items():
        if re.match(rf"({element}|{symbol}){mass}(?!\d)|{mass}m?({element}|{symbol})", squashed):
            return 3600 * hours
    return None
