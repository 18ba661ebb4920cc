"""Checks of the Python functions' arguments, which the command line's parser makes for its own."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

from spectjoint.config.document import Document
from spectjoint.errors import InputError
from spectjoint.running.workers import Placement
from spectjoint.text import brief

_MOST_WORKERS = 1024


def _bad_argument(name: str, value: Any, expected: str) -> InputError:
    return InputError(
        "{name}: found {found}, expected {expected}.",
        name=name,
        found=brief(value),
        expected=expected,
    )


def check(overrides: Any, **paths: Any) -> None:
    """Refuse overrides that are no entries, and what is given as a path but is none."""
    for name, path in paths.items():
        if not isinstance(path, str | os.PathLike):
            raise _bad_argument(name, path, "a path")
    is_listed = isinstance(overrides, Mapping | Sequence) and not isinstance(overrides, str)
    if not (is_listed and all(isinstance(key, str) for key in overrides)):
        raise _bad_argument("overrides", overrides, "entries such as {'data.isotope': 'Tc-99m'}")


def with_named_overrides(document: Document) -> Document:
    """Return the document with its overrides' faults laid to the argument, and not to --set."""
    places = {key: "overrides" if at == "--set" else at for key, at in document.places.items()}
    return replace(document, places=places)


def placement(workers: Any, scheduler: Any = None) -> Placement:
    """Return where tasks run, by a function's `workers` and `scheduler`."""
    is_whole = isinstance(workers, Integral) and not isinstance(workers, bool)
    if not (workers is None or (is_whole and 1 <= workers <= _MOST_WORKERS)):
        raise _bad_argument("workers", workers, f"a whole number from 1 to {_MOST_WORKERS:,}")
    if not isinstance(scheduler, str | None):
        raise _bad_argument("scheduler", scheduler, "an address, as in tcp://HOST:8786")
    return Placement(workers and int(workers), scheduler)
