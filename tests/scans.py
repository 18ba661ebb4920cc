"""Writes scanner files from first principles, with none of the package's geometry code.

Positions are in cm, in the patient's frame: left, anterior, and up towards the head.
"""

from functools import cache
from pathlib import Path

import numpy as np
from pydicom import Dataset
from pydicom.dataset import FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, NuclearMedicineImageStorage

BINS, ROWS, VIEWS, BIN_CM, ROW_CM = 32, 3, 24, 1.0, 0.7
RADIUS, WATER = 11.0, 0.15
SPOT = np.array([4.5, 2.5])  # to the left and front, in the top row only; a pixel's centre
SPOT_PIXEL = (13, 20)  # anterior is up and the patient's left is on the right
PATIENT = "Placeholder^SlicePhantom"


def view(camera, radius=RADIUS):
    """What a camera in this direction sees: a cylinder with a hot spot, without, and nothing."""
    looking = np.array([-camera[0], -camera[1], 0])
    # Left, anterior and up form a left-handed frame.
    right = -np.cross(looking, [0, 0, 1])[:2]
    across = (np.arange(BINS) - (BINS - 1) / 2) * BIN_CM
    depth = np.arange(15, -15, -0.05)
    points = across[:, None, None] * right + depth[:, None] * camera
    inside = np.linalg.norm(points, axis=-1) < radius
    spot = 8 * np.exp(-np.sum((points - SPOT) ** 2, axis=-1) / 2)
    light = np.exp(-WATER * 0.05 * np.cumsum(inside, axis=1)) * 0.05 * 60
    return np.stack([((inside + hot * spot) * light).sum(axis=1) for hot in (1, 0)] + [0 * across])


def camera_from_back(degrees):
    """DICOM and STIR: 0 is at the back, and 90 at the patient's left."""
    return np.array([np.sin(np.radians(degrees)), -np.cos(np.radians(degrees))])


def frames(starts, sign, convention="STIR"):
    """(views, rows, bins), head after head."""
    turns = sign * np.arange(VIEWS // len(starts)) * 360 / VIEWS
    # SIMIND's 0 is at the front, and its start angle runs the other way.
    origins = [180 - start if convention == "SIMIND" else start for start in starts]
    return np.array([_view_at(o + turn) for o in origins for turn in turns])


@cache
def _view_at(degrees):
    return view(camera_from_back(degrees))


def item(**values):
    dataset = Dataset()
    dataset.update(values)
    return dataset


UNSIGNED_GREY = {
    "SamplesPerPixel": 1,
    "PhotometricInterpretation": "MONOCHROME2",
    "BitsAllocated": 16,
    "BitsStored": 16,
    "HighBit": 15,
    "PixelRepresentation": 0,
}


def dicom(starts=(30,), direction="CC", windows=((126, 154, 1.0),), slope=None, **changes):
    """Frames are shuffled, so only the vectors tell which is which."""
    counts = frames(starts, 1 if direction == "CC" else -1)
    stack = np.concatenate([share * counts for *_, share in windows])
    window, head, step = np.indices((len(windows), len(starts), VIEWS // len(starts))).reshape(
        3, -1
    )
    order = np.random.default_rng(0).permutation(len(stack))
    rotation = item(StartAngle=starts[0], AngularStep=360 / VIEWS, RotationDirection=direction)
    ranges = [item(EnergyWindowLowerLimit=w[0], EnergyWindowUpperLimit=w[1]) for w in windows]
    dataset = item(
        SOPClassUID=NuclearMedicineImageStorage,
        SOPInstanceUID="1.2.3.4.5",
        Modality="NM",
        PatientName=PATIENT,
        PatientID="ID-777123",
        ImageType=["ORIGINAL", "PRIMARY", "TOMO", "EMISSION"],
        NumberOfFrames=len(stack),
        Rows=ROWS,
        Columns=BINS,
        PixelSpacing=[10 * ROW_CM, 10 * BIN_CM],
        **UNSIGNED_GREY,
        NumberOfDetectors=len(starts),
        NumberOfEnergyWindows=len(windows),
        EnergyWindowVector=(window[order] + 1).tolist(),
        DetectorVector=(head[order] + 1).tolist(),
        RotationVector=[1] * len(stack),
        AngularViewVector=(step[order] + 1).tolist(),
        RotationInformationSequence=[rotation],
        DetectorInformationSequence=[item(StartAngle=s, CollimatorType="PARA") for s in starts],
        EnergyWindowInformationSequence=[item(EnergyWindowRangeSequence=[r]) for r in ranges],
        PixelData=np.rint((stack[order] + 5) / slope if slope else stack[order])
        .astype("<u2")
        .tobytes(),
    )
    dataset.update(changes | ({"RescaleSlope": slope, "RescaleIntercept": -5} if slope else {}))
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    return dataset


def save(dataset, name="scan"):
    dataset.save_as(name, enforce_file_format=True)
    return name


def interfile(
    name="scan.hs", starts=(30,), direction="CCW", convention="STIR", share=1.0, extra=""
):
    path = Path(name)
    data = path.with_suffix(".a00" if convention == "SIMIND" else ".s")
    (share * frames(starts, 1 if direction == "CCW" else -1, convention)).astype("<f4").tofile(data)
    blocks = "".join(
        f"!matrix size [1] := {BINS}\n!matrix size [2] := {ROWS}\n"
        "!number format := float\n!number of bytes per pixel := 4\n"
        f"scaling factor (mm/pixel) [1] := {10 * BIN_CM}\n"
        f"scaling factor (mm/pixel) [2] := {10 * ROW_CM}\n"
        f"!number of projections := {VIEWS // len(starts)}\n"
        f"!extent of rotation := {360 / len(starts)}\n"
        f"!direction of rotation := {direction}\nstart angle := {start}\n"
        for start in starts
    )
    path.write_text(
        f"!INTERFILE :=\n!originating system := {convention.lower()}\npatient name := {PATIENT}\n"
        f"name of data file := {data.name}\n!type of data := Tomographic\n"
        f"imagedata byte order := LITTLEENDIAN\nnumber of detector heads := {len(starts)}\n"
        f"{extra}{blocks}!END OF INTERFILE :=\n"
    )
    return name


def interfile_image(name, volume, pixel_mm, extra=""):
    volume.astype(">f4").tofile(f"{name}.img")
    sizes = "".join(
        f"matrix size [{axis}] := {size}\nscaling factor (mm/pixel) [{axis}] := {pixel_mm}\n"
        for axis, size in enumerate(volume.shape[::-1], 1)
    )
    Path(name).write_text(
        f"!INTERFILE :=\nname of data file := {name}.img\nprocess status := reconstructed\n"
        f"number format := short float\nnumber of bytes per pixel := 4\n{sizes}{extra}"
    )
    return name
