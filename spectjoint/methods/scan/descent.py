"""One round: a Monte Carlo run, and L-BFGS steps in all the unknowns of `objective.py`."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Projections, Volume
from spectjoint.methods.scan import objective
from spectjoint.methods.scan.anatomy.body import FARTHEST
from spectjoint.methods.scan.level import Level
from spectjoint.methods.scan.misfit import Misfit
from spectjoint.methods.scan.model.flood import with_floods
from spectjoint.methods.scan.objective import Objective, Penalty, Slopes
from spectjoint.methods.scan.scan import Prior, Scan
from spectjoint.methods.scan.state import Estimate, Iterate
from spectjoint.methods.scan.tuning import Descent, Effort
from spectjoint.methods.scan.unknowns import Unknowns
from spectjoint.optim.lbfgs import minimise

f32 = np.float32
_LEAST_ROOT = 1e-3  # of the typical one; at zero, √g would have no gradient to leave by


@dataclass(frozen=True)
class Round:
    """What one round is asked to do. By default the map is free, and α has its full value."""

    effort: Effort
    seed: int
    alpha_share: float = 1.0
    prior: Prior | None = None
    prior_mean: Array | float = 0.0  # of the deformation's coefficients
    resamples: bool = False  # the counts get noise, as large as their error is taken to be
    is_solid: bool = False  # the outline may move, and all within it is tissue
    known: Volume | None = None  # the density, if the round may not change it


class Outcome(NamedTuple):
    """What a round ends with, and how much it changed."""

    iterate: Iterate
    nats: dict[str, float]  # the objective's terms
    expected: Projections  # the counts of each window, in every view
    steps: int
    gain: float  # what the round took off the objective, over the deviance that it began with
    changes: tuple[float, float]  # in the source's transmission, and in the total activity


def improved(scan: Scan, last: Iterate, step: Round) -> Outcome:
    """Take one round from `last`, which must lie on the round's voxels."""
    (total, unknowns, bounds, scatter), nats = assembled(scan, last, step), dict[str, float]()

    def evaluate(x: Array) -> tuple[float, Array]:
        point, pull_back = unknowns.at(x)
        values, slopes = total(point)
        nats.update(values)
        return sum(values.values()), pull_back(slopes)

    # L-BFGS starts afresh, so a slow drift is carried on. A level's first stride is no drift.
    tuning = scan.tuning.descent
    x = (unknowns.start + f32(tuning.momentum * (last.runs > 1)) * last.stride).clip(*bounds)
    scale = _curvature(total, unknowns, x, step, tuning) ** f32(-0.5)
    minimum = minimise(evaluate, x, bounds, scale, step.effort.steps, 0, tuning.memory)
    found = replace(unknowns.iterate(minimum.x), scatter=scatter, runs=last.runs + 1)
    found = replace(found, stride=minimum.x - unknowns.start)
    expected = total.deviance.model.expected(found.estimate, scan.views).counts
    gain = (drop := minimum.first_value - minimum.value) / max(nats["misfit"] + drop, 1)
    return Outcome(found, nats, expected, minimum.steps, gain, unknowns.changes(minimum.x))


def assembled(
    scan: Scan, last: Iterate, step: Round
) -> tuple[Objective, Unknowns, tuple[Array, Array], dict[str, Array]]:
    """Return a round's objective, unknowns, bounds and scatter, all taken at `last`."""
    maker, (unknowns, penalties, bounds) = scan.maker(last.across), _penalised(scan, last, step)
    start, views = unknowns.iterate(unknowns.start.clip(*bounds)), _evenly_spread(maker.level, step)
    scatter = maker.averaged_scatter(start, step.effort.photons, step.seed)
    model = maker.at(start.estimate, scatter, fixed_map=step.known is not None)
    if step.prior and scan.problem.models_scatter:  # a free map would take up part of the floods
        model = with_floods(model, maker.level, start.estimate)
    deviance = objective.Deviance(model, _misfit(maker.level, step, views), views)
    return Objective(deviance, penalties), unknowns, bounds, scatter


def _misfit(level: Level, step: Round, views: Array) -> Misfit:
    """Return the deviance, in which no ray is trusted beyond the model's own error."""
    counts, excess = level.counts, 1 + step.effort.model_error**2 * level.typical_counts
    if step.resamples:
        noise = np.random.default_rng([1, step.seed]).standard_normal(counts.shape, f32)
        counts = np.maximum(
            counts + noise * np.sqrt(excess * level.typical_counts) / level.pooled, 0
        )
    trust = level.live / excess * f32(len(level.live) / len(views))
    return Misfit(counts[:, views], level.pooled, trust[:, views])


def _evenly_spread(level: Level, step: Round) -> Array:
    """Return the views that a round fits. Successive rounds take different ones."""
    angles = level.camera.acquisition.angles
    count = min(step.effort.most_views, len(angles))
    places = (np.arange(count) * len(angles) // count + step.seed) % len(angles)
    return np.sort(np.argsort(angles, kind="stable")[places])


def _penalised(
    scan: Scan, last: Iterate, step: Round
) -> tuple[Unknowns, list[Penalty], tuple[Array, Array]]:
    """Return a round's unknowns, its penalties and its bounds."""
    level, strengths, tuning = scan.level(last.across), scan.strengths, scan.tuning
    density = last.density if step.known is None else step.known
    depth = level.depth(density) if scan.settings.has_skin else None
    body = step.prior.body if step.prior else None
    shape = body.at(last.coefficients) if body else None
    alpha = step.alpha_share * strengths.multibang
    multibang = objective.MultiBang(level, alpha, density, depth, shape, body.hot if body else 0)
    on_source = objective.SourceVariation(level, strengths.source, scan.survey.volume)
    typical = on_source.typical(last.source)

    lowest = np.zeros(level.shape, f32)
    highest = np.maximum(level.problem.densities.max(), shape.density if shape else lowest)
    highest *= level.allowed
    follows = multibang.follows & (level.allowed > 0.5)
    if step.is_solid and depth is not None:
        lowest = np.minimum(depth > tuning.outline.rim, highest)
    if step.known is not None:
        lowest = highest = step.known
    room = step.prior.room if step.prior else _room_for_activity(scan, last, step, depth)
    unknowns = Unknowns(level, replace(last, density=density), body, follows, room)

    penalties: list[Penalty] = [on_source]
    if step.known is None:
        least = np.full(level.shape, tuning.penalties.least_for_activity, f32)
        if depth is not None:
            least[depth <= tuning.outline.rim] = 1
        in_air = room * f32(strengths.air * level.voxel_volume / typical)
        penalties += [multibang, objective.DensityVariation(level, strengths.attenuation)]
        penalties.append(objective.ActivityInAir(in_air, least))
    if step.prior:
        faint = f32(strengths.faint * level.voxel_volume) * step.prior.inside
        penalties.append(
            objective.FaintActivity(faint, on_source.typical, tuning.penalties.faint_root)
        )
        penalties.append(objective.Anatomy(strengths.anatomy, step.prior.evidence, step.prior_mean))

    terms = scan.maker(last.across).terms
    if step.known is None and not step.prior:
        terms = [term.at_first() for term in terms]
    farthest, ones = np.full_like(last.coefficients, FARTHEST), np.ones(level.shape, f32)
    low = unknowns.joined(
        lowest, _LEAST_ROOT * typical * ones, [t.lowest for t in terms], -farthest
    )
    high = unknowns.joined(highest, np.inf * ones, [t.highest for t in terms], farthest)
    return unknowns, penalties, (low, high)


def _room_for_activity(scan: Scan, last: Iterate, step: Round, depth: Volume | None) -> Volume:
    """Return 1 in the voxels that may hold activity, whatever a template's skin does.

    A faint source around the body would pass for the septa's halo or the background.
    """
    level, rules = scan.level(last.across), scan.tuning.outline
    room = np.broadcast_to(level.region, level.shape)
    # With one window it is the source that draws the outline, and so cannot be held to it.
    is_drawn = scan.problem.has_scatter_window and step.effort != scan.tuning.schedule.draft
    if depth is not None and (depth > 0).any() and (step.known is not None or is_drawn):
        near = depth > -rules.rim
        bright = last.source > rules.bright * last.source[depth > 0].mean(dtype=float)
        room = room & (near | ndimage.binary_dilation(bright))
    return room.astype(f32)


def _curvature(
    total: Objective, unknowns: Unknowns, x: Array, step: Round, tuning: Descent
) -> Array:
    """Estimate the Hessian's diagonal: the deviance's part from the gradients of pure noise."""
    (point, pull_back), deviance = unknowns.at(x), total.deviance
    expected = deviance.model.expected(
        Estimate(point.density, point.source, point.terms), deviance.views
    )
    deviations = np.sqrt(deviance.misfit.information(expected.counts))
    random, probes = np.random.default_rng(0), []
    for _ in range(tuning.probes):
        by, signs = Slopes(point), random.choice(np.array([-1, 1], f32), deviations.shape)
        by.add_through_model(expected.pull_back(deviations * signs))
        probes.append(pull_back(by))
    of_density, of_root, of_terms, of_coefficients = unknowns.parted(np.square(probes).mean(axis=0))
    by = Slopes(point)
    for term in total.penalties:
        term.add_curvature(point, by)
    of_density, of_root = (
        ndimage.gaussian_filter(own, tuning.probe_blur, mode="nearest")
        for own in (of_density, of_root)
    )
    if step.prior:
        of_coefficients = step.prior.body.smoothed(of_coefficients + by.coefficients)
    of_volumes = of_density + by.density, of_root + by.root
    whole = unknowns.joined(*of_volumes, of_terms + 1, of_coefficients)
    if step.known is None:
        whole[2 * of_density.size :] *= tuning.stiffening
    return np.maximum(whole, 1e-6 * np.median(whole) + 1e-20)
