"""A simulated scan, saved again as cameras save theirs: padded, split, gated, or a maker's way."""

import copy
from pathlib import Path

import numpy as np
from hospital import frames
from pydicom.dataset import FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, generate_uid
from scans import UNSIGNED_GREY, item, save

VECTORS = "EnergyWindowVector", "DetectorVector", "RotationVector", "AngularViewVector"


def with_frames(dataset, values):
    dataset = copy.deepcopy(dataset)
    dataset.NumberOfFrames, dataset.Rows, dataset.Columns = values.shape
    dataset.PixelData = np.rint(values).astype("<u2").tobytes()
    return dataset


def padded(dataset, rows, bins=0):
    """With blank rows and bins on each side, and every pixel where it was."""
    larger = with_frames(dataset, np.pad(frames(dataset), ((0, 0), (rows, rows), (bins, bins))))
    height, width = map(float, dataset.PixelSpacing)
    for head in larger.DetectorInformationSequence:
        across, down = np.reshape(np.array(head.ImageOrientationPatient, float), (2, 3))
        corner = np.array(head.ImagePositionPatient, float) - rows * height * down
        head.ImagePositionPatient = (corner - bins * width * across).round(4).tolist()
    return larger


def part(dataset, vector, number):
    """The file of one window or one head, in a series of its own."""
    chosen = np.array(dataset.get(vector)) == number
    one = with_frames(dataset, frames(dataset)[chosen])
    one.update({name: np.array(dataset.get(name))[chosen].tolist() for name in VECTORS})
    one.update({vector: [1] * int(chosen.sum())})
    one.SeriesInstanceUID, one.SOPInstanceUID = generate_uid(), generate_uid()
    if vector == "DetectorVector":
        one.NumberOfDetectors = 1
        one.DetectorInformationSequence = [one.DetectorInformationSequence[number - 1]]
    else:
        one.NumberOfEnergyWindows = 1
        one.EnergyWindowInformationSequence = [one.EnergyWindowInformationSequence[number - 1]]
    return one


def gated(dataset, gates):
    shares = np.full(gates, 1 / gates)
    counts = np.random.default_rng(0).multinomial(frames(dataset).astype(int), shares)
    result = with_frames(dataset, np.concatenate(np.moveaxis(counts, -1, 0)))
    result.update({name: list(dataset.get(name)) * gates for name in VECTORS})
    result.TimeSlotVector = np.arange(1, gates + 1).repeat(dataset.NumberOfFrames).tolist()
    result.NumberOfTimeSlots = gates
    result.ImageType = ["ORIGINAL", "PRIMARY", "GATED TOMO", "EMISSION"]
    return result


def by_maker(dataset, maker, axis):
    """`axis` is in mm, at the first row. Siemens' needs x = 0, and Mediso's y = 0."""
    dataset = copy.deepcopy(dataset)
    dataset.Manufacturer = maker
    (x, y, z), half = axis, float(dataset.PixelSpacing[1]) * (dataset.Columns - 1) / 2
    corner = {"S": [0, 0, z], "G": [x - half, y - half, z], "M": [x - half, 77, z]}[maker[0]]
    for head in dataset.DetectorInformationSequence:
        head.ImagePositionPatient = np.round(corner, 4).tolist()
    dataset.RotationInformationSequence[0].TableHeight = -y if maker[0] == "S" else 123
    return dataset


def with_private_radii(dataset, radii):
    """As GE states them: their mean, and each view's offset as the third of three values."""
    for head in dataset.DetectorInformationSequence:
        head.pop("RadialPosition", None)
    dataset.RotationInformationSequence[0].RadialPosition = mean = round(np.mean(radii))
    own = item()
    triples = np.column_stack([np.full((len(radii), 2), 0.5), np.subtract(radii, mean)])
    own.private_block(0x0013, "GEMS_GENIE_1", create=True).add_new(
        0x1E, "FD", triples.ravel().tolist()
    )
    dataset.private_block(0x0055, "GEMS_GENIE_1", create=True).add_new(0x22, "SQ", [own])
    return dataset


def other_object(modality, kind):
    dataset = item(
        SOPClassUID="1.2.840.10008.5.1.4.1.1.7",
        SOPInstanceUID=generate_uid(),
        Modality=modality,
        ImageType=["DERIVED", "SECONDARY", kind],
        Rows=4,
        Columns=4,
        PixelData=bytes(32),
        **UNSIGNED_GREY,
    )
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    return dataset


def study(folder, *datasets):
    """Each in a folder of its own, among what else an export holds."""
    others = [
        other_object("NM", "RECON TOMO"),
        other_object("NM", "STATIC"),
        other_object("OT", ""),
    ]
    for number, dataset in enumerate([*datasets, *others]):
        Path(folder, f"S{number}").mkdir(parents=True, exist_ok=True)
        save(dataset, f"{folder}/S{number}/I1")
    Path(folder, "README.TXT").write_text("Open the viewer.")
    Path(folder, "viewer.exe").write_bytes(b"MZ" + bytes(range(256)))
    Path(folder, "empty").touch()
    return folder


def dicomdir(folder, names):
    records = [item(DirectoryRecordType="IMAGE", ReferencedFileID=n.split("/")) for n in names]
    dataset = item(DirectoryRecordSequence=[item(DirectoryRecordType="PATIENT"), *records])
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    dataset.file_meta.MediaStorageSOPClassUID = "1.2.840.10008.1.3.10"
    dataset.file_meta.MediaStorageSOPInstanceUID = generate_uid()
    return save(dataset, f"{folder}/DICOMDIR")


def enhanced(slices):
    """One Enhanced CT object, with its frames in no order."""
    slices = [slices[index] for index in np.random.default_rng(0).permutation(len(slices))]
    whole = with_frames(slices[0], np.concatenate([frames(one) for one in slices]))

    def moved(*names):
        return [item(**{name: whole.pop(name).value for name in names})]

    whole.SharedFunctionalGroupsSequence = [
        item(
            PlaneOrientationSequence=moved("ImageOrientationPatient"),
            PixelMeasuresSequence=moved("PixelSpacing"),
            PixelValueTransformationSequence=moved("RescaleSlope", "RescaleIntercept"),
        )
    ]
    del whole.ImagePositionPatient
    whole.PerFrameFunctionalGroupsSequence = [
        item(PlanePositionSequence=[item(ImagePositionPatient=one.ImagePositionPatient)])
        for one in slices
    ]
    return whole
