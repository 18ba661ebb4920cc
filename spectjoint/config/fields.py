"""Field types for configs and phantoms, and their faults in plain words."""

import difflib
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    PlainSerializer,
    Tag,
    ValidationError,
    WrapValidator,
    model_validator,
)

from spectjoint import limits
from spectjoint.config.document import Document, Key
from spectjoint.text import brief

Model = TypeVar("Model", bound=BaseModel)
_HUGE = 1e30  # leaves room for squares in double precision, and for sums in single


class Section(BaseModel):
    """A frozen part of a config, which refuses unknown keys and takes words in any case."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _words_in_any_case(cls, tree: Any) -> Any:
        if not isinstance(tree, dict):
            return tree
        tree = dict(tree)
        for name, info in cls.model_fields.items():
            if isinstance(value := tree.get(info.alias or name), str):
                same = (word for word in _words(info.annotation) if word.lower() == value.lower())
                tree[info.alias or name] = next(same, value)
        return tree


def _words(annotation: Any) -> list[str]:
    """Return the fixed words that a type allows."""
    if get_origin(annotation) is Literal:
        return [word for word in get_args(annotation) if isinstance(word, str)]
    return [word for part in get_args(annotation) for word in _words(part)]


def expects(what: str, switch: bool = False) -> WrapValidator:
    """Give one message for whatever is wrong with a value, not one for each union member."""

    def check(value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            if switch or not isinstance(value, bool):
                return validate(value)
        except ValidationError:
            pass
        comma = isinstance(value, str) and re.search(r"\d,\d", value)
        advice = ". Write decimals with a point, and no thousands separators" if comma else ""
        raise ValueError(f"found {brief(value)}, expected {what}{advice}")

    return WrapValidator(check)


AS_PLAIN, AS_MAPPING = Tag("<plain>"), Tag("<mapping>")


def by_form() -> Discriminator:
    """Pick a union's member by whether the value is a mapping, so faults name only that one."""
    return Discriminator(lambda v: "<mapping>" if isinstance(v, dict | BaseModel) else "<plain>")


def whole(low: int, high: int) -> Any:
    """Return the annotation that describes a whole number between two limits."""
    return expects(f"a whole number from {low} to the limit of {high:,}")


Auto = Literal["auto"]
_Positive = Annotated[float, Field(ge=1 / _HUGE, le=_HUGE)]
_NonNegative = Annotated[float, Field(ge=0, le=_HUGE)]
_Iterations = Annotated[int, Field(ge=1, le=limits.ITERATIONS)]

Number = Annotated[float, Field(ge=-_HUGE, le=_HUGE), expects("a finite number")]
Positive = Annotated[_Positive, expects("a finite number above 0")]
NonNegative = Annotated[_NonNegative, expects("a finite number, 0 or more")]
AboveOne = Annotated[float, Field(ge=1, le=1e6), expects("a number from 1 to 1e6")]
Share = Annotated[float, Field(ge=0, le=1), expects("a number from 0 to 1, such as 0.05 or 5%")]
Weight = Annotated[Auto | _NonNegative, expects("auto, or a finite number, 0 or more")]
AutoOrPositive = Annotated[Auto | _Positive, expects("auto, or a finite number above 0")]
PositiveOrInfinite = Annotated[
    Annotated[float, Field(ge=1 / _HUGE)] | Literal["inf"],
    expects("a number above 0, or inf"),
    PlainSerializer(lambda value: "inf" if float(value) == float("inf") else value),
]
Iterations = Annotated[_Iterations, whole(1, limits.ITERATIONS)]
AutoOrIterations = Annotated[
    Auto | _Iterations, expects(f"auto, or a whole number from 1 to {limits.ITERATIONS:,}")
]
Index = Annotated[int, Field(ge=0, le=limits.BINS), whole(0, limits.BINS)]
Ordinal = Annotated[int, Field(ge=1, le=limits.BINS), whole(1, limits.BINS)]
Switch = Annotated[bool, expects("true or false", switch=True)]
AutoOrSwitch = Annotated[Auto | bool, expects("auto, true or false", switch=True)]
File = Annotated[str, Field(min_length=1), expects("a file name (quote one that is all digits)")]


def validate(model: type[Model], document: Document) -> Model | None:
    """Return the validated model, or None with every fault added to the document."""
    try:
        return model.model_validate({} if document.tree is None else document.tree)
    except ValidationError as failure:
        known = known_keys(model)
        for error in failure.errors(include_url=False):
            key = tuple(p for p in error["loc"] if not re.fullmatch("<[a-z]+>", str(p)))
            if error["type"] == "extra_forbidden":
                message = unknown_key(key, known)
            elif error["type"] == "missing":
                message = "is missing. Add it"
            elif error["type"] == "value_error":
                message = str(error["ctx"]["error"])
            elif error["type"] in ("model_type", "dict_type", "model_attributes_type"):
                message = f"found {brief(error['input'])}, expected `key: value` entries"
            else:
                rule = error["msg"].replace("Input should be", "expected")
                rule = rule.replace("a valid tuple", "a list, in [ ]").replace("Tuple", "the list")
                message = f"found {brief(error['input'])}, {rule.replace(' after validation', '')}"
            # A list whose items all failed is also reported as too short.
            if error["type"] != "too_short" or len(error["input"]) < error["ctx"]["min_length"]:
                document.faults.append((key, message))
        return None


def known_keys(annotation: Any, prefix: tuple[str, ...] = ()) -> list[tuple[str, ...]]:
    """Return every key that a model accepts, at any depth."""
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        inner = (key for part in get_args(annotation) for key in known_keys(part, prefix))
        return list(dict.fromkeys(inner))
    keys = []
    for name, info in annotation.model_fields.items():
        key = (*prefix, info.alias or name)
        keys += [key, *known_keys(info.annotation, key)]
    return keys


def unknown_key(key: Key, known: list[tuple[str, ...]]) -> str:
    """Return the fault of an unknown key, with the known key that was probably meant."""
    *parents, name = (part for part in key if isinstance(part, str))
    while parents and not any(list(other[:-1]) == parents for other in known):
        parents.pop()
    siblings = [other[-1] for other in known if list(other[:-1]) == parents]
    elsewhere = [".".join(other) for other in known if other[-1] == name]
    close = difflib.get_close_matches(name.lower(), siblings, 1, 0.75) or elsewhere[:1]
    close = close or difflib.get_close_matches(name.lower(), siblings, 1, 0.55)
    advice = f"Did you mean '{close[0]}'?" if close else f"Use one of: {', '.join(siblings)}"
    return f"unknown key. {advice}"
