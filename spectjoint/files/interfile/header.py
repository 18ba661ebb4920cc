"""An Interfile header's keys, and the values in its data file."""

import math
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.errors import InputError, bad_file
from spectjoint.files.overflow import without_overflow
from spectjoint.files.stored import check_size
from spectjoint.findings import Finding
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
PIXEL = "scaling factor (mm/pixel) [{}]"


def squash(text: str) -> str:
    """Keys and keywords match whatever their case and spacing."""
    return re.sub(r"[\s_!#]", "", text).lower()


def is_header(text: str) -> bool:
    """Tell whether a text is an Interfile header."""
    return bool(re.search(r"^interfile:=", "\n".join(map(squash, text.split("\n"))), re.M))


def _has_decimal_comma(text: str) -> bool:
    """Find one comma between digits, or such commas in a list that is parted in another way."""
    bare = text.strip("{} ")
    if "." in bare or not re.search(r"\d,\d", bare):
        return False
    return bare.count(",") == 1 or bool(re.search(r"\d,?\s+[-+]?\d", bare))


class Header:
    """Each Interfile key's values, in order. Commented keys keep a leading semicolon."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._values: dict[str, list[str]] = defaultdict(list)
        raw = read_start(path, limits.CONFIG_BYTES + 1)
        for line in re.sub(r"\\\n", "", decode(raw)).split("\n"):
            key, *value = re.split(r": *=", line, maxsplit=1)
            if squash(key) == "endofinterfile":
                return
            if value and (text := value[0].partition(";")[0].strip()):
                self._values[squash(key)].append(text)
        if len(raw) > limits.CONFIG_BYTES:
            raise self.refuse(f"the header is over the limit of {limits.CONFIG_BYTES:,} bytes")

    def refuse(self, cause: str, advice: str = "Mend the header") -> InputError:
        return bad_file(self.path, f"{cause}. {advice}.")

    def texts(self, key: str) -> list[str]:
        return self._values.get(squash(key), [])

    def word(self, key: str) -> str:
        return squash(next(iter(self.texts(key)), ""))

    def mentions(self, word: str, *key_parts: str) -> bool:
        """Tell whether a key that holds one of the parts has the word in its name or value."""
        return any(
            word in key or any(word in squash(value) for value in values)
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

    def listed(self, *keys: str) -> Array:
        """Return the numbers under the first of these keys that is given; none if any is text."""
        key = next(filter(self.texts, keys), "")
        for text in self.texts(key):
            if _has_decimal_comma(text):
                found = f"'{key.lstrip(';')}' is {brief(text)}, which seems to have a decimal comma"
                raise self.refuse(found, "Write decimals with a point, and lists as {1, 2}")
        try:
            values = np.array(re.findall(r"[^\s,{}]+", " ".join(self.texts(key))), float)
        except ValueError:
            return np.empty(0)
        return values if (abs(values) < 1e9).all() else np.empty(0)

    def number(self, key: str, default: float | None = None) -> float:
        """Return a value that every head's block must agree on."""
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
        """Return the pixel size along this axis, in cm."""
        if not 1e-6 < (size := self.number(PIXEL.format(axis))) < 1e6:
            raise self.refuse(f"'{PIXEL.format(axis)}' is {size:g}, expected a size in mm")
        return size / 10

    def data_file(self) -> Path:
        if not self.texts("name of data file"):
            raise self.refuse("the key 'name of data file' is missing", "Add it")
        file = self.named_file("name of data file")
        if not exists(file):
            raise InputError(
                "{file}: its data file {name} is missing. Put it beside the header.",
                file=self.path,
                name=Path(file.name),
            )
        return file

    def named_file(self, key: str) -> Path:
        """Headers travel without the folders, or the letter case, that they were written with."""
        named = find_path(self.texts(key)[0], self.path.parent)
        if exists(named):
            return named
        neighbours = sorted(self.path.parent.iterdir())
        return next((file for file in neighbours if file.name.lower() == named.name.lower()), named)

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
        return self._rescaled(self._stored(shape))

    def read_counts(self, shape: tuple[int, ...]) -> tuple[Array, list[Finding]]:
        """Read a camera's frames, and repair or name counts that overflowed."""
        stored = self._stored(shape)
        stored, findings = without_overflow(stored, 8 * stored.itemsize, self.path)
        return self._rescaled(stored), findings

    def _stored(self, shape: tuple[int, ...]) -> Array:
        check_size(shape, self.path)
        if {self.word("data compression"), self.word("data encode")} - {"", "none"}:
            raise self.refuse("its data is compressed", "Export it uncompressed")
        dtype, file = self._dtype(), self.data_file()
        offset = _BLOCK * self.count("data starting block", 0, least=0)
        for key in ("data offset in bytes", "data offset in bytes [1]"):
            offset = self.count(key, 0, least=0) or offset
        needed, found = offset + math.prod(shape) * dtype.itemsize, file.stat().st_size
        sizes = f"{found:,} bytes where the header describes {needed:,}"
        if found < needed or not file.is_file():
            raise self.refuse(f"its data file is truncated: {sizes}", "Copy it again")
        # STIR's converter keeps all windows in one file, with a header and an offset for each.
        one_of_several = (
            bool(self.texts("data offset in bytes") and self.texts("energy window lower level [1]"))
            and self.count("number of detector heads", 1) == 1
            and found % (needed - offset) == offset % (needed - offset) == 0
        )
        spare = 0 if one_of_several else found - needed
        if spare >= max(_BLOCK, shape[-1] * shape[-2] * dtype.itemsize):
            advice = "Check the numbers of heads, windows and projections in the header"
            raise self.refuse(f"its data file is too long: {sizes}", advice)
        return np.fromfile(file, dtype, math.prod(shape), offset=offset).reshape(shape)

    def _rescaled(self, values: Array) -> Array:
        factor = self.number("image scaling factor [1]", 1) * self.number("NUD/rescale slope", 1)
        intercept = self.number("NUD/rescale intercept", 0)
        return values if (factor, intercept) == (1, 0) else values * factor + intercept

    @property
    def is_reconstructed(self) -> bool:
        return "reconstructed" in self.word("process status") or (
            not self.texts("number of projections") and bool(self.texts("matrix size [3]"))
        )

    @property
    def is_from_simind(self) -> bool:
        return "simind" in self.word("originating system")

    @property
    def owner(self) -> tuple[str, ...]:
        """Return what tells one patient's study from another's. It identifies the patient."""
        if self.is_from_simind:  # it names each file as a patient, and dates it as it is written
            return (self.word("patient ID"),)
        return tuple(map(self.word, ("patient ID", "patient name", "study date")))

    def _is_converted_for_stir(self) -> bool:
        """Converters add STIR's keys, and comment out those of SIMIND's that STIR rejects."""
        signs = (
            *("energy window lower level [1]", "number of time frames", "image duration (sec) [1]"),
            *(";program author", ";patient name"),
        )
        found = sum(1 for key in signs if self.texts(key))
        looks_its_own = (
            self.path.suffix.lower() in (".h00", ".hct") or self.word("number format") != "float"
        )
        return found >= (2 if looks_its_own else 1)

    @property
    def writer(self) -> str:
        """Name the program whose convention the header follows.

        An unknown writer's is taken to be STIR's.
        """
        system = self.word("originating system")
        if "medcon" in system + self.word("conversion program"):
            return "MedCon"
        if self.is_from_simind:
            return "STIR" if self._is_converted_for_stir() else "SIMIND"
        gate = system.startswith("gate") or "gatesimulation" in self.word("data description")
        return "GATE" if gate else "STIR"
