"""The points of a sweep."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from spectjoint import limits
from spectjoint.config.document import Document, split_key
from spectjoint.config.fields import Number, Section, known_keys, unknown_key, validate, whole
from spectjoint.config.load import assign
from spectjoint.config.schema import Config
from spectjoint.text import brief


class Range(Section):
    """A key's values in a sweep, in even steps on a linear or a logarithmic scale."""

    start: Number = Field(alias="from")
    to: Number
    count: Annotated[int, Field(ge=2, le=limits.SWEEP_RUNS), whole(2, limits.SWEEP_RUNS)]
    scale: Literal["linear", "log"] = "linear"

    @model_validator(mode="after")
    def _has_logarithms(self) -> Self:
        if self.scale == "log" and min(self.start, self.to) <= 0:
            raise ValueError("a log range needs both ends above 0. Raise them, or use a list")
        return self

    def values(self) -> list[float | int]:
        space = np.geomspace if self.scale == "log" else np.linspace
        rounded = [float(f"{value:.12g}") for value in space(self.start, self.to, self.count)]
        return [int(v) if v.is_integer() and abs(v) < 2**53 else v for v in rounded]


def sweep_axes(document: Document) -> dict[str, list[Any]]:
    """Return each swept key with its values. Raise every fault of the `sweep` section."""
    section = document.tree.get("sweep") or {}
    if not isinstance(section, dict):
        found = f"found {brief(section)}, expected entries such as `reconstruct.alpha: [0.1, 0.2]`"
        document.faults.append((("sweep",), found))
        section = {}
    axes, known = {}, known_keys(Config)
    for name, given in section.items():
        key, place = split_key(name), ("sweep", name)
        if key[0] == "sweep" or (key not in known and key[:2] != ("evaluate", "require")):
            document.faults.append((place, unknown_key(key, known)))
        elif isinstance(given, dict):
            part = Document(name, given)
            if parsed := validate(Range, part):
                axes[name] = parsed.values()
            document.faults += [((*place, *inner), fault) for inner, fault in part.faults]
        elif not isinstance(given, list) or not given:
            found = f"found {brief(given)}, expected a list of values or {{from, to, count}}"
            document.faults.append((place, found))
        else:
            axes[name] = given
        if len(set(map(repr, axes.get(name, ())))) < len(axes.get(name, ())):
            document.faults.append((place, "a value is repeated. List each once"))
    if (runs := math.prod(map(len, axes.values()))) > limits.SWEEP_RUNS:
        found = f"makes {runs:,} runs, over the limit of {limits.SWEEP_RUNS:,}. Split it"
        document.faults.append((("sweep",), found))
    if document.faults:
        validate(Config, document)
    document.raise_faults()
    return axes


def sweep_points(
    document: Document, axes: dict[str, list[Any]]
) -> Iterator[tuple[dict[str, Any], Document]]:
    """Return every combination of values, with the document that it stands for."""
    base = Document(
        document.name, document.tree | {"sweep": {}}, document.places, typed=document.typed
    )
    for values in itertools.product(*axes.values()):
        point, changed = dict(zip(axes, values, strict=True)), base
        for name in sorted(point, key=len):  # a whole section before the keys inside it
            changed = assign(changed, split_key(name), point[name], document.place(("sweep", name)))
        yield point, changed
