"""The photons that come through or off the collimator's septa.

With y a photopeak's counts through the holes and p the penetration, the camera counts y + p·K∗y.
K is a mix of a near and a far Gaussian. y is unfolded from the measured counts at the start of a
round, so the source's broad response costs nothing within it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from spectjoint.arrays import Projections, inner
from spectjoint.methods.scan.level import Level
from spectjoint.methods.scan.model.chain import Backward, Gradients, Photons
from spectjoint.methods.scan.model.detector import Term
from spectjoint.methods.scan.problem import Window
from spectjoint.physics.collimator import most_penetration
from spectjoint.physics.scatter.response import photopeak_energy

f32 = np.float32


@dataclass(frozen=True)
class Septa:
    """The part of the model that adds one photopeak's halo."""

    level: Level
    window: str
    penetration: Term
    far_share: Term
    counts: Projections
    near: Projections  # each Gaussian's image of (1 + p)·y
    far: Projections

    @staticmethod
    def of(level: Level, name: str, window: Window, given: float | None) -> "Septa":
        if given is not None:
            penetration = Term(f"{name}_halo", given, given, given, most_is_normal=True)
        else:
            assert window.limits
            most = most_penetration(photopeak_energy(window.limits), level.camera.collimator)
            penetration = Term(f"{name}_halo", usual=0, lowest=0, highest=most)
        far_share = Term(f"{name}_halo_far_share", 0.5, 0.2, 0.8, most_is_normal=True)
        counts = level.binned(window.counts)
        return Septa(level, name, penetration, far_share, counts, *halo_parts(level, counts))

    @property
    def terms(self) -> list[Term]:
        return [self.penetration, self.far_share]

    def at(self, values: Mapping[str, np.float32]) -> "Septa":
        """Return the septa with the source's photons unfolded for these values of their terms."""
        penetration, far_share = (values[term.name] for term in self.terms)
        share = penetration / (1 + penetration)
        unfolded, near, far = self.counts, self.near, self.far
        for _ in range(self.level.tuning.detector.unfoldings if penetration else 0):
            unfolded = self.counts + share * (unfolded - near - far_share * (far - near))
            near, far = halo_parts(self.level, unfolded)
        return replace(self, near=near, far=far)

    def halo(self, penetration: np.float32, far_share: np.float32) -> Projections:
        return penetration / (1 + penetration) * (self.near + far_share * (self.far - self.near))

    def forward(self, photons: Photons) -> Backward:
        penetration, far_share = (photons.estimate.terms[term.name] for term in self.terms)
        near = self.near[photons.views]
        further = self.far[photons.views] - near
        share, tail = penetration / (1 + penetration), near + far_share * further
        photons.diffuse[self.window] = photons.diffuse.get(self.window, f32(0)) + share * tail

        def backward(by: Gradients) -> None:
            weights = by.diffuse[self.window]
            by.terms[self.penetration.name] += f32(inner(weights, tail) / (1 + penetration) ** 2)
            by.terms[self.far_share.name] += f32(share * inner(weights, further))

        return backward


def given_halo(level: Level) -> Projections:
    """Return the halo of the camera's stated penetration, on the problem's own pixels."""
    septa = Septa.of(level, "peak", level.problem.peak, level.camera.penetration)
    values = {term.name: f32(term.usual) for term in septa.terms}
    return level.unbinned(septa.at(values).halo(*values.values()))


def halo_parts(level: Level, counts: Projections) -> tuple[Projections, Projections]:
    """Return the counts as the near and as the far Gaussian spread them."""
    shapes = level.tuning.detector
    return level.blurred(counts, shapes.near_halo), level.blurred(counts, shapes.far_halo)
