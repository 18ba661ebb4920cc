"""A template at its place in a scan: what it expects of each voxel, for any deformation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spectjoint.arrays import Array, Volume, inner
from spectjoint.methods.scan.anatomy.deformation import Deformation
from spectjoint.methods.scan.anatomy.template import DEPTH, LUNG, PADDING, TISSUE, Template
from spectjoint.methods.scan.tuning import Deviations

f32 = np.float32
TRAITS = 4  # coefficients before the deformation's: those of `Traits`, and the skin's mean offset
_WALL = 3.0  # cm of soft tissue over the ribs, which a patient may have a part of, or many times
FARTHEST = 6.0  # standard deviations, which bound every coefficient


class Traits(NamedTuple):
    """How a patient's tissues differ from the template's."""

    fat: float  # cm under the skin, more than the template has
    tissue: float  # the density of soft tissue, over the template's
    lung: float  # the lungs' density


class Allowed(NamedTuple):
    """What the admissible values leave of a template."""

    lung: float | None  # the lungs' usual density, if there may be any
    tissues: bool  # fat and bone may differ from soft tissue


@dataclass(frozen=True)
class Shape:
    """A body under one deformation."""

    density: Volume
    inside: Volume  # each voxel's share that can hold tracer
    skin: Volume  # each voxel's depth under the patient's
    fields: Array  # the template's, at each voxel
    places: Array
    traits: Traits
    # From the gradients by the first three, to that by the coefficients. It changes the third.
    pull_back: Callable[[Volume, Volume, Array], Array]


@dataclass(frozen=True)
class Body:
    """A template, and the ways in which it can be bent. Every coefficient's prior is N(0, 1)."""

    template: Template
    deformation: Deformation
    deviations: Deviations
    allowed: Allowed
    pixel: float
    # The tracer ends so many cm under the skin. Voxels blur a skin before it attenuates, so too
    # many photons graze it, and without this the body would shrink to make up for them.
    inset: float
    # The depth under the patient's skin, before its offsets. With none, those are left at 0.
    outline: Volume | None = None
    hot: Volume | float = 0.0  # each voxel's share that holds too much activity to be lung
    # The logarithm of the lungs' density rises by this for each unit of the deformation.
    compression: Array | float = 0.0

    @property
    def size(self) -> int:
        """Return the number of its coefficients."""
        return TRAITS + sum(self.deformation.sizes)

    def at(self, coefficients: Array) -> Shape:
        deviations, allowed = self.deviations, self.allowed
        of_tissue = deviations.tissue if allowed.tissues else 0.0
        fatter, stronger, denser, larger = coefficients[:TRAITS].tolist()
        bending = coefficients[TRAITS:]
        compressed = float((self.compression * bending).sum())
        lung = (
            allowed.lung * math.exp(deviations.lung * denser + compressed) if allowed.lung else 1.0
        )
        traits = Traits(
            _WALL * float(np.expm1(deviations.fat * fatter)), 1 + of_tissue * stronger, lung
        )

        places, swelling, offsets = self.deformation.at(bending)
        fields, fat = self.template.at(places), swelling + f32(traits.fat)
        offsets = (offsets + f32(deviations.outline * larger)) * (self.outline is not None)
        fields[DEPTH] += fields[PADDING] * fat - offsets
        cool = 1 - np.asarray(self.hot, f32)
        lungs = fields[LUNG] * cool
        skin = fields[DEPTH] if self.outline is None else self.outline + offsets
        matter, inside = (
            np.clip(0.5 + (skin - f32(inset)) / f32(self.pixel), 0, 1) for inset in (0, self.inset)
        )
        solid = (fields[TISSUE] if allowed.tissues else f32(1)) - lungs
        interior = solid * f32(traits.tissue) + lungs * f32(lung)

        def pull_back(by_density: Volume, by_inside: Volume, by: Array) -> Array:
            by_interior = by_density * matter
            by_skin = by_density * interior * ((matter > 0) & (matter < 1))
            by_skin = (by_skin + by_inside * ((inside > 0) & (inside < 1))) / f32(self.pixel)
            by_offsets = by_skin - by[DEPTH]
            if self.outline is None:
                by_offsets, by[DEPTH] = 0 * by_offsets, by[DEPTH] + by_skin
            if allowed.tissues:
                by[TISSUE] += by_interior * f32(traits.tissue)
            by[LUNG] += by_interior * cool * f32(lung - traits.tissue)
            by[PADDING], by_fat = by[DEPTH] * fat, by[DEPTH] * fields[PADDING]
            by_lung = f32(inner(by_interior, lungs) * lung if allowed.lung else 0)
            by_traits = (
                by_fat.sum() * (_WALL + traits.fat) * deviations.fat,
                inner(by_interior, solid) * of_tissue,
                by_lung * deviations.lung,
                by_offsets.sum() * deviations.outline,
            )
            by_places = self.template.by_places(places, by)
            by_deformation = self.deformation.by_coefficients(by_places, by_fat, by_offsets)
            by_deformation += by_lung * self.compression
            return np.concatenate([np.array(by_traits, f32), by_deformation])

        return Shape(matter * interior, inside, skin, fields, places, traits, pull_back)

    def covered(self, coefficients: Array) -> Volume:
        """Return each voxel's share that the template shows."""
        places, *_ = self.deformation.at(coefficients[TRAITS:])
        return self.template.share_at(places)

    def breathing(self, start: Array) -> "Body":
        """Return the body with lungs that keep their mass: they are denser in a shallower breath.

        To first order, their change of volume is the deformation's mean divergence in them.
        """
        lungs = self.at(start).fields[LUNG] * self.covered(start)
        by_places, rest = np.zeros((3, *lungs.shape), f32), self.deformation.rest
        for axis in range(3):
            along, places, slopes = (
                np.moveaxis(own, axis, 0) for own in (lungs, rest[axis], by_places[axis])
            )
            between = (along[1:] + along[:-1]) / 2 / np.diff(places, axis=0)
            slopes[1:] += between
            slopes[:-1] -= between
        by_places /= max(lungs.sum(), 1)
        compression = self.deformation.by_coefficients(by_places, 0 * lungs, 0 * lungs)
        return replace(self, compression=compression)

    def smoothed(self, values: Array) -> Array:
        """Return a value for each coefficient, averaged with those of the neighbouring bumps."""
        return np.concatenate([values[:TRAITS], self.deformation.smoothed(values[TRAITS:])])
