"""What is assumed of a body: in words for the report, and as volumes for the rounds."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from spectjoint.arrays import Array, Mask, Volume

Basis = Literal["config", "header", "counts"]
# The fitted term that scales a body's heft, between a fat patient's and a lean one's.
TISSUE, USUAL_TISSUE, TISSUE_RANGE = "tissue", 1.02, (1.0, 1.06)


class Stated(NamedTuple):
    part: str  # chest, abdomen, pelvis or head
    basis: Basis


@dataclass(frozen=True)
class Assumed:
    part: str  # one of those, or trunk
    basis: Basis
    structures: tuple[str, ...]

    @property
    def has_lungs(self) -> bool:
        return any(name.endswith("lung") for name in self.structures)


@dataclass(frozen=True)
class Prior:
    assumed: Assumed
    heft: Volume | None  # each voxel's density when it is full, over that of the body's soft tissue
    lungs: Volume | None = None  # each voxel's share
    solid: Mask | None = None  # where no lung is expected
    organs: Mask | None = None  # the hot ones, in which there can be none

    def volumes(self) -> dict[str, Array]:
        named = {"heft": self.heft, "lungs": self.lungs, "solid": self.solid, "organs": self.organs}
        return {name: volume for name, volume in named.items() if volume is not None}

    def within(self, lung: float | None, has_heft: bool, slices: slice) -> "Prior | None":
        """As much of it as the admissible values allow, with its slices in this order."""
        has_lungs = bool(lung and self.assumed.has_lungs)
        kept = tuple(
            name
            for name in self.assumed.structures
            if (has_lungs if name.endswith("lung") else has_heft)
        )
        if not kept:
            return None
        volumes = {name: volume[slices] for name, volume in self.volumes().items()}
        return Prior(
            replace(self.assumed, structures=kept),
            volumes["heft"].astype(np.float32) if has_heft else None,
            volumes["lungs"] if has_lungs else None,
            volumes.get("solid"),
            volumes.get("organs"),
        )
