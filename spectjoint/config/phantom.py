"""Shape files: the YAML form of a phantom."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spectjoint.config.document import read_document
from spectjoint.config.fields import NonNegative, Number, Positive, Section, expects, validate
from spectjoint.errors import InputError
from spectjoint.physics.shapes import Bump, Ellipse, Phantom, Point, Polygon, Shape
from spectjoint.physics.solids import Solid
from spectjoint.text import exists

_MOST = 1000  # shapes in a list, and points in a polygon
_Point = tuple[Number, Number]
_KEYS = {
    "ellipse": ("radii", {"centre", "angle", "ripples"}),
    "bump": ("radii", {"centre", "angle", "flat"}),
    "polygon": ("points", set()),
}


class ShapeSettings(Section):
    """One ellipse, polygon or bump of a shapes file."""

    shape: Literal["ellipse", "polygon", "bump"]
    value: Number
    centre: _Point = (0, 0)
    radii: tuple[Positive, Positive] | None = None
    angle: Number = 0
    flat: Annotated[float, Field(ge=0, lt=1), expects("a number from 0 to below 1")] = 0
    ripples: tuple[tuple[Number, Number, Number], ...] = ()
    points: Annotated[tuple[_Point, ...], Field(min_length=3, max_length=_MOST)] | None = None

    @model_validator(mode="after")
    def _own_keys(self) -> Self:
        needed, optional = _KEYS[self.shape]
        if getattr(self, needed) is None:
            raise ValueError(f"this {self.shape} has no {needed}. Add them")
        if foreign := self.model_fields_set - {"shape", "value", needed} - optional:
            raise ValueError(f"{self.shape} does not take {', '.join(sorted(foreign))}. Remove it")
        if self.value < 0 and self.shape != "bump":
            raise ValueError(f"found the value {self.value}. Only a bump may be negative")
        return self

    def build(self, scale: float = 1.0) -> Shape:
        def scaled(point: Point) -> Point:
            return point[0] * scale, point[1] * scale

        if self.radii is None:
            return Polygon(self.value, tuple(map(scaled, self.points or ())))
        outline = Ellipse(self.value, scaled(self.centre), scaled(self.radii), self.angle)
        if self.shape == "bump":
            return Bump(outline, self.flat)
        return outline.rippled(self.ripples) if self.ripples else outline


class ShapeFile(Section):
    """A slice's phantom, as two lists of shapes."""

    attenuation: Annotated[tuple[ShapeSettings, ...], Field(max_length=_MOST)] = ()
    source: Annotated[tuple[ShapeSettings, ...], Field(max_length=_MOST)] = ()


_Density = Annotated[float, Field(ge=0, le=5), expects("a density from 0 to 5, with water as 1")]
_Radius = Annotated[float, Field(ge=1e-3, le=1e4), expects("a length in cm, above 0")]


class SolidSettings(Section):
    """One ellipsoid or cylinder of a 3-D phantom."""

    shape: Literal["ellipsoid", "cylinder"]
    radii: tuple[_Radius, _Radius, _Radius]
    centre: tuple[Number, Number, Number] = (0, 0, 0)
    density: _Density | None = None
    source: NonNegative | None = None
    angle: Number = 0
    squareness: Annotated[float, Field(ge=1, le=20), expects("a number from 1 to 20")] = 2
    label: Annotated[int, Field(ge=1, le=255), expects("a whole number from 1 to 255")] | None = (
        None
    )


class SolidFile(Section):
    """A 3-D phantom, as a list of solids."""

    solids: Annotated[tuple[SolidSettings, ...], Field(min_length=1, max_length=_MOST)]


def has_solids(path: Path) -> bool:
    """Tell whether a file is a 3-D phantom."""
    if path.suffix.lower() not in (".yaml", ".yml") or not exists(path):
        return False
    tree = read_document(path).tree
    return isinstance(tree, dict) and "solids" in tree


def read_solids(path: Path) -> tuple[Solid, ...]:
    """Read and validate a 3-D phantom."""
    if not has_solids(path):
        raise InputError(
            "{file} has no list of solids, which simulate.scan needs. Try chest-3d", file=path
        )
    document = read_document(path)
    settings = validate(SolidFile, document)
    document.raise_faults()
    assert settings is not None
    return tuple(
        Solid(
            s.centre,
            s.radii,
            s.density,
            s.source,
            s.angle,
            s.squareness,
            s.shape == "cylinder",
            s.label,
        )
        for s in settings.solids
    )


def read_shapes(path: Path, source_scale: float = 1.0) -> Phantom:
    """Read and validate a slice's phantom. `source_scale` resizes its source."""
    document = read_document(path)
    settings = validate(ShapeFile, document) or ShapeFile()
    attenuation = []
    for index, entry in enumerate(settings.attenuation):
        if isinstance(shape := entry.build(), Bump):
            found = "found a bump, but attenuation takes a few values only. Use an ellipse"
            document.faults.append((("attenuation", index), found))
        else:
            attenuation.append(shape)
    document.raise_faults()
    return Phantom(tuple(attenuation), tuple(s.build(source_scale) for s in settings.source))
