"""How unsure a joint result is: by variants of its map, and by quick runs on reweighted rays.

Repeated runs share their errors, so the intervals rest on the variants alone. Each variant changes
one thing by about one standard deviation, and gets its own scatter and source on coarse voxels. It
is kept as the logarithm of that source over the unchanged one. Most errors could go either way, and
those are kept with both signs. Bone or lung that the map may lack goes one way only.
`benchmarks/intervals.py` measures how often the intervals hold.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Mask, Volume
from spectjoint.methods.scan.anatomy.prior import Prior, Stated
from spectjoint.methods.scan.level import Level
from spectjoint.methods.scan.model.body import Unscattered
from spectjoint.methods.scan.osem import ordered_subsets
from spectjoint.methods.scan.plan import Stage
from spectjoint.methods.scan.rounds import Rounds
from spectjoint.methods.scan.schedule import quick_ramp
from spectjoint.methods.scan.source import Channel, SourceFit
from spectjoint.methods.scan.state import Estimate, State
from spectjoint.methods.scan.tuning import Resolution
from spectjoint.methods.settings import EmSettings
from spectjoint.optim.multibang import nearest_labels

f32 = np.float32
_BELOW_LUNGS = "trunk", "abdomen"
_IN_SLICE = ndimage.generate_binary_structure(2, 1)[None]


def stages(rounds: Rounds, attenuation: Callable[[State], Volume]) -> list[Stage]:
    def vary(state: State) -> State:
        assert state.estimate
        return replace(
            state, variants=variants(rounds, state.resolution, state.estimate, state.prior)
        )

    seeds = range(rounds.tuning.uncertainty.resampled_runs, 0, -1)
    return [Stage(vary), *(Stage(partial(_resample, rounds, attenuation, seed)) for seed in seeds)]


def _resample(
    rounds: Rounds, attenuation: Callable[[State], Volume], seed: int, state: State
) -> State:
    """One quick run with the rays reweighted at random, which votes where its labels differ."""
    problem, resolution = rounds.problem, rounds.tuning.schedule.draft
    estimate = rounds.start(resolution)
    for step in quick_ramp(rounds.tuning.schedule):
        estimate, resolution = rounds.moved(estimate, resolution, step.resolution), step.resolution
        estimate = rounds.run(step, estimate, seed, emphasis=seed).estimate
    density = rounds.level(resolution).on_full_grid(estimate.density)
    labels = nearest_labels(attenuation(state), problem.admissible)
    vote = f32(1 / rounds.tuning.uncertainty.resampled_runs)
    votes = np.where(nearest_labels(density, problem.densities) != labels, vote, f32(0))
    if state.relabelled is None or state.resampled is None:
        return replace(state, relabelled=votes, resampled=estimate.density)
    error = _correction_error(rounds.level(resolution), estimate, state.resampled)
    swing = state.swing + error / (rounds.tuning.uncertainty.resampled_runs - 1)
    return replace(
        state, relabelled=state.relabelled + votes, resampled=estimate.density, swing=swing
    )


def _correction_error(level: Level, estimate: Estimate, other: Volume) -> float:
    """The estimate's against another density, weighted by its own source."""
    light, other_light = (
        level.projector.escape(density * f32(level.problem.soft_tissue)) + 1e-20
        for density in (estimate.density, other)
    )
    return float(np.average(abs(other_light / light - 1), weights=estimate.source + 1e-20))


def variants(rounds: Rounds, resolution: Resolution, found: Estimate, prior: Prior | None) -> Array:
    """As (variants, *the level's shape)."""
    level, base = rounds.level(resolution), found.times(prior.heft if prior else None)
    depth, errors = rounds.depth(found, level), level.tuning.uncertainty

    def source_under(estimate: Estimate) -> Volume:
        smooth = ndimage.gaussian_filter(_source(rounds, resolution, estimate, base), 1)
        return smooth + f32(errors.faint * base.source.mean() + 1e-20)

    densities = [
        *_tissues(level, base, depth, prior),
        *_lungs(level, base, depth > level.tuning.outline.rim, prior),
    ]
    changed = [base._replace(density=density) for density in densities]
    if "peak_halo" in base.terms:
        halo = {"peak_halo": base.terms["peak_halo"] + f32(errors.halo)}
        changed.append(base._replace(terms=base.terms | halo))
    lacking = [*_lacking_bone(level, base, depth > level.tuning.outline.rim, prior)]
    if prior and prior.assumed.part in _BELOW_LUNGS:
        chest = rounds.prior(found, resolution, Stated("chest", "config"), clear_lungs=False)
        if chest and chest.lungs is not None:
            with_lungs = rounds.with_lungs(base, resolution, chest).density
            lacking.append(np.where(chest.lungs > 0, with_lungs, base.density))
    unchanged = source_under(base)
    either_way = [np.log(source_under(estimate) / unchanged) for estimate in changed]
    one_way = [np.log(source_under(base._replace(density=d)) / unchanged) for d in lacking]
    return np.stack([*either_way, *np.negative(either_way), *one_way])


def _unseen(level: Level) -> float:
    return 1 if level.problem.has_scatter_window else level.tuning.uncertainty.unseen


def _tissues(level: Level, base: Estimate, depth: Volume, prior: Prior | None) -> Iterator[Volume]:
    density, pixel, deep = base.density, level.grid.pixel, depth > level.tuning.outline.rim
    errors = level.tuning.uncertainty
    yield density * f32(1 + (errors.tissue if prior else errors.unknown_tissue))
    outline = (
        errors.outline * (errors.unseen if level.problem.truncated else _unseen(level)) / pixel
    )
    grown = ndimage.grey_dilation(density, footprint=_IN_SLICE)
    yield np.where(depth < pixel, density + outline * (grown - density), density) * level.region

    solid = deep & (density > 0.9)
    soft = np.median(density[solid]) if solid.any() else 1
    if (bone := np.clip(density - soft, 0, errors.bone)).max() > errors.bone / 2:
        yield density + bone


def _lacking_bone(
    level: Level, base: Estimate, deep: Mask, prior: Prior | None
) -> Iterator[Volume]:
    """Outside a chest or a head, the tracer may lie in bone wherever it lies thinly."""
    if prior and prior.assumed.part in ("chest", "head"):
        return
    errors = level.tuning.uncertainty
    hot = deep & (base.density > 0.9) & _hot_organs(level, base.source, deep)
    core = ndimage.distance_transform_edt(hot) * level.grid.pixel > errors.thickest_bone / 2
    if core.any():
        hot &= ndimage.distance_transform_edt(~core) * level.grid.pixel > errors.thickest_bone
    if hot.any():
        yield np.where(hot, np.maximum(base.density, 1 + errors.unknown_bone), base.density)


def _lungs(level: Level, base: Estimate, deep: Mask, prior: Prior | None) -> Iterator[Volume]:
    density, lightest, unseen = base.density, level.problem.lung_density, _unseen(level)
    if lightest is None:
        return
    errors = level.tuning.uncertainty
    lungs = np.where(deep, np.clip((0.9 - density) / (0.9 - lightest), 0, 1), 0)
    yield density + f32(errors.lung_density) * lungs
    room = deep & ~_hot_organs(level, base.source, deep, lungs > 0.5)
    if prior and prior.solid is not None:
        room &= ~prior.solid
    border = min(unseen * errors.lung_border / level.grid.pixel, 1)
    wider = border * (ndimage.grey_dilation(lungs, footprint=_IN_SLICE) - lungs)
    lower = _lowered(level, lungs, unseen * errors.domes, prior)
    for more in (wider, np.maximum(lower - lungs, 0)):
        yield np.maximum(density - np.where(room, more * (1 - lightest), 0), 0)


def _hot_organs(level: Level, source: Volume, *backgrounds: Mask) -> Mask:
    usual = [np.median(source[part]) for part in backgrounds if part.any()]
    return source > level.tuning.uncertainty.hot * max(usual, default=0)


def _lowered(level: Level, lungs: Volume, distance: float, prior: Prior | None) -> Volume:
    """Towards the feet. A trunk's lungs may lie just beyond the end of the scan."""
    rows = distance / level.camera.row_height * (-1 if level.problem.feet_first else 1)
    if prior and prior.assumed.part in _BELOW_LUNGS:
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
    return ordered_subsets(fit, *EmSettings().counts(len(views)))[0]
