"""What a fault left unmeasured in one bed: an aborted scan's views, and a dead tube's patch."""

from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array, Mask
from spectjoint.files.projections import ProjectionSet
from spectjoint.findings import Code, Finding
from spectjoint.inputs.projections.live import filled_in
from spectjoint.physics.geometry import Margins
from spectjoint.physics.noise import count_unit

_FEWEST_PHOTONS = 200  # in a usual view, for an empty one not to be chance
_BLANK = 0.005  # of a usual view's counts
_CUT_SHORT = 0.75  # of the counts of the view before it


def without_blank_views(bed: ProjectionSet) -> ProjectionSet:
    """Mark the views that an aborted scan left blank or cut short as unmeasured."""
    totals = abs(bed.counts).sum(axis=(0, 2, 3), dtype=float)
    usual = np.median(totals[totals >= min(totals.mean(), totals.max())])
    blank = totals < _BLANK * usual
    if not blank.any() or usual < _FEWEST_PHOTONS * count_unit(bed.counts.sum(axis=0)[~blank]):
        return bed
    # The view during which the scan was stopped holds too few.
    blank[1:-1] |= blank[2:] & (totals[1:-1] < _CUT_SHORT * totals[:-2])
    return _without(bed, blank[:, None, None]).with_findings(
        Finding(
            Code.BLANK_VIEWS,
            "{blank} of the {views} views in {scan} are blank, as after an aborted scan, and are "
            "left out. A wide gap in the angles distorts the result. Check the images for "
            "streaks, and repeat the scan if many views are missing.",
            blank=np.count_nonzero(blank),
            views=len(blank),
            scan=bed.path,
        )
    )


def without_dead_patches(bed: ProjectionSet) -> ProjectionSet:
    """Mark as unmeasured each patch that stays cold through all of a head's views."""
    from spectjoint.physics.tubes import dead_patches  # slow to import

    heads, counts = bed.measured_views_by_head(), np.maximum(bed.counts, 0).sum(axis=0)
    _, rows, bins = kept = Margins.of(bed.live).of_views(counts.shape)
    photons = filled_in(counts, bed.live)[kept] / count_unit(counts[kept])
    angles, pixel = np.array(bed.angles()), (bed.row_height, bed.bin_width)
    by_head = dead_patches(photons, angles, heads, pixel)
    if len(heads) == 1 and not any(by_head):  # it may be two that were merged
        heads = np.array_split(heads[0], 2)
        by_head = dead_patches(photons, angles, heads, pixel)
    for views, patches in zip(heads, by_head, strict=True):
        for patch in patches:
            dead = np.zeros(counts.shape, bool)
            dead[views, rows, bins] = patch
            bed = _without(bed, dead).with_findings(_about_patch(bed, views, dead[views[0]]))
    return bed


def _without(bed: ProjectionSet, unmeasured: Mask) -> ProjectionSet:
    live = np.ones(bed.counts.shape[1:], bool) if bed.live is None else bed.live
    return replace(bed, counts=bed.counts * ~unmeasured, live=live & ~unmeasured)


def _about_patch(bed: ProjectionSet, views: Array, patch: Mask) -> Finding:
    rows, bins = np.nonzero(patch[:, ::-1] if bed.feet_first else patch)
    return Finding(
        Code.DEAD_PATCH,
        "In {scan}, views {first} to {last} have a cold patch at row {row} and bin {bin}, as a "
        "dead photomultiplier leaves. Its {area:.0f} cm² are left out, so the other views stand "
        "in for them and the images are noisier there. Check that head's uniformity with a flood "
        "image.",
        scan=bed.path,
        first=int(views[0]),
        last=int(views[-1]),
        row=round(rows.mean()),
        bin=round(bins.mean()),
        area=len(rows) * bed.row_height * bed.bin_width,
    )
