"""How the patient lay and which part was scanned, in the fields that an NM object may have."""

from typing import Any

from spectjoint.files.dicom.dataset import item, text

# PatientPosition's parts, as SNOMED CT's codes (PS3.16, CID 20 and 21).
_ENTERING = {"HF": ("102540008", "headfirst"), "FF": ("102541007", "feet-first")}
_LYING = {
    "S": ("40199007", "supine"),
    "P": ("1240000", "prone"),
    "DR": ("102535000", "right lateral decubitus"),
    "DL": ("102536004", "left lateral decubitus"),
}
_RECUMBENT = "102538003", "recumbent"
_UNPAIRED = (
    *("WHOLEBODY", "HEAD", "BRAIN", "SKULL", "HEADNECK", "NECK", "THYROID", "NECKCHEST", "CHEST"),
    *("HEART", "MEDIASTINUM", "CHESTABDOMEN", "CHESTABDPELVIS", "ABDOMEN", "ABDOMENPELVIS"),
    *("LIVER", "SPLEEN", "PANCREAS", "STOMACH", "GALLBLADDER", "PELVIS", "PROSTATE", "BLADDER"),
    *("SPINE", "CSPINE", "TSPINE", "LSPINE", "SSPINE"),
)


def code_position(dataset: Any) -> None:
    """State PatientPosition in the code sequences that an NM object has for it.

    The standard requires those, and forbids PatientPosition beside them (PS3.3, C.7.3.1). Where a
    scanner writes both all the same, its workstation may rely on either, so both are kept.
    """
    position = text(dataset, "PatientPosition").upper()
    if "PatientOrientationCodeSequence" not in dataset:
        dataset.pop("PatientPosition", None)
    entering, lying = _ENTERING.get(position[:2]), _LYING.get(position[2:])
    if entering and not dataset.get("PatientGantryRelationshipCodeSequence"):
        dataset.PatientGantryRelationshipCodeSequence = _coded(*entering)
    if lying and not dataset.get("PatientOrientationCodeSequence"):
        dataset.PatientOrientationCodeSequence = _coded(
            *_RECUMBENT, PatientOrientationModifierCodeSequence=_coded(*lying)
        )


def settle_laterality(dataset: Any) -> None:
    """Give Laterality, if only empty, to a part that may be paired, and to no other."""
    if text(dataset, "BodyPartExamined").upper() in _UNPAIRED:
        dataset.pop("Laterality", None)
    else:
        dataset.setdefault("Laterality", "")


def _coded(value: str, meaning: str, **fields: Any) -> list[Any]:
    return [item(CodeValue=value, CodingSchemeDesignator="SCT", CodeMeaning=meaning, **fields)]
