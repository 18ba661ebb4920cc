"""The keys for volumes of interest and their SUV."""

import datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from spectjoint import limits
from spectjoint.config.fields import File, Section, expects
from spectjoint.physics import clock
from spectjoint.text import brief

WEIGHTS_KG, DOSES_MBQ = (0.01, 700.0), (0.001, 1e5)
_Place = Annotated[float, Field(ge=-1e6, le=1e6)]


class Sphere(Section):
    """A spherical volume of interest, in the patient's frame."""

    name: Annotated[str | int, expects("a name")] | None = None
    """Default: its number in the list."""
    centre_mm: Annotated[tuple[_Place, _Place, _Place], expects("three numbers, as [x, y, z]")]
    """To the patient's left, back and head, as DICOM has them."""
    radius_mm: Annotated[float, Field(ge=0.1, le=1000), expects("a length from 0.1 to 1,000 mm")]
    """In mm."""


_Spheres = Annotated[tuple[Sphere, ...], Field(min_length=1, max_length=limits.VOIS)]
Vois = Annotated[
    Annotated[File, Tag("<plain>")] | Annotated[_Spheres, Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list | tuple | dict) else "<plain>"),
]


def _as_name(value: Any) -> Any:
    """YAML reads a label as a number."""
    return str(value) if type(value) is int else value


_Name = Annotated[str, BeforeValidator(_as_name, json_schema_input_type=str | int)]
VoiNames = Annotated[
    dict[_Name, _Name],
    BeforeValidator(lambda entries: {} if entries is None else entries),
    expects("entries such as {1: liver, 2: spleen}"),
]
DrawnOn = Literal["auto", "earlier_ct", "scan"]
VoiChoice = Annotated[
    tuple[_Name, ...], Field(min_length=1), expects("a list of names or labels, such as [liver, 2]")
]
_Weight = Annotated[
    float, Field(ge=WEIGHTS_KG[0], le=WEIGHTS_KG[1]), expects("a weight from 0.01 to 700 kg")
]
_Dose = Annotated[
    float, Field(ge=DOSES_MBQ[0], le=DOSES_MBQ[1]), expects("an activity from 0.001 to 100,000 MBq")
]


def _date_and_time(value: Any) -> Any:
    value = value.isoformat() if isinstance(value, datetime.datetime) else value
    try:
        clock.parse_time(str(value))
    except ValueError:
        expected = f"a date and a time, as in {clock.EXAMPLE}"
        raise ValueError(f"found {brief(value)}, expected {expected}") from None
    return value


Time = Annotated[str, BeforeValidator(_date_and_time)]


class SuvSettings(Section):
    """Values for SUV that replace the header's."""

    weight_kg: _Weight | None = None
    """Replaces the header's weight of the patient."""
    dose_mbq: _Dose | None = None
    """Replaces the header's activity at the injection."""
    injected: Time | None = None
    """Replaces the header's time of it, by the camera's clock, as in 2026-03-02T09:15."""
