"""What the parts of the model hand to one another, and the model that runs them in turn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from spectjoint.arrays import Array, Projections, Volume, inner
from spectjoint.methods.scan.anatomy.prior import TISSUE
from spectjoint.methods.scan.state import Estimate
from spectjoint.physics.projector.volume import Scene

f32 = np.float32


@dataclass
class Light:
    """Filled in by the parts, from the body to the counts. Each dictionary is by window."""

    estimate: Estimate
    attenuation: Volume  # at the first photopeak
    views: Array
    scenes: dict[str, Scene] = field(default_factory=dict)  # what each voxel sends out
    imaged: dict[str, Projections] = field(default_factory=dict)  # through the collimator's holes
    diffuse: dict[str, Projections] = field(default_factory=dict)  # by any other way

    def counts(self, window: str) -> Projections:
        return self.imaged[window] + self.diffuse.get(window, f32(0))


class SceneGradients(NamedTuple):
    source: Array
    attenuation: Array
    density: Array


@dataclass
class Gradients:
    """The gradient by each of those, filled in from the counts back to the body."""

    imaged: dict[str, Projections]
    diffuse: dict[str, Projections]
    terms: dict[str, np.float32]
    scenes: dict[str, SceneGradients] = field(default_factory=dict)
    source: list[Volume] = field(default_factory=list)  # terms of a sum, as are the next two
    attenuation: list[Volume] = field(default_factory=list)
    density: list[Volume] = field(default_factory=list)  # but for what comes by the attenuation


Backward = Callable[[Gradients], None]


class Part(Protocol):
    def forward(self, light: Light) -> Backward:
        """Adds its effect to the light. Returns its own step of the chain rule."""


@dataclass(frozen=True)
class Expected:
    counts: Array  # (windows, views, rows, bins)
    pull_back: Callable[[Array], Estimate]  # the gradients of ⟨weights, counts⟩


@dataclass(frozen=True)
class Model:
    parts: Sequence[Part]
    windows: Sequence[str]
    soft_tissue: float
    heft: Volume | None = None  # what the density of a full voxel stands for, where it is not 1

    def without(self, *kinds: type) -> "Model":
        return replace(self, parts=[part for part in self.parts if not isinstance(part, kinds)])

    def expected(self, estimate: Estimate, views: Array) -> Expected:
        fullness, estimate = estimate.density, estimate.times(self.heft)
        light = Light(estimate, estimate.density * f32(self.soft_tissue), views)
        steps_back = [part.forward(light) for part in self.parts]

        def pull_back(weights: Array) -> Estimate:
            by_window = dict(zip(self.windows, weights, strict=True))
            by = Gradients(dict(by_window), by_window, dict.fromkeys(estimate.terms, f32(0)))
            for step in reversed(steps_back):
                step(by)
            through_attenuation = total(by.attenuation) * f32(self.soft_tissue)
            by_density = total([through_attenuation, *by.density])
            if self.heft is not None:
                by_density = by_density * self.heft
                by.terms[TISSUE] = f32(inner(by_density, fullness))
                by_density *= estimate.terms[TISSUE]
            return Estimate(by_density, total(by.source), by.terms)

        return Expected(np.stack([light.counts(window) for window in self.windows]), pull_back)


def total(terms: Sequence[Array]) -> Array:
    first, *others = terms
    return sum(others, first)
