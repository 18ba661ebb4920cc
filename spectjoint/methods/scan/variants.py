"""How the source would change, were each unsure part of the map off by its usual error.

Repeated runs share their errors, so these are made on purpose. Each variant changes one thing by
about one standard deviation, and gets its own scatter and source on coarse voxels. It is kept as
the logarithm of that source over the unchanged one.
`benchmarks/intervals.py` measures how often the intervals hold.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Mask, Volume
from spectjoint.methods.scan.anatomy.prior import Prior
from spectjoint.methods.scan.level import Level
from spectjoint.methods.scan.model.body import Unscattered
from spectjoint.methods.scan.penalties import RIM
from spectjoint.methods.scan.rounds import Rounds
from spectjoint.methods.scan.schedule import Resolution
from spectjoint.methods.scan.source import Channel, SourceFit
from spectjoint.methods.scan.state import Estimate
from spectjoint.methods.settings import EmSettings

f32 = np.float32
_LUNG_BORDER, _DOMES, _OUTLINE = 0.6, 1.5, 0.25  # cm
_UNSEEN = 1.5  # times those, with no scatter window; and the outline's, where it is cut off
_LUNG_DENSITY, _TISSUE, _BONE = 0.06, 0.02, 0.15  # over soft tissue's
_HALO = 0.01  # of the photopeak's counts
_HOT = 3.0  # times the source in the body and in its lungs
_FAINT = 0.02  # of the mean source, under which a ratio means nothing
_IN_SLICE = ndimage.generate_binary_structure(2, 1)[None]


def variants(rounds: Rounds, resolution: Resolution, found: Estimate, prior: Prior | None) -> Array:
    """As (variants, *the level's shape)."""
    level, base = rounds.level(resolution), found.times(prior.heft if prior else None)
    depth = rounds.depth(found, level)

    def source_under(estimate: Estimate) -> Volume:
        smooth = ndimage.gaussian_filter(_source(rounds, resolution, estimate, base), 1)
        return smooth + f32(_FAINT * base.source.mean() + 1e-20)

    changed = [base._replace(density=d) for d in _densities(level, base, depth, prior)]
    if "peak_halo" in base.terms:
        halo = {"peak_halo": base.terms["peak_halo"] + f32(_HALO)}
        changed.append(base._replace(terms=base.terms | halo))
    unchanged = source_under(base)
    return np.stack([np.log(source_under(estimate) / unchanged) for estimate in changed])


def _densities(
    level: Level, base: Estimate, depth: Volume, prior: Prior | None
) -> Iterator[Volume]:
    density = base.density
    problem, pixel, deep = level.problem, level.grid.pixel, depth > RIM
    unseen = 1 if problem.has_scatter_window else _UNSEEN
    yield density * f32(1 + _TISSUE)
    outline = _OUTLINE * (_UNSEEN if problem.truncated else unseen) / pixel
    grown = ndimage.grey_dilation(density, footprint=_IN_SLICE)
    yield np.where(depth < pixel, density + outline * (grown - density), density) * level.region

    soft = np.median(density[deep & (density > 0.9)]) if (density[deep] > 0.9).any() else 1
    bone = np.clip((density - soft) / _BONE, 0, 1)
    yield density + f32(_BONE) * bone

    if (lightest := problem.lung_density) is None:
        return
    lungs = np.where(deep, np.clip((0.9 - density) / (0.9 - lightest), 0, 1), 0)
    yield density + f32(_LUNG_DENSITY) * lungs
    wider = ndimage.grey_dilation(lungs, footprint=_IN_SLICE) - lungs
    lower = np.maximum(_lowered(level, lungs, unseen * _DOMES, prior) - lungs, 0)
    room = deep & ~_hot_organs(base.source, deep, lungs > 0.5)
    if prior and prior.solid is not None:
        room &= ~prior.solid
    for more in (min(unseen * _LUNG_BORDER / pixel, 1) * wider, lower):
        yield np.maximum(density - np.where(room, more * (1 - lightest), 0), 0)


def _hot_organs(source: Volume, body: Mask, lungs: Mask) -> Mask:
    """In which there can be no lung."""
    usual = [np.median(source[part]) for part in (body, lungs) if part.any()]
    return source > _HOT * max(usual, default=0)


def _lowered(level: Level, lungs: Volume, distance: float, prior: Prior | None) -> Volume:
    """Towards the feet. A trunk's lungs may lie just beyond the end of the scan."""
    rows = distance / level.camera.row_height * (-1 if level.problem.feet_first else 1)
    if prior and prior.assumed.part in ("trunk", "abdomen"):
        return ndimage.shift(lungs, (rows, 0, 0), order=1, mode="grid-constant", cval=0.5)
    return ndimage.shift(lungs, (rows, 0, 0), order=1, mode="nearest")


def _source(rounds: Rounds, resolution: Resolution, changed: Estimate, base: Estimate) -> Volume:
    level = rounds.level(resolution)
    problem, views = level.problem, np.arange(len(level.problem.peak.counts))
    changed = rounds.brightened(changed._replace(density=changed.density.astype(f32)), base, level)
    counts, background = level.binned(problem.peak.counts), problem.photopeaks[0].background
    scatter = np.zeros_like(counts) if background is None else level.binned(background)
    if problem.models_scatter:
        model = rounds.maker(resolution).at(changed, resolution.photons, seed=0)
        scatter, *_ = model.without(Unscattered).expected(changed, views).counts
    attenuation, channel = changed.density * f32(problem.soft_tissue), Channel(counts, scatter)
    fit = SourceFit(level.grid, level.camera, level.region, attenuation, [channel], level.live)
    return fit.ordered_subsets(*EmSettings().counts(len(views)))[0]
