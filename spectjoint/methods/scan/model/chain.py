"""What the parts of the model hand to one another, and the model that runs them in turn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from spectjoint.arrays import Array, Projections, Volume
from spectjoint.compiled import thread_map
from spectjoint.methods.scan.state import Estimate
from spectjoint.physics.projector.volume import Scene

f32 = np.float32


@dataclass
class Photons:
    """The parts fill this in, from the body to the counts. Each dictionary is by window."""

    estimate: Estimate
    attenuation: Volume  # at the first photopeak
    views: Array
    scenes: dict[str, Scene] = field(default_factory=dict)  # what each voxel sends out
    imaged: dict[str, Projections] = field(default_factory=dict)  # through the collimator's holes
    diffuse: dict[str, Projections] = field(default_factory=dict)  # by any other way

    def counts(self, window: str) -> Projections:
        return self.imaged[window] + self.diffuse.get(window, f32(0))


class SceneGradients(NamedTuple):
    """The gradient by each packed volume of one window's scene."""

    source: Array
    attenuation: Array
    density: Array


@dataclass
class Gradients:
    """The gradient by each field of `Photons`, from the counts back to the body."""

    imaged: dict[str, Projections]
    diffuse: dict[str, Projections]
    terms: dict[str, np.float32]
    scenes: dict[str, SceneGradients] = field(default_factory=dict)
    source: list[Volume] = field(default_factory=list)  # each of these three lists is summed
    attenuation: list[Volume] = field(default_factory=list)
    density: list[Volume] = field(default_factory=list)  # but for what comes by the attenuation


Backward = Callable[[Gradients], None]


class Part(Protocol):
    """One physical effect on the way from the body to the counts."""

    def forward(self, photons: Photons) -> Backward:
        """Add this part's effect to the photons. Return its own step of the chain rule."""


# From some of the views' places and their expected counts, to a sum over them and its gradient.
Cost = Callable[[slice, Array], tuple[float, Array]]


@dataclass(frozen=True)
class Expected:
    """The counts that a model expects, and a function that gives their gradients."""

    counts: Array  # (windows, views, rows, bins)
    pull_back: Callable[[Array], Estimate]  # the gradients of ⟨weights, counts⟩


@dataclass(frozen=True)
class Model:
    """The body's parts run once. Those `on_views` run on each group of them, side by side."""

    in_body: Sequence[Part]
    on_views: Sequence[Part]
    groups: Callable[[int], list[slice]]  # from a number of views
    windows: Sequence[str]
    soft_tissue: float

    def without(self, *kinds: type) -> "Model":
        in_body, on_views = (
            [part for part in parts if not isinstance(part, kinds)]
            for parts in (self.in_body, self.on_views)
        )
        return replace(self, in_body=in_body, on_views=on_views)

    def expected(self, estimate: Estimate, views: Array) -> Expected:
        photons, to_body = self._in_body(estimate, views)
        runs = self.groups(len(views))
        imaged = thread_map(lambda group: self._imaged(photons, group), runs)

        def pull_back(weights: Array) -> Estimate:
            def of_group(number: int) -> Gradients:
                _, to_scenes = imaged[number]
                return to_scenes(weights[:, runs[number]])

            return to_body(thread_map(of_group, range(len(runs))))

        return Expected(np.concatenate([counts for counts, _ in imaged], axis=1), pull_back)

    def cost(self, estimate: Estimate, views: Array, cost: Cost) -> tuple[float, Estimate]:
        """Return the cost of an estimate on these views, with its gradients.

        Each thread goes there and back, and waits for the others once.
        """
        photons, to_body = self._in_body(estimate, views)

        def of_group(group: slice) -> tuple[float, Gradients]:
            counts, to_scenes = self._imaged(photons, group)
            value, slope = cost(group, counts)
            return value, to_scenes(slope)

        values, gradients = zip(*thread_map(of_group, self.groups(len(views))), strict=True)
        return sum(values), to_body(gradients)

    def _in_body(
        self, estimate: Estimate, views: Array
    ) -> tuple[Photons, Callable[[Sequence[Gradients]], Estimate]]:
        photons = Photons(estimate, estimate.density * f32(self.soft_tissue), views)
        steps_back = [part.forward(photons) for part in self.in_body]

        def to_body(by_group: Sequence[Gradients]) -> Estimate:
            by = _summed(by_group)
            for step in reversed(steps_back):
                step(by)
            through_attenuation = total(by.attenuation) * f32(self.soft_tissue)
            by_density = total([through_attenuation, *by.density])
            return Estimate(by_density, total(by.source), by.terms)

        return photons, to_body

    def _imaged(self, emitted: Photons, group: slice) -> tuple[Array, Callable[[Array], Gradients]]:
        photons = Photons(
            emitted.estimate, emitted.attenuation, emitted.views[group], emitted.scenes
        )
        steps_back = [part.forward(photons) for part in self.on_views]

        def to_scenes(weights: Array) -> Gradients:
            by_window = dict(zip(self.windows, weights, strict=True))
            by = Gradients(
                dict(by_window), by_window, dict.fromkeys(photons.estimate.terms, f32(0))
            )
            for step in reversed(steps_back):
                step(by)
            return by

        return np.stack([photons.counts(window) for window in self.windows]), to_scenes


def _summed(by_group: Sequence[Gradients]) -> Gradients:
    """Add the other groups' gradients by the scenes and the terms to the first group's."""
    by, *others = by_group
    for other in others:
        for name, value in other.terms.items():
            by.terms[name] += value
        for window, scene in other.scenes.items():
            for own, added in zip(by.scenes[window], scene, strict=True):
                own += added
    return by


def total(terms: Sequence[Array]) -> Array:
    """Add arrays up. A lone array is returned as it is, whereas `sum` would copy it."""
    first, *others = terms
    return sum(others, first)
