"""The keys that say where a left ventricle lies."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from spectjoint.config.fields import AS_MAPPING, AS_PLAIN, Auto, Section, by_form, expects

_Place = Annotated[float, Field(ge=-1e6, le=1e6)]
_Triple = Annotated[tuple[_Place, _Place, _Place], expects("three numbers, as [x, y, z]")]


class HeartSettings(Section):
    """Values that replace those of the left ventricle that is found."""

    centre_mm: _Triple | None = None
    """The middle of the ventricle's widest part, to the patient's left, back and head."""
    axis: _Triple | None = None
    """The direction from its base to its apex, likewise."""
    base_mm: Annotated[float, Field(ge=0, le=100), expects("a length from 0 to 100 mm")] | None = (
        None
    )
    """From the centre back to the base."""

    @field_validator("axis")
    @classmethod
    def _points(cls, axis: tuple[float, ...] | None) -> Any:
        if axis and max(map(abs, axis)) < 1e-6:
            raise ValueError(f"found {list(axis)}. Give a direction, such as [0.6, -0.6, -0.5]")
        return axis


def _switch(value: Any) -> Any:
    """YAML reads `on` and `off` as true and false."""
    if isinstance(value, bool):
        return "auto" if value else None
    return None if isinstance(value, str) and value.lower() in ("off", "none") else value


_Word = Annotated[Auto, expects("auto, off, or the keys centre_mm, axis and base_mm")]
_Given = Annotated[Annotated[_Word, AS_PLAIN] | Annotated[HeartSettings, AS_MAPPING], by_form()]
Heart = Annotated[_Given | None, BeforeValidator(_switch)]
