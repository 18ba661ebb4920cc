"""A head's smooth unevenness, which is the same in all its views.

It is drawn anew for each round, from what the model leaves over in the sum of a head's views. Only
a share of that is taken, since a wrong map leaves something there too, and must still be mended.
"""

from dataclasses import dataclass, replace

import numpy as np

from spectjoint.arrays import Array, Projections
from spectjoint.methods.scan.level import Level
from spectjoint.methods.scan.model.chain import Backward, Gradients, Model, Photons
from spectjoint.methods.scan.state import Estimate


@dataclass(frozen=True)
class Flood:
    """The part of the model that applies each head's gains to one window."""

    window: str
    gains: Array  # (heads, rows, bins)
    heads: Array  # of each view

    def forward(self, photons: Photons) -> Backward:
        gains = self.gains[self.heads[photons.views]]
        photons.imaged[self.window] = gains * photons.imaged[self.window]

        def backward(by: Gradients) -> None:
            by.imaged[self.window] = gains * by.imaged[self.window]

        return backward


def with_floods(model: Model, level: Level, at: Estimate) -> Model:
    """Add the floods that the counts show beside what the model expects at the estimate."""
    problem, rules = level.problem, level.tuning.floods
    heads, views = problem.head_of_view, np.arange(len(level.live))
    which = np.equal.outer(np.arange(heads.max() + 1), heads)

    def by_head(counts: Projections) -> Array:
        measured = counts * level.live
        return level.blurred(np.stack([measured[own].sum(axis=0) for own in which]), rules.blur)

    floods, expected = [], model.expected(at, views).counts
    for window, counts, own in zip(problem.windows, level.counts, expected, strict=True):
        left, whole = by_head(counts - own), by_head(own)
        errors = rules.share * left / (whole + rules.faint * whole.mean() + 1e-20)
        most = rules.most_in_photopeak if window.is_photopeak else rules.most_in_lower
        floods.append(Flood(window.name, 1 + errors.clip(-most, most), heads))
    return replace(model, on_views=[*model.on_views, *floods])
