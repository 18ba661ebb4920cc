"""Whether a scan shows the heart at stress or at rest, by its header's codes or its words."""

import re
from collections.abc import Iterable
from typing import Any, Literal

from spectjoint.files.dicom.dataset import item, text

# `other` is a state that is neither, such as thallium's redistribution.
State = Literal["stress", "rest", "other"]

_PATIENT_STATE = "109054"  # the concept's name in an acquisition context
# PS3.16, CID 3101 and 3102: the present code first, then those that older cameras write.
_CODES: dict[State, tuple[str, ...]] = {
    "stress": ("432655005", "F-05019", "109091"),
    "rest": ("128975004", "F-01604"),
    "other": ("109092", "109093", "109094"),
}
_WORDS: dict[State, str] = {
    "stress": r"(gated?|post)?(stress|str|strs)(gated?|test)?|sgate|exercise|adenosine?|dobutamine?"
    r"|regadenoson|dipyridamole?|belastung|effort|esfuerzo|sforzo|inspanning",
    "rest": r"(gated?)?(rest|resting|rst)(gated?)?|rgate|ruhe|repos|reposo|riposo|rust",
    "other": r"redis\w*|reinj\w*",
}


def descriptions(header: Any) -> list[str]:
    """Return what the header calls its series, the most specific first.

    The study's description is not among them, since both scans of a study share it.
    """
    names = "SeriesDescription", "ImageID", "ProtocolName"
    return [stated for name in names if (stated := text(header, name))]


def patient_state(header: Any) -> State | None:
    """Return the state that the header gives, or else the one that its descriptions name."""
    concepts = [
        concept
        for context in header.get("AcquisitionContextSequence") or ()
        for name in context.get("ConceptNameCodeSequence") or ()
        if text(name, "CodeValue") == _PATIENT_STATE
        for concept in context.get("ConceptCodeSequence") or ()
    ]
    for state, codes in _CODES.items():
        if any(text(concept, "CodeValue") in codes for concept in concepts):
            return state
    meanings = (text(concept, "CodeMeaning") for concept in concepts)
    return named_state([*meanings, text(header, "PatientState"), *descriptions(header)])


def named_state(texts: Iterable[str]) -> State | None:
    """Return the state of the first text that names just one. "Rest/Stress" is a protocol."""
    for stated in texts:
        words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", stated).lower())
        named = [s for s, own in _WORDS.items() if any(re.fullmatch(own, word) for word in words)]
        if len(named) == 1:
            return named[0]
    return None


def is_prone(header: Any) -> bool:
    """Tell whether the patient lay prone, as for a second scan in the same state."""
    meanings = [
        text(modifier, "CodeMeaning")
        for orientation in header.get("PatientOrientationCodeSequence") or ()
        for modifier in orientation.get("PatientOrientationModifierCodeSequence") or ()
    ]
    is_named = any("prone" in stated.lower() for stated in (*meanings, *descriptions(header)))
    return is_named or text(header, "PatientPosition").upper() in ("HFP", "FFP")


def state_fields(state: Literal["stress", "rest"]) -> dict[str, Any]:
    """Return the fields in which a camera states this."""
    meaning = {"stress": "Cardiac Stress State", "rest": "Resting State"}[state]
    name = item(CodeValue=_PATIENT_STATE, CodingSchemeDesignator="DCM", CodeMeaning="Patient State")
    concept = item(CodeValue=_CODES[state][0], CodingSchemeDesignator="SCT", CodeMeaning=meaning)
    context = item(ValueType="CODE", ConceptNameCodeSequence=[name], ConceptCodeSequence=[concept])
    return {"SeriesDescription": state.capitalize(), "AcquisitionContextSequence": [context]}
