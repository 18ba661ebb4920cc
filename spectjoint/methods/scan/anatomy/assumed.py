"""What was said of a body, and what came to be assumed of it."""

from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Literal, NamedTuple

from spectjoint.arrays import Volume

Basis = Literal["config", "header", "counts", "earlier_ct"]
LUNGS = "right lung", "left lung"


class Stated(NamedTuple):
    """The part of the body that the config or the header names."""

    part: str  # chest, abdomen, pelvis or head
    basis: Basis


class Kind(StrEnum):
    """The kinds of body among which a scan chooses."""

    SOLID = auto()  # soft tissue throughout the free map's outline
    FREE = auto()  # the same outline, with the lungs that the counts alone show
    ADULT = auto()
    ARMS_DOWN = auto()
    HEART_ON_THE_RIGHT = auto()
    EARLIER_CT = auto()


@dataclass(frozen=True)
class Candidate:
    """A body that the scan may show."""

    kind: Kind
    origin: tuple[float, ...] = (0, 0, 0)  # the template's place at the middle of the scan
    build: int = 0  # of an adult
    absent: str | None = None  # one of LUNGS
    flips: tuple[int, ...] = ()  # the axes along which a CT is mirrored, from 0 for the long one
    rest: "Candidate | None" = None  # the body that gives what a CT does not show

    @property
    def has_anatomy(self) -> bool:
        return self.kind not in (Kind.SOLID, Kind.FREE)


@dataclass(frozen=True)
class Rejection:
    """Why an earlier CT was not used."""

    behind: float  # nats by which its score is worse than the winner's
    flips: tuple[int, ...] = ()  # of the CT, if one of its mirror images fits clearly better


@dataclass(frozen=True)
class Registration:
    """How an earlier CT was brought onto the scan, in cm to the head, the front and the left."""

    place: tuple[float, ...]  # of the body's middle in the CT
    middle: tuple[float, ...]  # and in the scan, from its axis at its row nearest the head
    turned: float  # degrees
    bent: float  # the root mean square of what no shift or turn gives
    most_bent: float
    uncovered: float  # the share of the body that the CT does not show
    unbent: Volume  # the map that it gives, if it is only shifted and turned
    offsets: tuple[Volume, ...]  # from each voxel to its place in the CT, beyond `place − middle`


@dataclass(frozen=True)
class Assumed:
    """What a template has put into the map, which the report gives as `anatomy`."""

    part: str  # one of `Stated`'s, or trunk
    basis: Basis
    structures: tuple[str, ...]
    template: Kind
    tissue: float | None  # the fitted density of its soft tissue, over water's
    lung: float | None

    @property
    def has_lungs(self) -> bool:
        return self.lung is not None
