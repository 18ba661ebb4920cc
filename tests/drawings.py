"""Structure sets, segmentations and the images that they refer to, from first principles.

Lengths are mm in DICOM's frame.
"""

from pathlib import Path

import numpy as np
import scans
from hospital import FRAME
from pydicom.uid import CTImageStorage, RTStructureSetStorage, SegmentationStorage, generate_uid
from scans import item, save

SERIES = "1.2.3.77"


def saved(dataset, name):
    dataset.SOPInstanceUID, dataset.file_meta = generate_uid(), scans.dicom().file_meta
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    return save(dataset, name)


def disc(centre, radius, height, points=64):
    """A polygon with the area of that circle."""
    turns = np.arange(points) * 2 * np.pi / points
    radius *= np.sqrt(2 * np.pi / points / np.sin(2 * np.pi / points))
    x, y = centre[0] + radius * np.cos(turns), centre[1] + radius * np.sin(turns)
    outline = np.column_stack([x, y, 0 * x + height]).round(6)
    return item(ContourGeometricType="CLOSED_PLANAR", ContourData=outline.ravel().tolist())


def structure_set(drawn, name="rs.dcm", frame=FRAME):
    """`drawn` holds each structure's contours, by its name."""
    study = item(RTReferencedSeriesSequence=[item(SeriesInstanceUID=SERIES)])
    dataset = item(
        SOPClassUID=RTStructureSetStorage,
        Modality="RTSTRUCT",
        ReferencedFrameOfReferenceSequence=[item(RTReferencedStudySequence=[study])],
        StructureSetROISequence=[
            item(ROINumber=number, ROIName=own, ReferencedFrameOfReferenceUID=frame)
            for number, own in enumerate(drawn, 1)
        ],
        ROIContourSequence=[
            item(ReferencedROINumber=number, ContourSequence=contours)
            for number, contours in enumerate(drawn.values(), 1)
        ],
    )
    return saved(dataset, name)


def images(folder, heights, series=SERIES):
    for number, height in enumerate(heights):
        place = {"ImagePositionPatient": [0, 0, float(height)], "SeriesInstanceUID": series}
        saved(item(SOPClassUID=CTImageStorage, Modality="MR", **place), f"{folder}/{number}")


def segmentation(frames, pixel=2.0, orientation=(1, 0, 0, 0, 1, 0), name="seg.dcm", **measures):
    """`frames` holds a segment's number, the frame's corner and its mask."""
    masks = np.array([mask for *_, mask in frames], bool)
    shared = item(
        PixelMeasuresSequence=[item(PixelSpacing=[pixel, pixel], **measures)],
        PlaneOrientationSequence=[item(ImageOrientationPatient=np.round(orientation, 9).tolist())],
    )
    dataset = item(
        SOPClassUID=SegmentationStorage,
        Modality="SEG",
        SegmentationType="BINARY",
        FrameOfReferenceUID=FRAME,
        ReferencedSeriesSequence=[item(SeriesInstanceUID=SERIES)],
        NumberOfFrames=len(masks),
        Rows=masks.shape[1],
        Columns=masks.shape[2],
        **scans.UNSIGNED_GREY | {"BitsAllocated": 1, "BitsStored": 1, "HighBit": 0},
        SegmentSequence=[item(SegmentNumber=n) for n in sorted({n for n, *_ in frames})],
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=[
            item(
                SegmentIdentificationSequence=[item(ReferencedSegmentNumber=number)],
                PlanePositionSequence=[item(ImagePositionPatient=np.round(corner, 5).tolist())],
            )
            for number, corner, _ in frames
        ],
        PixelData=np.packbits(masks, bitorder="little").tobytes(),
    )
    return saved(dataset, name)
