"""Interfile 3.3 as STIR, GATE and SIMIND write it."""

import math
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.files.scan import Scan, Window
from spectjoint.files.stored import Stored, check_size
from spectjoint.text import brief, decode, exists, find_path, read_start

_BLOCK = 2048
_NUMBER_TYPES = {
    "float": ("f", (4, 8)),
    "shortfloat": ("f", (4,)),
    "longfloat": ("f", (8,)),
    "double": ("f", (8,)),
    "signedinteger": ("i", (1, 2, 4, 8)),
    "unsignedinteger": ("u", (1, 2, 4, 8)),
}
_PIXEL = "scaling factor (mm/pixel) [{}]"


def _squash(text: str) -> str:
    """Keys and keywords match whatever their case and spacing."""
    return re.sub(r"[\s_!#]", "", text).lower()


def is_header(text: str) -> bool:
    return bool(re.search(r"^interfile:=", "\n".join(map(_squash, text.split("\n"))), re.M))


class Header:
    """Each key's values, in order. Commented keys are kept under a leading semicolon."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._values: dict[str, list[str]] = defaultdict(list)
        raw = read_start(path, limits.CONFIG_BYTES + 1)
        for line in re.sub(r"\\\n", "", decode(raw)).split("\n"):
            key, *value = re.split(r": *=", line, maxsplit=1)
            if _squash(key) == "endofinterfile":
                return
            if value and (text := value[0].partition(";")[0].strip()):
                self._values[_squash(key)].append(text)
        if len(raw) > limits.CONFIG_BYTES:
            raise self.refuse(f"the header is over the limit of {limits.CONFIG_BYTES:,} bytes")

    def refuse(self, cause: str, advice: str = "Mend the header") -> InputError:
        return InputError(f"{self.path}: {cause}. {advice}.")

    def texts(self, key: str) -> list[str]:
        return self._values.get(_squash(key), [])

    def word(self, key: str) -> str:
        return _squash(next(iter(self.texts(key)), ""))

    def mentions(self, word: str, *key_parts: str) -> bool:
        """Whether a key that holds one of the parts has the word in its name or value."""
        return any(
            word in key or any(word in _squash(value) for value in values)
            for key, values in self._values.items()
            if any(part in key for part in key_parts)
        )

    def numbers(self, key: str) -> list[float]:
        numbers = []
        for text in self.texts(key):
            try:
                numbers.append(float(text.strip("{} ")))
            except ValueError:
                numbers.append(math.nan)
            if not abs(numbers[-1]) < 1e15:
                raise self.refuse(
                    f"'{key}' is {brief(text)}, expected a number with a decimal point"
                )
        return numbers

    def number(self, key: str, default: float | None = None) -> float:
        """A value that every head's block must agree on."""
        values = self.numbers(key)
        if len(set(values)) > 1:
            raise self.refuse(f"'{key}' is given with different values", "Keep one")
        if (value := values[0] if values else default) is None:
            raise self.refuse(f"the key '{key}' is missing", "Add it")
        return value

    def count(self, key: str, default: int | None = None, least: int = 1) -> int:
        value = self.number(key, default)
        if value < least or value != int(value):
            raise self.refuse(f"'{key}' is {value:g}, expected a whole number, {least} or more")
        return int(value)

    def pixel(self, axis: int) -> float:
        """In cm."""
        if not 1e-6 < (size := self.number(_PIXEL.format(axis))) < 1e6:
            raise self.refuse(f"'{_PIXEL.format(axis)}' is {size:g}, expected a size in mm")
        return size / 10

    def data_file(self) -> Path:
        if not (names := self.texts("name of data file")):
            raise self.refuse("the key 'name of data file' is missing", "Add it")
        named = find_path(names[0], self.path.parent)
        if exists(named):
            return named
        # Headers travel without the folders, or the letter case, that they were written with.
        for neighbour in sorted(self.path.parent.iterdir()):
            if neighbour.name.lower() == named.name.lower():
                return neighbour
        raise self.refuse(f"its data file {named.name} is missing", "Put it beside the header")

    def _dtype(self) -> np.dtype:
        name, size = self.word("number format"), self.count("number of bytes per pixel")
        kind, sizes = _NUMBER_TYPES.get(name or "unsignedinteger", ("", ()))
        if size not in sizes:
            cause = f"the number format {brief(name)} with {size} bytes is not supported"
            raise self.refuse(cause, "Export floats or integers")
        order = self.word("imagedata byte order") or "bigendian"
        if order not in ("littleendian", "bigendian"):
            raise self.refuse(f"the byte order is {brief(order)}", "Use LITTLEENDIAN or BIGENDIAN")
        return np.dtype(f"{'<' if order == 'littleendian' else '>'}{kind}{size}")

    def read_values(self, shape: tuple[int, ...]) -> Array:
        check_size(shape, self.path)
        if self.word("data compression") not in ("", "none"):
            raise self.refuse("its data is compressed", "Export it uncompressed")
        dtype, file = self._dtype(), self.data_file()
        offset = _BLOCK * self.count("data starting block", 0, least=0)
        for key in ("data offset in bytes", "data offset in bytes [1]"):
            offset = self.count(key, 0, least=0) or offset
        needed, found = offset + math.prod(shape) * dtype.itemsize, file.stat().st_size
        sizes = f"{found:,} bytes where the header describes {needed:,}"
        if found < needed or not file.is_file():
            raise self.refuse(f"its data file is truncated: {sizes}", "Copy it again")
        if found - needed >= max(_BLOCK, shape[-1] * shape[-2] * dtype.itemsize):
            advice = "Check the numbers of heads, windows and projections in the header"
            raise self.refuse(f"its data file is too long: {sizes}", advice)
        values = np.fromfile(file, dtype, math.prod(shape), offset=offset).reshape(shape)
        factor = self.number("image scaling factor [1]", 1) * self.number("NUD/rescale slope", 1)
        return values if factor == 1 else values * factor

    @property
    def is_reconstructed(self) -> bool:
        return "reconstructed" in self.word("process status") or (
            not self.texts("number of projections") and bool(self.texts("matrix size [3]"))
        )


def read_image(path: Path) -> Stored:
    header = Header(path)
    if header.texts("number of projections") and not header.is_reconstructed:
        raise header.refuse("holds projections, not an image", "Name a reconstructed map")
    if header.word(";units of data (ECT)") == "hu":
        raise header.refuse("is in Hounsfield units", "Export the map in 1/cm")
    slices = header.count("matrix size [3]", header.count("total number of images", 1))
    shape = slices, header.count("matrix size [2]"), header.count("matrix size [1]")
    pixel = (header.pixel(2), header.pixel(1)) if header.texts(_PIXEL.format(1)) else None
    stir = bool(header.texts("matrix axis label [1]")) and not _is_simind(header)
    return Stored(header.read_values(shape), pixel=pixel, stir=stir)


def _is_simind(header: Header) -> bool:
    return "simind" in header.word("originating system")


def read_scan(path: Path) -> Scan:
    header = Header(path)
    _check_kind(header)
    windows = header.count("number of energy windows", 1)
    rows, bins = header.count("matrix size [2]"), header.count("matrix size [1]")
    views, stated = (
        header.count("number of projections"),
        header.count("number of detector heads", 1),
    )
    check_size((windows, views, rows, bins), path)
    starts, notes = header.numbers("start angle"), []
    if not starts:
        notes.append(f"{path} gives no start angle, so 0 is used. data.start_angle overrides it.")
    # Blocks repeat for each window; merged heads have a single block.
    blocks = max(1, len(starts) // windows if len(starts) >= windows * stated else len(starts))
    if stated > blocks and header.count("number of images/energy window", views) > views:
        raise header.refuse(f"has {stated} heads but a start angle for only {blocks}")
    starts = starts[:blocks] or [0.0]
    counts = header.read_values((windows, blocks * views, rows, bins))
    step = header.number("extent of rotation") / views
    if step <= 0:
        raise header.refuse("'extent of rotation' is not above 0, so this is no tomographic scan")
    return Scan(
        path,
        "SIMIND" if _is_simind(header) else "STIR",
        counts,
        tuple(_window(header, number) for number in range(1, windows + 1)),
        blocks,
        np.repeat(starts, views),
        np.outer(np.resize(_signs(header), blocks), step * np.arange(views)).ravel(),
        header.pixel(1),
        header.pixel(2),
        (header.data_file(),),
        tuple(notes),
    )


def _check_kind(header: Header) -> None:
    advice = "Give the projections of a parallel-hole SPECT scan"
    kind = header.word("type of data")
    if header.is_reconstructed:
        raise header.refuse("is an image that is already reconstructed", advice)
    if "gated" in kind or "gspect" in kind or header.number("number of time windows", 1) > 1:
        raise header.refuse("is a gated study", "Sum the gates first")
    if kind in ("static", "dynamic", "planar", "roi", "curve"):
        raise header.refuse(f"is a planar study ({kind})", advice)
    if kind not in ("", "tomographic"):
        raise header.refuse(f"its type of data is {brief(kind)}, not Tomographic", advice)
    # Interfile has no key for the collimator, so known pinhole cameras go by their names.
    about = ("collimator", "pinhole", "originatingsystem")
    if any(header.mentions(word, *about) for word in ("pinhole", "cubresa", "nanospect", "milabs")):
        raise header.refuse("comes from a pinhole camera", advice)
    if any(header.mentions(word, "collimator") for word in ("fanbeam", "conebeam", "converging")):
        raise header.refuse("comes from a converging collimator", advice)


def _signs(header: Header) -> list[int]:
    words = [_squash(text) for text in header.texts("direction of rotation")]
    if not words or not set(words) <= {"cw", "ccw", "cc"}:
        found = brief(words[0] if words else None)
        raise header.refuse(f"'direction of rotation' is {found}, expected CW or CCW")
    return [-1 if word == "cw" else 1 for word in words]


def _window(header: Header, number: int) -> Window:
    for form in (f"energy window {{}} level [{number}]", "energy window {} level"):
        for key in (form, ";" + form):
            lower, upper = (header.numbers(key.format(side)) for side in ("lower", "upper"))
            index = 0 if "[" in key else number - 1
            if min(len(lower), len(upper)) > index and upper[index] > lower[index]:
                return lower[index], upper[index]
    return None
