"""Scans that state their place in the patient's frame, and CT series, from first principles."""

from pathlib import Path

import numpy as np
import scans
from pydicom.dataset import FileMetaDataset
from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian, generate_uid
from scans import item
from scipy import ndimage

AXIS = np.array([12.0, -140.0, -500.0])  # mm to the left, back and head, at the top row
SPOT = AXIS + 10 * np.array([scans.SPOT[0], -scans.SPOT[1], 0])
FRAME = "1.2.3.4"


def placed(lying="HFS", starts=(30, 210), axis=AXIS, **changes):
    """Feet first, the views are upside down; prone, the start angles are the gantry's."""
    dataset = scans.dicom(starts, FrameOfReferenceUID=FRAME, StudyInstanceUID="1.2.3", **changes)
    dataset.RotationInformationSequence[0].update(
        {"ActualFrameDuration": 20_000, "ScanArc": 180, "NumberOfFramesInRotation": 12}
    )
    up = -1 if lying == "FFS" else 1
    for head, start in zip(dataset.DetectorInformationSequence, starts, strict=True):
        left, front = scans.camera_from_back(start)
        across = up * np.cross([0, 0, 1], [left, -front, 0])
        corner = axis - 10 * scans.BIN_CM * (scans.BINS - 1) / 2 * across
        corner[2] -= 10 * scans.ROW_CM * (scans.ROWS - 1) * (up < 0)
        head.ImagePositionPatient = corner.round(4).tolist()
        head.ImageOrientationPatient = [*across.round(6).tolist(), 0, 0, -up]
        head.StartAngle = (start + 180 * (lying == "HFP")) % 360
    dataset.PatientPosition = lying
    dataset.PixelData = frames(dataset)[:, ::up, ::up].tobytes()
    return dataset


def frames(dataset):
    return np.frombuffer(dataset.PixelData, "<u2").reshape(-1, dataset.Rows, dataset.Columns)


def ct_slices(attenuation, geometry, frame, pixel=3.1, thickness=4.0, shift=(23.0, -17.0, 6.0)):
    """A map at 140 keV on another grid, off centre, and in Hounsfield units."""
    size, axis = 180, np.array(geometry.position.axis)
    length = 10 * geometry.row_height * len(attenuation)
    heights = axis[2] + shift[2] + 10 - np.arange(0, length + 30, thickness)
    across = (np.arange(size) - size / 2) * pixel
    rows, columns = np.meshgrid(across + shift[1], across + shift[0], indexing="ij")
    series = generate_uid()
    for height in heights:
        index = [0 * rows + (axis[2] - height) / 10 / geometry.row_height]
        index += [
            v / 10 / geometry.grid.pixel + (geometry.grid.size - 1) / 2 for v in (rows, columns)
        ]
        ratio = ndimage.map_coordinates(attenuation, index, order=1, mode="nearest") / 0.1537
        numbers = np.where(ratio > 1, 2000 * (ratio - 1), 1000 * (ratio - 1))
        dataset = item(
            SOPClassUID=CTImageStorage,
            SOPInstanceUID=generate_uid(),
            SeriesInstanceUID=series,
            FrameOfReferenceUID=frame,
            Modality="CT",
            KVP=120,
            ImageType=["ORIGINAL", "PRIMARY", "AXIAL"],
            ImagePositionPatient=np.round(
                [axis[0] + columns[0, 0], axis[1] + rows[0, 0], height], 3
            ).tolist(),
            ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
            PixelSpacing=[pixel, pixel],
            Rows=size,
            Columns=size,
            **scans.UNSIGNED_GREY,
            RescaleSlope=1,
            RescaleIntercept=-1024,
            PixelData=np.rint(numbers + 1024).astype("<u2").tobytes(),
        )
        dataset.file_meta = FileMetaDataset()
        dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        yield dataset


def ct_series(folder, *arguments, change=lambda dataset: None, **options):
    """Under names that say nothing of the order, and beside a stray file."""
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "Thumbs.db").write_bytes(bytes(range(256)))
    for dataset in ct_slices(*arguments, **options):
        change(dataset)
        scans.save(dataset, f"{folder}/{dataset.SOPInstanceUID[::-1][:12]}")
    return folder
