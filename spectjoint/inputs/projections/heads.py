"""Brings a camera's heads to one sensitivity, in each window."""

from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array, Mask
from spectjoint.files.projections import ProjectionSet
from spectjoint.findings import Code, Finding
from spectjoint.physics.heads import head_gains
from spectjoint.physics.noise import count_unit

_FAULTY = 0.05  # the share of its counts that a head may lack before it is taken to be at fault


def head_of_view(projections: ProjectionSet) -> Array:
    """Return the number of the head that took each view."""
    heads = np.zeros(len(projections.turns), int)
    for number, views in enumerate(projections.measured_views_by_head()):
        heads[views] = number
    return heads


def with_even_heads(
    projections: ProjectionSet, peak: int, angles: tuple[float, ...]
) -> tuple[ProjectionSet, Array]:
    """Undo the heads' gains, and return them too, as (windows, heads).

    Sound heads are referred to their mean. A fault loses counts, so there the strongest is right.
    """
    counts, heads = projections.counts, projections.measured_views_by_head()
    gains = np.ones((len(counts), len(heads)))
    if len(heads) < 2:
        return projections, gains
    unit = count_unit(counts[peak - 1])
    common = _comparable_pixels(projections, counts[peak - 1] / unit, np.array(angles), heads)
    totals = counts.sum(axis=(2, 3), dtype=float, where=common) / unit
    gains = np.array([head_gains(own, np.array(angles), heads) for own in totals])
    weakest, strongest = gains[peak - 1].argmin(), gains[peak - 1].argmax()
    if (lack := 1 - gains[peak - 1, weakest] / gains[peak - 1, strongest]) > _FAULTY:
        gains /= gains[:, [strongest]]
        projections = projections.with_findings(
            Finding(
                Code.UNEQUAL_HEADS,
                "In {scan}, head {weak} counts {lack:.0%} less than head {strong} where their "
                "views meet, and is scaled up to it. The activity is right if head {strong} is "
                "sound. Check the weak head's peaking and sensitivity. A tracer that washes out "
                "during the scan, or a wrong data.direction, can be mistaken for such a "
                "difference between the heads.",
                scan=projections.path,
                weak=int(weakest) + 1,
                strong=int(strongest) + 1,
                lack=float(lack),
            )
        )
    if (gains == 1).all():
        return projections, gains
    by_view = np.ones(totals.shape, np.float32)
    for views, gain in zip(heads, gains.T, strict=True):
        by_view[:, views] = gain[:, None]
    return replace(projections, counts=counts / by_view[..., None, None]), gains


def _comparable_pixels(
    projections: ProjectionSet, photons: Array, angles: Array, heads: list[Array]
) -> Mask:
    """Mark the pixels that all heads measured, less any patch in which only one lacks counts."""
    from spectjoint.physics.tubes import cold_at_seams  # slow to import

    live = np.ones(photons.shape, bool) if projections.live is None else projections.live
    common = np.asarray(live[np.concatenate(heads)].all(axis=0))
    pixel = projections.row_height, projections.bin_width
    return common & ~cold_at_seams(np.maximum(photons, 0) * common, angles, heads, pixel)
