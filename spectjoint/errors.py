"""The two ways in which a command fails."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, LiteralString

from spectjoint.messages import Message


class InputError(Exception):
    """A config, a data file or the usage is wrong. Exit status 2.

    It takes a template and its facts, as a finding does. `str(error)` names the files, for the
    terminal, and `error.message.text()` gives their roles alone, for a table.
    """

    def __init__(self, words: LiteralString | Message, /, **facts: Any) -> None:
        self.message = words if isinstance(words, Message) else Message(words, **facts)
        super().__init__(self.message)

    def __str__(self) -> str:
        return str(self.message)


class BadKeyError(InputError):
    """A config key's value cannot be used. `Document.locating` adds the config's file and line.

    A cause that is plain text must name no file.
    """

    def __init__(self, key: str, cause: str | Message) -> None:
        super().__init__("{key}: {cause}", key=key, cause=cause)
        self.args = self.key, self.cause = key, cause  # unpickling calls this with `args`


class RunError(Exception):
    """The input was fine, but the work could not be finished. Exit status 1."""


def bad_file(file: Path, cause: str) -> InputError:
    """Return the refusal of one file. The cause must name no other."""
    return InputError("{file}: {cause}", file=file, cause=cause)


@contextlib.contextmanager
def blaming(key: str) -> Iterator[None]:
    """Name the config key that led to a file's fault, unless the error names a key already."""
    try:
        yield
    except BadKeyError:
        raise
    except InputError as error:
        raise BadKeyError(key, error.message) from None
