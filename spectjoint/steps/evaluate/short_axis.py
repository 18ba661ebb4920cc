"""A heart's images as DICOM short-axis series, which is what cardiac packages load."""

import math
from collections.abc import Mapping

import numpy as np

from spectjoint.arrays import Array, Volume
from spectjoint.assess.ventricle import Image, Ventricle
from spectjoint.files.dicom.writing import Quantity, Series, volume_bytes
from spectjoint.files.report_fields import Report
from spectjoint.inputs.projections.measurement import WholeScan

_SOURCE = Quantity("Source", "{counts}/cm", "counts/cm")
_LEAST_PIXELS, _LEAST_WIDTH = 64, 20.0  # across a slice; the second in cm
_MARGIN = 3.0  # cm beyond the apex and the base, in which a package looks for both


def short_axis_files(
    images: Mapping[str, Image], ventricle: Ventricle, scan: WholeScan, stored: Report
) -> dict[str, bytes]:
    """Encode the `corrected` and the `uncorrected` image. `stored` is the reconstruction's."""
    model, inputs = stored["model"], stored["inputs"]
    of_counts = {"DECY": scan.decay_corrected, "DTIM": scan.dead_time_corrected}
    of_body = {"ATTN": True, "SCAT": bool(model and model["scatter"] != "none")}
    kinds = {
        "corrected": (6, "AC", of_body | of_counts),
        "uncorrected": (7, "NC", of_counts),
    }
    files = {}
    for name, image in images.items():
        number, letters, corrections = kinds[name]
        series = Series(
            _SOURCE,
            number,
            f"{letters} ({name}), short axis",
            f"{letters} short axis",
            [correction for correction, done in corrections.items() if done],
            "Resliced along the left ventricle's axis.",
            is_short_axis=True,
        )
        volume, affine = short_axis(image, ventricle)
        thickness = float(np.linalg.norm(affine[:, 0]))
        seed = inputs.get("data.file") or inputs["sinogram"]
        files[f"{name}_short_axis.dcm"] = volume_bytes(
            volume, affine, thickness, series, scan.identity, seed
        )
    return files


def short_axis(image: Image, ventricle: Ventricle) -> tuple[Volume, Array]:
    """Return slices from the apex to the base on cubic voxels, and their affine in mm.

    They are seen from the apex, with the anterior wall at the top. A heart on the right is not
    mirrored as it is in figures, since a viewer takes left and right from the orientation.
    """
    pixel = float(np.linalg.norm(image.affine[:, 2])) / 10
    size = max(_LEAST_PIXELS, math.ceil(_LEAST_WIDTH / pixel))
    count = math.ceil((ventricle.apex + ventricle.base + 2 * _MARGIN) / pixel) + 1
    anterior, _ = ventricle.sides
    steps = pixel * np.column_stack(
        [-ventricle.axis, -anterior, np.cross(anterior, ventricle.axis)]
    )
    shape = count, size, size
    corner = ventricle.middle - steps @ (np.subtract(shape, 1) / 2)
    places = corner + np.einsum("ij,j...->...i", steps, np.indices(shape))
    volume = np.maximum(image.at(places, order=3), 0).astype(np.float32)
    return volume, 10 * np.column_stack([steps, corner])
