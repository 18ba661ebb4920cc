"""Interfile images: maps, masks and truth."""

from pathlib import Path

import numpy as np

from spectjoint.files.interfile.header import PIXEL, Header
from spectjoint.files.stored import Stored


def read_image(path: Path) -> Stored:
    """Read the image that an Interfile header describes."""
    header = Header(path)
    if header.texts("number of projections") and not header.is_reconstructed:
        raise header.refuse("holds projections, not an image", "Name a reconstructed map")
    unit = header.word(";units of data (ECT)") or header.word("quantification units")
    if unit == "hu":
        raise header.refuse("is in Hounsfield units", "Export the map in 1/cm")
    count = header.count("number of slices", header.count("total number of images", 1))
    shape = (
        header.count("matrix size [3]", count),
        *(header.count(f"matrix size [{n}]") for n in (2, 1)),
    )
    values, density = header.read_values(shape), "g/dm3" if unit.startswith("g/dm") else None
    stir = bool(header.texts("matrix axis label [1]")) and header.writer != "SIMIND"
    if not header.texts(PIXEL.format(1)):
        return Stored(values, stir=stir, unit=density)
    pixel, thickness = (header.pixel(2), header.pixel(1)), None
    if header.texts(PIXEL.format(3)):
        thickness = header.pixel(3)
    elif separation := header.number("centre-centre slice separation (pixels)", 0):
        thickness = abs(separation) * pixel[1]
    corner = [header.numbers(f"first pixel offset (mm) [{axis}]") for axis in (1, 2, 3)]
    affine = None
    if all(corner[:2]):  # from the scanner's axis and the first row, along the image's own axes
        steps = 10 * np.array([pixel[1], pixel[0], -(thickness or pixel[0])])
        start = corner[0][0], corner[1][0], -next(iter(corner[2]), 0.0)
        affine = np.column_stack([np.diag(steps)[:, ::-1], start])
    return Stored(values, pixel=pixel, thickness=thickness, affine=affine, stir=stir, unit=density)
