"""What DICOM results copy from their scan: the patient, the study and the acquisition."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from spectjoint.files.dicom.dataset import read_dataset
from spectjoint.files.dicom.times import offset_text
from spectjoint.files.stored import reading
from spectjoint.findings import Code, Finding
from spectjoint.physics.clock import Moment

# Fields that a result must have, if only empty.
REQUIRED = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyDate", "StudyTime"),
    *("ReferringPhysicianName", "StudyID", "AccessionNumber", "PositionReferenceIndicator"),
    *("PatientOrientationCodeSequence", "PatientGantryRelationshipCodeSequence"),
    *("RadiopharmaceuticalInformationSequence", "EnergyWindowInformationSequence"),
)
_ALSO_COPIED = (
    *("StudyInstanceUID", "FrameOfReferenceUID", "StudyDescription", "IssuerOfPatientID"),
    *("PatientAge", "PatientSize", "PatientWeight", "AcquisitionDate", "AcquisitionTime"),
    *(
        "SeriesDate",
        "SeriesTime",
        "RotationInformationSequence",
        "SOPInstanceUID",
        "CorrectedImage",
        "GatedInformationSequence",
    ),
    *("SeriesNumber", "SeriesDescription", "ProtocolName", "ImageID", "AcquisitionContextSequence"),
    *("PatientState", "PatientPosition", "BodyPartExamined", "Laterality"),
    *("PatientIdentityRemoved", "DeidentificationMethod", "DeidentificationMethodCodeSequence"),
)


def read_identity(
    path: Path, window: int, clock: Moment | None, placed: bool
) -> tuple[dict[str, Any], list[Finding]]:
    """Read the patient's and the study's fields in DICOM's JSON form, with any warning.

    `window` is the photopeak's item in the file, from 0.

    `clock` is the time that the activity refers to. A result that is not `placed` must not claim
    the scan's frame of reference.
    """
    dropped: list[str] = []
    with reading(path, "DICOM"):
        kept = _sound(read_dataset(path, pixels=False), (*REQUIRED, *_ALSO_COPIED), dropped)
        windows = kept.get("EnergyWindowInformationSequence") or []
        kept.EnergyWindowInformationSequence = windows[window : window + 1]
        if not placed:
            kept.pop("FrameOfReferenceUID", None)
        if clock is not None:
            start = clock.as_datetime()
            if clock.utc_offset is not None:
                kept.TimezoneOffsetFromUTC = offset_text(clock.utc_offset)
            kept.AcquisitionTime = kept.SeriesTime = start.strftime("%H%M%S")
            if start.year > 1:
                kept.AcquisitionDate = kept.SeriesDate = start.date().isoformat().replace("-", "")
        left_out = Finding(
            Code.FIELD_NOT_COPIED,
            "{scan} has a bad value in {fields}, which the DICOM results leave out. The images "
            "and the numbers are not affected. If your archive needs that value, correct it in "
            "the scan and run again.",
            scan=path,
            fields=tuple(dropped),
        )
        return dict(kept.to_json_dict()), [left_out] if dropped else []


def frame_identity(frame_of_reference: str | None) -> dict[str, Any]:
    """Return an identity in DICOM's JSON form that holds the frame of reference alone."""
    from pydicom import Dataset

    identity: Any = Dataset()
    identity.FrameOfReferenceUID = frame_of_reference
    return dict(identity.to_json_dict())


def _sound(dataset: Any, keys: Iterable[Any], dropped: list[str]) -> Any:
    """Return these fields, less those whose values cannot be written, which go in `dropped`."""
    from pydicom import Dataset
    from pydicom.datadict import keyword_for_tag
    from pydicom.tag import Tag

    kept: Any = Dataset()
    for tag in [Tag(key) for key in keys if key in dataset and not Tag(key).is_private]:
        try:
            element = dataset[tag]
            if element.VR == "SQ":
                element.value = [_sound(item, item.keys(), dropped) for item in element.value]
            else:
                _try_writing(element)
            kept.add(element)
        except Exception:  # pydicom has no one error for a bad value
            dropped.append(keyword_for_tag(tag))
    return kept


def _try_writing(element: Any) -> None:
    """Raise an error for a value that would not survive the way into a result."""
    from pydicom import Dataset

    trial: Any = Dataset()
    trial.add(element)
    trial = Dataset.from_json(trial.to_json_dict())
    trial.SpecificCharacterSet = "ISO_IR 192"
    trial.save_as(io.BytesIO(), implicit_vr=False, little_endian=True)
