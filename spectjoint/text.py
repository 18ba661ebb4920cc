"""The one place where bytes become text, and typed paths become files."""

import json
import re
import unicodedata
from pathlib import Path

from spectjoint.errors import bad_file


def read_start(path: Path, count: int) -> bytes:
    """Read up to `count` bytes of a regular file."""
    try:
        if not path.is_file():
            found = "is not a regular file" if path.exists() else "does not exist"
            raise bad_file(path, f"{found}. Check the path.")
        with path.open("rb") as stream:
            return stream.read(count)
    except OSError as error:
        raise bad_file(path, f"cannot be read ({error.strerror}). Check the path.") from None


def read_text(path: Path, most_bytes: int) -> str:
    """Read a text file, and refuse one of more than `most_bytes`."""
    raw = read_start(path, most_bytes + 1)
    if len(raw) > most_bytes:
        raise bad_file(path, f"is over the limit of {most_bytes:,} bytes for a file of its kind.")
    return decode(raw)


def decode(raw: bytes) -> str:
    """Decode UTF-8, -16 or -32, with or without a BOM, or else Windows-1252. Newlines become LF.

    Statistical detectors are no use here: a short header with a few accents can pass for Chinese.
    """
    try:
        text = raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return re.sub(r"\r\r?\n?(?<=\n)|\r", "\n", text).rstrip("\x1a")


def find_path(typed: str, base: Path) -> Path:
    """Return the absolute path meant by `typed`.

    It may hold `~`, backslashes and accents in either form.
    """
    forward = typed.replace("\\", "/")
    spellings = [forward, typed, *(unicodedata.normalize(form, forward) for form in ("NFC", "NFD"))]
    paths = [(base / _expand_home(spelling)).absolute() for spelling in spellings]
    return next((path for path in paths if exists(path)), paths[0])


def as_typed(typed: str, base: Path) -> str:
    """Return the path that `find_path` looks for, with no part added but those of `base`."""
    path = Path(typed.replace("\\", "/"))
    if _expand_home(str(path)).is_absolute():
        return path.as_posix()
    return (base / path).as_posix()


def exists(path: Path) -> bool:
    """Tell whether a path exists. One that cannot be looked up does not."""
    try:
        return path.exists()
    except OSError:  # a name too long, or a folder that may not be entered
        return False


def _expand_home(typed: str) -> Path:
    try:
        return Path(typed).expanduser()
    except (RuntimeError, ValueError):  # a name that merely starts with ~
        return Path(typed)


def brief(value: object) -> str:
    """Return a value as it is quoted in a message."""
    shown = "nothing" if value is None else repr(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."
