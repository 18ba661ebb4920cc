"""NRRD volumes, and the segments that 3D Slicer lists in the header of a .seg.nrrd."""

import bz2
import contextlib
import gzip
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.errors import bad_file
from spectjoint.files.stored import check_size
from spectjoint.files.volume_file import Names, VolumeFile
from spectjoint.text import brief, decode, exists, find_path, read_start

# By the first letters of a space's name: the signs that take it to left, back and head.
_SPACES = {"LPS": (1, 1, 1), "RAS": (-1, -1, 1), "LAS": (1, -1, 1)}
_MM_PER_UNIT = {"": 1, "mm": 1, "cm": 10, "m": 1e3, "um": 1e-3}
# What unpacks an encoding, and by how many times that can make it grow.
_ENCODINGS: dict[str, Any] = {"raw": (contextlib.nullcontext, 1)}
_ENCODINGS |= dict.fromkeys(("gzip", "gz"), (gzip.open, 1032))
_ENCODINGS |= dict.fromkeys(("bzip2", "bz2"), (bz2.open, math.inf))
_WHOLE_BYTES = 2**27  # the most data that is read at once, which then fits ARRAY_VALUES too
_WIDEST_NUMBER = 8  # bytes


class Header:
    """An NRRD file's fields, and the place of its voxels."""

    def __init__(self, path: Path) -> None:
        import nrrd

        raw = read_start(path, limits.NRRD_HEADER_BYTES)
        end = re.search(rb"\r?\n\r?\n", raw)
        if end is None and len(raw) == limits.NRRD_HEADER_BYTES:
            raise bad_file(path, f"its header is over the limit of {len(raw):,} bytes. Check it.")
        self.path, self._length = path, end.end() if end else len(raw)
        # Decoded here, since pynrrd would drop every letter that is not ASCII from a name.
        self._fields: dict[str, Any] = nrrd.read_header(decode(raw[: self._length]).split("\n"))

    def data_file(self) -> Path:
        name = self._field("data file")
        file = find_path(name, self.path.parent) if name else self.path
        if not (exists(file) and file.is_file()):
            raise bad_file(self.path, "its data file is missing. Put it beside the header.")
        return file

    def volume(self) -> VolumeFile:
        """Describe the file. Each place along an axis with no direction in space is a layer."""
        in_space, affine = self._affine()
        sizes = list(map(int, self._fields["sizes"]))
        axes = list(zip(sizes, in_space, strict=True))[::-1]  # the slowest first
        axes = [(1, False)] * all(in_space) + [(1, True)] * (3 - sum(in_space)) + axes
        (along,) = (axis for axis, (_, is_spatial) in enumerate(axes) if not is_spatial)
        sides = tuple(size for size, _ in axes)
        shape = sides[:along] + sides[along + 1 :]

        def planes() -> Iterator[tuple[int, int, Array]]:
            for number, slab in enumerate(self._slabs(sides[1:] if along else sides[2:])):
                if along:  # as Slicer has them: a slab holds one plane of every layer
                    for layer, plane in enumerate(np.moveaxis(slab, along - 1, 0)):
                        yield layer, number, plane
                else:
                    yield *divmod(number, shape[0]), slab

        placed = "space origin" in self._fields
        return VolumeFile(
            self.path, "NRRD", shape, affine, planes, sides[along], placed, names=self._segments
        )

    def _segments(self) -> Names:
        """Return Slicer's names, by layer and label.

        Before it had layers, each segment had its own.
        """
        for key in ("Segmentation_SourceRepresentation", "Segmentation_MasterRepresentation"):
            if self._fields.get(key, "").startswith("Fractional"):
                raise bad_file(self.path, "holds fractional segments. Save a binary labelmap.")
        found = (re.fullmatch(r"Segment(\d+)_(?:ID|Name)", key) for key in self._fields)
        names = {}
        for number in sorted({int(match[1]) for match in found if match}):
            layer = int(self._fields.get(f"Segment{number}_Layer", number))
            label = int(self._fields.get(f"Segment{number}_LabelValue", 1))
            names[layer, label] = self._fields.get(f"Segment{number}_Name") or str(number + 1)
        return names

    def _field(self, name: str, default: Any = None) -> Any:
        return self._fields.get(name, self._fields.get(name.replace(" ", ""), default))

    def _affine(self) -> tuple[list[bool], Array]:
        """Return which axes lie in space, and their mapping to mm in LPS, the slowest first."""
        space = self._fields.get("space", "")
        letters = "".join(word[:1] for word in space.split("-")) if "-" in space else space
        if letters.upper() not in _SPACES or "space directions" not in self._fields:
            found = f"states no orientation: its space is {brief(space or None)}"
            raise bad_file(self.path, f"{found}. Save it in LPS or RAS, with space directions.")
        stated = [np.array(d, float) for d in self._fields["space directions"]]
        in_space = [bool(np.isfinite(direction).all()) for direction in stated]
        directions = [direction for direction in stated if np.isfinite(direction).all()]
        if len(directions) == 2:
            across, down = directions
            normal = np.cross(across, down)
            directions.append(normal / np.linalg.norm(normal))
        if (
            len(directions) != 3
            or in_space.count(False) > 1
            or not abs(np.linalg.det(directions)) > 1e-12
        ):
            raise bad_file(self.path, "its space directions span no volume. Export it again.")
        unit = next(iter(self._fields.get("space units", ())), "")
        if unit not in _MM_PER_UNIT:
            raise bad_file(self.path, f"its space units are {brief(unit)}. Save it in mm.")
        origin = self._fields.get("space origin", np.zeros(3))
        affine = np.column_stack([*directions[::-1], origin])
        return in_space, affine * np.c_[list(_SPACES[letters.upper()])] * _MM_PER_UNIT[unit]

    def _slabs(self, shape: tuple[int, ...]) -> Iterator[Array]:
        """Yield the data in consecutive parts of this shape."""
        import nrrd

        file, encoding = self.data_file(), self._fields["encoding"]
        fields = {key: v for key, v in self._fields.items() if key not in ("data file", "datafile")}
        sizes = list(map(int, fields["sizes"]))
        unpacker, growth = _ENCODINGS.get(encoding, (None, 0))
        is_large = file.stat().st_size * growth > _WHOLE_BYTES
        with file.open("rb") as stream:
            stream.seek(self._length if file == self.path else 0)
            if not is_large or self._field("line skip") or self._field("byte skip"):
                check_size(sizes, self.path)
                yield from nrrd.read_data(fields, stream, index_order="C").reshape(-1, *shape)
                return

            # pynrrd reads all at once, and holds unpacked data twice. A CT of 512 × 512 × 1,000
            # then takes 1.1 GB as gzipped int16 and 2.2 GB as float32, where 1 GB is the limit.
            def parsed(content: bytes, count: int) -> Array:
                part = {"encoding": "raw", "sizes": np.array([count]), "dimension": 1}
                return nrrd.read_data(fields | part, io.BytesIO(content))

            count, width = math.prod(shape), parsed(bytes(_WIDEST_NUMBER), 1).itemsize
            with unpacker(stream) as unpacked:
                for _ in range(math.prod(sizes) // count):
                    yield parsed(unpacked.read(count * width), count).reshape(shape)
                if unpacked.read(1):
                    raise bad_file(self.path, "holds more data than its sizes say. Save it again.")


def open_volume(path: Path) -> VolumeFile:
    """Read an NRRD header, and leave the voxels until they are asked for."""
    return Header(path).volume()
