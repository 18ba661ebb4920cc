"""Whether a CT series has contrast agent, by its header's fields and its description."""

import re
from typing import Any

from spectjoint.files.dicom.dataset import optional_number, text

_NO_AGENT = "", "NO", "N", "NONE", "N/A", "NA", "0", "-"
_AGENT = r"(?:contrast\w*|kontrast\w*|contr|cont|con|enhanc\w*|enh|iv|i v|ce|cm|km|mdc|c)"
_WITHOUT = r"(?:w/o|w o|wo|w/out|without|no|non|not|un|pre|ohne|sans|sin|senza|sem|zonder)"
# "W/O ORAL" leaves open whether agent was injected, and says nothing here.
_NOT_ORAL = re.compile(rf"\b{_WITHOUT} ?(?:oral|po|barium)\b(?: (?:(?:or|and) )?{_AGENT}\b)*")
# An order for both names each of its series so, and says nothing of any one of them.
_BOTH = re.compile(
    rf"\b(?:(?:w/?|with) ?(?:and|&|\+|/|or)? ?(?:w/o|wo|without)"
    rf"|(?:w/o|wo|without) ?(?:and|&|\+|/|or)? ?(?:w/?|with)|pre ?(?:and|&|\+|/) ?post)"
    rf"(?!\w)(?: {_AGENT}\b)*"
)
_PLAIN = re.compile(
    rf"\b{_WITHOUT} ?{_AGENT}\b(?: {_AGENT}\b)*|\b(?:w/o|wo|w/out|without)$"
    r"|\b(?:nativ\w*|plain|ncct|nect|nc|vnc|vue|contrast free)\b"
)
_ENHANCED = re.compile(
    r"[ck]ontrast(?! (?:resolution|phantom))|arterial|arteriell|venous|venös|portal|barium"
    r"|nephrogra|urogra|excretory|angio|gastrografin|\+ ?c\b|\bc ?\+|\bw/? ?$|\bwith$"
    r"|\b(?:enhanced|iv|i v|ce|cect|cta|ctpa|km|oral|(?:art|ven|pv|delay\w*) phase)\b"
    rf"|\b(?:w/?|with|post|mit|avec|con|com) ?{_AGENT}\b"
)


def has_contrast(header: Any) -> bool:
    """Tell whether the series has agent.

    A scanner may fill in the agent for a whole protocol, so a description that denies it wins.
    """
    if (described := says_contrast(text(header, "SeriesDescription"))) is not None:
        return described
    names = text(header, "ContrastBolusAgent"), text(header, "ContrastBolusIngredient")
    return bool(
        any(name.upper() not in _NO_AGENT and says_contrast(name) is not False for name in names)
        or header.get("ContrastBolusAgentSequence")
        or optional_number(header, "ContrastBolusVolume")
    )


def says_contrast(description: str) -> bool | None:
    """Tell whether a text says with or without contrast agent. None means neither."""
    words = re.sub(r"\bc-(?!\w)", "native", description.lower().replace("_", " "))
    words = " ".join(re.sub(r"[-.,;:^()\[\]\\]", " ", words).split())
    words = _BOTH.sub(";", _NOT_ORAL.sub(";", words))
    rest, denials = _PLAIN.subn(";", words)
    if _ENHANCED.search(rest):
        return True
    return False if denials else None
