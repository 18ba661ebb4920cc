"""MetaImage (.mhd and .mha): a short text header, and raw or deflated values.

Read here because SimpleITK is 250 MB, and allocates whatever size a header claims.
"""

import functools
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.errors import InputError, bad_file
from spectjoint.files.projections import EnergyWindow, ProjectionSet
from spectjoint.files.stored import check_size
from spectjoint.files.volume_file import VolumeFile
from spectjoint.findings import Code, Finding
from spectjoint.text import brief, decode, exists, find_path, read_start

_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_TYPES |= {f"U{name}": "u" + code[1] for name, code in _TYPES.items()}
_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
_ORIGIN = "Offset Position Origin"  # synonyms


def is_header(text: str) -> bool:
    """Tell whether a text is a MetaImage header."""
    return bool(re.search(r"^[ \t]*(NDims|DimSize)\s*=", text, re.M))


class Header:
    """A MetaImage file's fields, and the place of its voxels."""

    def __init__(self, path: Path) -> None:
        raw = read_start(path, limits.CONFIG_BYTES)
        local = re.search(rb"ElementDataFile[ \t]*=[ \t]*LOCAL[ \t]*\r?\n", raw, re.I)
        self.path, self._length = path, local.end() if local else len(raw)
        pairs = (line.partition("=") for line in decode(raw[: self._length]).split("\n"))
        self._values = {key.strip(): value.strip() for key, _, value in pairs}
        if not self._values.get("ElementDataFile"):
            raise bad_file(path, "this MetaImage header has no ElementDataFile. Add it.")

    def refuse(self, key: str, expected: str) -> InputError:
        found = f"its MetaImage key {key} is {brief(self._values.get(key))}"
        return bad_file(self.path, f"{found}, expected {expected}. Mend the header.")

    def numbers(self, keys: str, default: list[float]) -> Array:
        """Read the numbers under the first of several synonymous keys.

        There must be as many as in `default`.
        """
        key = next((key for key in keys.split() if key in self._values), None)
        try:
            values = np.array(self._values[key].split() if key else default, float)
        except ValueError:
            values = np.empty(0)
        if len(values) != len(default) or not (abs(values) < 1e9).all():
            noun = "numbers" if len(default) > 1 else "number"
            raise self.refuse(key or keys, f"{len(default)} finite {noun}")
        return values

    def _is_true(self, *keys: str) -> bool:
        return any(self._values.get(key, "").lower() in ("true", "1") for key in keys)

    def data_file(self) -> Path:
        name = self._values["ElementDataFile"]
        file = self.path if name.upper() == "LOCAL" else find_path(name, self.path.parent)
        if not (exists(file) and file.is_file()):
            raise self.refuse("ElementDataFile", "LOCAL, or one file that is beside it")
        return file

    def volume(self) -> VolumeFile:
        if (axes := int(self.numbers("NDims", [3])[0])) not in (2, 3):
            raise self.refuse("NDims", "2 or 3")
        sides, spacing = self.numbers("DimSize", [0] * axes), np.ones(3)
        spacing[:axes] = self.numbers("ElementSpacing ElementSize", [1] * axes)
        if (sides < 1).any() or (sides % 1).any():
            raise self.refuse("DimSize", "whole numbers above 0")
        if spacing.min() < 1e-6:
            raise self.refuse("ElementSpacing", "sizes in mm")
        if self.numbers("ElementNumberOfChannels", [1])[0] != 1:
            raise self.refuse("ElementNumberOfChannels", "1")
        shape = (1, *map(int, sides[::-1]))[-3:]
        turn, corner = np.eye(3), np.zeros(3)
        identity = np.eye(axes).ravel().tolist()
        turn[:axes, :axes] = (
            self.numbers("TransformMatrix Rotation Orientation", identity).reshape(axes, axes).T
        )
        corner[:axes] = self.numbers(_ORIGIN, [0] * axes)
        if abs(abs(np.linalg.det(turn)) - 1) > 0.1:
            raise self.refuse("TransformMatrix", "a rotation")
        affine = np.column_stack([(turn * spacing)[:, ::-1], corner])
        placed = any(key in self._values for key in _ORIGIN.split())
        planes = functools.partial(self._planes, shape)
        return VolumeFile(self.path, "MetaImage", shape, affine, planes, placed=placed)

    def _planes(self, shape: tuple[int, ...]) -> Iterator[tuple[int, int, Array]]:
        if (code := _TYPES.get(self._values.get("ElementType", "").removeprefix("MET_"))) is None:
            raise self.refuse("ElementType", "a type of number, such as MET_FLOAT")
        big = self._is_true("BinaryDataByteOrderMSB", "ElementByteOrderMSB")
        dtype, file = np.dtype((">" if big else "<") + code), self.data_file()
        size = shape[1] * shape[2] * dtype.itemsize
        skip = self._length if file == self.path else int(self.numbers("HeaderSize", [0])[0])
        misfit = self.refuse("DimSize", "what its data holds, which is truncated or too long")
        with file.open("rb") as stream:
            stream.seek(max(file.stat().st_size - shape[0] * size, 0) if skip < 0 else skip)
            read = _inflating(stream) if self._is_true("CompressedData") else stream.read
            for index in range(shape[0]):
                if len(content := read(size)) < size:
                    raise misfit
                yield 0, index, np.frombuffer(content, dtype).reshape(shape[1:])
            if read(1):
                raise misfit


def _inflating(stream: IO[bytes]) -> Callable[[int], bytes]:
    """Return a `read` for a deflated stream, for which zlib has no file object."""
    inflater = zlib.decompressobj(47)

    def read(size: int) -> bytes:
        content = b""
        while len(content) < size and not inflater.eof:
            packed = inflater.unconsumed_tail or stream.read(1 << 16)
            content += (more := inflater.decompress(packed, size - len(content)))
            if not (packed or more):
                break
        return content

    return read


def open_volume(path: Path) -> VolumeFile:
    """Read a MetaImage header, and leave the voxels until they are asked for."""
    return Header(path).volume()


def read_projections(path: Path) -> ProjectionSet:
    """x is the bin, y the row and z the view. The format has no angles, so a full turn is taken."""
    header = Header(path)
    volume = header.volume()
    check_size(volume.shape, path)
    values = np.stack([plane for _, _, plane in volume.planes()])
    _, row_height, bin_width = (np.linalg.norm(volume.affine[:, :3], axis=0) / 10).tolist()
    views = len(values)
    assumed = Finding(
        Code.NO_ANGLES,
        "{scan} is MetaImage, which states no angles: its {views} views are taken to span 360° "
        "anticlockwise from the back. If they do not, the images are turned, mirrored or "
        "distorted. Set acquisition.angles, or data.start_angle and direction.",
        scan=path,
        views=views,
    )
    turns = np.arange(views) * 360 / views
    counts, windows = values[None], (EnergyWindow(),)
    projections = ProjectionSet(
        path, "MetaImage", counts, windows, 1, 0 * turns, turns, bin_width, row_height
    )
    parts = () if header.data_file() == path else (header.data_file(),)
    return replace(projections, parts=parts, findings=(assumed,))
