"""NM objects out: reconstructed volumes, and simulated projections (PS3.3, A.5).

Plain pydicom, since highdicom has no class for NM. The same input gives the same bytes.
"""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

import numpy as np

from spectjoint.arrays import Array
from spectjoint.files.dicom.dataset import item, words
from spectjoint.files.dicom.gating import summed_gating
from spectjoint.files.dicom.identity import REQUIRED
from spectjoint.files.dicom.posture import code_position, settle_laterality
from spectjoint.files.dicom.series import series_description, series_number
from spectjoint.files.dicom.state import state_fields
from spectjoint.files.projections import ProjectionSet
from spectjoint.files.report import digest
from spectjoint.version import __version__

_PURPOSE = "For research only. Not for diagnosis or treatment."
_MOST = 32767  # some viewers take 16-bit values for signed
_RR_INTERVAL, _TIME_SLOT, _SLICE = 0x00540060, 0x00540070, 0x00540080  # their vectors' tags


@dataclass(frozen=True)
class Quantity:
    """What a volume's values measure, and in which unit."""

    name: str
    code: str  # of its unit, in UCUM
    unit: str


@dataclass(frozen=True)
class Series:
    """What one of a scan's results holds, and how it was made."""

    quantity: Quantity
    number: int  # among the scan's results, from 1
    remark: str  # which follows the quantity's name in the description
    brief: str  # which stands for both, after a long description of the scan
    corrections: Sequence[str] = ()
    derivation: str = ""  # sentences on what a reader might take for measured
    is_short_axis: bool = False  # of a left ventricle, with slices from the apex to the base


def _decimals(*values: float) -> list[str]:
    """A decimal string has at most 16 characters."""
    return [f"{value + 0.0:.9g}" for value in values]


def _finished(dataset: Any, frames: Array, seed: str, variant: str = "", **fields: Any) -> bytes:
    """Add what both kinds of object have.

    A study's UIDs follow from `seed`, and the object's own from its content and `variant` too.
    """
    from pydicom.dataset import FileMetaDataset
    from pydicom.uid import ExplicitVRLittleEndian, NuclearMedicineImageStorage, generate_uid

    pixels = frames.astype("<u2").tobytes()
    own = seed + digest(pixels + (repr(fields) + variant).encode())
    for name in REQUIRED:
        dataset.setdefault(name, [] if name.endswith("Sequence") else "")
    for name in ("StudyInstanceUID", "FrameOfReferenceUID"):
        setattr(dataset, name, dataset.get(name) or generate_uid(entropy_srcs=[seed, name]))
    settle_laterality(dataset)
    dataset.update(fields)
    dataset.update(
        item(
            SpecificCharacterSet="ISO_IR 192",
            SOPClassUID=NuclearMedicineImageStorage,
            SOPInstanceUID=generate_uid(entropy_srcs=[own, "instance"]),
            SeriesInstanceUID=generate_uid(entropy_srcs=[own, "series"]),
            Modality="NM",
            Manufacturer="spectjoint",
            SoftwareVersions=__version__,
            ImageComments=_PURPOSE,
            InstanceNumber=1,
            CountsAccumulated="",
            SamplesPerPixel=1,
            PhotometricInterpretation="MONOCHROME2",
            NumberOfFrames=len(frames),
            Rows=frames.shape[1],
            Columns=frames.shape[2],
            BitsAllocated=16,
            BitsStored=16,
            HighBit=15,
            PixelRepresentation=0,
            PixelData=pixels,
        )
    )
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    buffer = io.BytesIO()
    dataset.save_as(buffer, enforce_file_format=True)
    return buffer.getvalue()


def _rotation(stated: Any) -> Any:
    """Copy the fields of the rotation that RECON TOMO requires, if the scan has them all."""
    names = "StartAngle", "AngularStep", "RotationDirection", "ScanArc", "ActualFrameDuration"
    values = {name: stated.get(name) for name in (*names, "NumberOfFramesInRotation")}
    return None if None in values.values() else item(**values)


def volume_bytes(
    volume: Array,
    affine: Array,
    thickness: float,
    series: Series,
    identity: dict[str, Any],
    seed: str,
) -> bytes:
    """Encode a RECON TOMO object, or RECON GATED TOMO if the first axis holds gates.

    `affine` is as in `Stored`, and `thickness` is in mm.
    """
    from pydicom import Dataset
    from pydicom.uid import NuclearMedicineImageStorage

    dataset, corner = Dataset.from_json(identity), affine[:, 3]
    _, *spacing = sides = np.linalg.norm(affine[:, :3], axis=0)
    _, down, across = (affine[:, :3] / sides).T
    step = float(affine[:, 0] @ np.cross(across, down))
    slices, gating = volume.shape[-3], list(dataset.get("GatedInformationSequence") or ())
    dataset.pop("GatedInformationSequence", None)
    code_position(dataset)
    if step < 0:  # viewers expect slices to follow the normal: transverse ones, from the feet up
        volume, corner = np.flip(volume, -3), corner + affine[:, 0] * (slices - 1)
    frames: dict[str, Any] = {
        "ImageType": ["DERIVED", "PRIMARY", "RECON TOMO", "EMISSION"],
        "FrameIncrementPointer": _SLICE,
        "SliceVector": list(range(1, slices + 1)),
    }
    if volume.ndim == 4:
        frames = _gated_frames(len(volume), slices)
        dataset.GatedInformationSequence = summed_gating(gating, len(volume))
    (slope,) = _decimals(float(volume.max()) / _MOST or 1)
    if parent := dataset.get("SOPInstanceUID"):
        link = {"ReferencedSOPClassUID": NuclearMedicineImageStorage}
        dataset.SourceImageSequence = [item(**link, ReferencedSOPInstanceUID=parent)]
    # A reconstructed object has one rotation, however many the scan had.
    stated = dataset.get("RotationInformationSequence", [])
    rotations = list(filter(None, map(_rotation, stated)))[:1]
    quantity, derivation = series.quantity, ["Reconstructed by spectjoint.", series.derivation]
    if "DECY" in series.corrections and dataset.get("SeriesTime"):
        derivation.append("The values refer to SeriesDate and SeriesTime.")
    title = f"{quantity.name.lower()} {series.remark}".strip()
    unit = item(CodeValue=quantity.code, CodingSchemeDesignator="UCUM", CodeMeaning=quantity.unit)
    mapping = item(
        LUTExplanation=f"{quantity.name} in {quantity.unit}",
        LUTLabel=quantity.name[:16].upper(),
        MeasurementUnitsCodeSequence=[unit],
        RealWorldValueSlope=float(slope),
        RealWorldValueIntercept=0.0,
    )
    mapping.add_new("RealWorldValueFirstValueMapped", "US", 0)
    mapping.add_new("RealWorldValueLastValueMapped", "US", _MOST)
    detector = item(
        CollimatorType="PARA",
        FocalDistance=0,
        ImagePositionPatient=_decimals(*corner),
        ImageOrientationPatient=_decimals(*across.round(9), *down.round(9)),
    )
    if series.is_short_axis:  # PS3.3, C.8.4.11 and C.8.4.15
        view = item(CodeValue="103340004", CodingSchemeDesignator="SCT", CodeMeaning="Short Axis")
        detector.ViewCodeSequence = [view]
        frames["SliceProgressionDirection"] = "APEX_TO_BASE"
    return _finished(
        dataset,
        np.rint(np.maximum(volume, 0) / float(slope)).reshape(-1, *volume.shape[-2:]),
        seed,
        repr(identity),  # an archive would keep the first of two results that differ only in a dose
        **frames,
        SeriesNumber=series_number(dataset, series.number),
        SeriesDescription=series_description(dataset, title, series.brief),
        DerivationDescription=" ".join(filter(None, [*derivation, _PURPOSE])),
        CorrectedImage=list(
            dict.fromkeys([*words(dataset, "CorrectedImage"), *series.corrections])
        ),
        PixelSpacing=_decimals(*spacing),
        SliceThickness=_decimals(thickness),
        SpacingBetweenSlices=_decimals(abs(step)),
        NumberOfSlices=slices,
        NumberOfEnergyWindows=1,
        NumberOfDetectors=1,
        DetectorInformationSequence=[detector],
        NumberOfRotations=1,
        RotationInformationSequence=rotations,
        RealWorldValueMappingSequence=[mapping],
        RescaleSlope=slope,  # not a field of NM, but the one that most readers apply
        RescaleIntercept=0,
    )


def with_injection_of(content: bytes, identity: dict[str, Any]) -> bytes:
    """Return a result as a new object that has this identity's weight and injection."""
    from pydicom import Dataset, dcmread
    from pydicom.uid import generate_uid

    dataset, stated = dcmread(io.BytesIO(content)), Dataset.from_json(identity)
    dataset.pop("PatientWeight", None)
    if "PatientWeight" in stated:
        dataset.PatientWeight = stated.PatientWeight
    tracers = stated.get("RadiopharmaceuticalInformationSequence", [])
    dataset.RadiopharmaceuticalInformationSequence = tracers
    for name in ("SOPInstanceUID", "SeriesInstanceUID"):
        setattr(dataset, name, generate_uid(entropy_srcs=[dataset[name].value, repr(identity)]))
    dataset.save_as(buffer := io.BytesIO(), enforce_file_format=True)
    return buffer.getvalue()


def _gated_frames(gates: int, slices: int) -> dict[str, Any]:
    return {
        "ImageType": ["DERIVED", "PRIMARY", "RECON GATED TOMO", "EMISSION"],
        "FrameIncrementPointer": [_RR_INTERVAL, _TIME_SLOT, _SLICE],
        "RRIntervalVector": [1] * (gates * slices),
        "TimeSlotVector": np.arange(1, gates + 1).repeat(slices).tolist(),
        "SliceVector": list(range(1, slices + 1)) * gates,
        "NumberOfRRIntervals": 1,
        "NumberOfTimeSlots": gates,
    }


def projection_bytes(
    projections: ProjectionSet,
    rotations: Array,
    sweeps: bool,
    began: datetime | None = None,
    state: Literal["stress", "rest"] | None = None,
) -> bytes:
    """Return a TOMO object in even steps. `rotations` holds each one's counts, which fit 16 bits.

    With `sweeps` the rotation is continuous, and starts half a step before its first view's middle.
    """
    count, windows, views, rows, bins = rotations.shape
    assert projections.radii is not None and projections.timing.durations is not None
    heads, steps = projections.heads, views // projections.heads
    step = float(projections.turns[1] - projections.turns[0])
    starts = (projections.starts[::steps] - (step / 2 if sweeps else 0)) % 360
    radii = projections.radii.reshape(heads, steps)
    limits = [
        item(EnergyWindowLowerLimit=_decimals(low), EnergyWindowUpperLimit=_decimals(high))
        for low, high in filter(None, (window.limits for window in projections.windows))
    ]
    detectors = [_detector(projections, start) for start in starts]
    if heads > 1:
        for detector, start, own in zip(detectors, starts, radii, strict=True):
            detector.StartAngle, detector.RadialPosition = _decimals(start), _decimals(*10 * own)
    rotation = item(
        StartAngle=_decimals(starts[0]),
        AngularStep=_decimals(abs(step)),
        ScanArc=_decimals(abs(step) * steps),
        RotationDirection="CC" if step > 0 else "CW",
        RadialPosition=_decimals(*10 * radii[0]),
        ActualFrameDuration=round(1000 * float(projections.timing.durations[0])),
        NumberOfFramesInRotation=steps,
    )
    return _finished(
        item(PatientName="Simulated^Phantom", PatientID="simulated"),
        rotations.reshape(-1, rows, bins),
        digest(rotations.tobytes()),
        **({"TypeOfDetectorMotion": "CONTINUOUS"} if sweeps else {}),
        **(
            {"AcquisitionDate": f"{began:%Y%m%d}", "AcquisitionTime": f"{began:%H%M%S}"}
            if began
            else {}
        ),
        **(state_fields(state) if state else {}),
        ImageType=["ORIGINAL", "PRIMARY", "TOMO", "EMISSION"],
        SeriesNumber=1,
        CorrectedImage=["DECY"],  # the source does not decay
        PixelSpacing=_decimals(10 * projections.row_height, 10 * projections.bin_width),
        FrameIncrementPointer=[0x00540010, 0x00540020, 0x00540050, 0x00540090],
        EnergyWindowVector=np.arange(1, windows + 1).repeat(views).tolist() * count,
        DetectorVector=np.arange(1, heads + 1).repeat(steps).tolist() * windows * count,
        RotationVector=np.arange(1, count + 1).repeat(windows * views).tolist(),
        AngularViewVector=list(range(1, steps + 1)) * heads * windows * count,
        NumberOfEnergyWindows=windows,
        EnergyWindowInformationSequence=[item(EnergyWindowRangeSequence=[r]) for r in limits],
        NumberOfDetectors=heads,
        DetectorInformationSequence=detectors,
        NumberOfRotations=count,
        RotationInformationSequence=[rotation] * count,
    )


def _detector(projections: ProjectionSet, start: float) -> Any:
    across = np.array([-np.cos(np.radians(start)), np.sin(np.radians(start)), 0]).round(9)
    corner = -10 * projections.bin_width * (projections.counts.shape[3] - 1) / 2 * across
    corner += projections.position.axis if projections.position else 0
    return item(
        CollimatorGridName=projections.collimator,
        CollimatorType="PARA",
        FocalDistance=0,
        ImagePositionPatient=_decimals(*corner),
        ImageOrientationPatient=_decimals(*across, 0, 0, -1),
    )
