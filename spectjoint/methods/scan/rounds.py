"""The coarse part of a scan's reconstruction: what each round starts from, and may change."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Projections, Volume
from spectjoint.methods.result import Chosen, Comparison
from spectjoint.methods.scan import outline
from spectjoint.methods.scan.anatomy.assumed import Kind, Pose
from spectjoint.methods.scan.anatomy.evidence import Seen
from spectjoint.methods.scan.anatomy.fitting import Fitting
from spectjoint.methods.scan.anatomy.posed import FARTHEST
from spectjoint.methods.scan.anatomy.term import AnatomyTerm
from spectjoint.methods.scan.fit import Bounds, Objective, fit
from spectjoint.methods.scan.level import Level, Survey
from spectjoint.methods.scan.misfit import Misfit
from spectjoint.methods.scan.model import Model, ModelMaker
from spectjoint.methods.scan.model.flood import with_floods
from spectjoint.methods.scan.penalties import DensityPenalty, SourcePenalty
from spectjoint.methods.scan.problem import ScanProblem, ScanSettings
from spectjoint.methods.scan.schedule import Map, Round
from spectjoint.methods.scan.sharpening import without_pockets
from spectjoint.methods.scan.state import Estimate, State
from spectjoint.methods.scan.subset import SubsetMisfit, spread_evenly
from spectjoint.methods.scan.tuning import Resolution
from spectjoint.methods.scan.weights import choose_weights

f32 = np.float32
_UNBOUNDED = 1e15


class Outcome(NamedTuple):
    estimate: Estimate
    nats: dict[str, float]  # the objective's terms, which are those of the round's grid and weights
    peak: Projections  # what its model expects of the first photopeak, in every view
    steps: int


class Rounds:
    def __init__(
        self,
        problem: ScanProblem,
        settings: ScanSettings,
        survey: Survey,
        fitting: Fitting | None = None,
    ) -> None:
        """`fitting` may be that of the same scan with other counts, whose templates it keeps."""
        self.problem, self.settings, self.tuning = problem, settings, settings.tuning
        self.survey = survey
        weights, self.strengths = choose_weights(problem, self.survey, settings.weights)
        self.chosen_weights: Chosen = weights.as_fields() | {"source_prior": "relative-tv"}
        self.fitting = fitting or Fitting(problem, self.survey)
        self._makers: dict[Resolution, ModelMaker] = {}
        self._views = np.arange(len(problem.camera.acquisition.angles))
        one_in = self.tuning.verdict.held_out
        self._held_out = problem.camera.acquisition.ranks() % one_in == one_in // 2
        self.probed_views = self._views[self._held_out]

    def maker(self, resolution: Resolution) -> ModelMaker:
        if resolution not in self._makers:
            level = Level(self.problem, self.survey, resolution.across)
            self._makers[resolution] = ModelMaker(level)
        return self._makers[resolution]

    def level(self, resolution: Resolution) -> Level:
        return self.maker(resolution).level

    def start(self, resolution: Resolution) -> Estimate:
        """Return a solid body in the first outline, and a few EM steps on its source."""
        level, problem = self.level(resolution), self.problem
        density = level.from_grid(self.survey.body.astype(f32), self.survey.grid) * level.region
        unscattered = level.binned(problem.peak.counts)
        if problem.models_scatter:
            unscattered *= self.tuning.descent.unscattered
        elif (background := problem.photopeaks[0].background) is not None:
            least = self.tuning.descent.least_unscattered * unscattered
            unscattered = np.maximum(unscattered - level.binned(background), least)
        source = level.rough_source(
            density * f32(problem.soft_tissue), unscattered, self.tuning.descent.first_em_steps
        )
        terms = {term.name: f32(term.usual) for term in self.maker(resolution).terms}
        return Estimate(density, source, terms)

    def start_of(self, step: Round, state: State) -> Estimate:
        """Return the state's estimate on the round's voxels, or else a first one."""
        if state.estimate is None:
            return self.start(step.resolution)
        if state.resolution != step.resolution:
            return self.moved(state.estimate, state.resolution, step.resolution)
        return state.estimate

    def coarse_source(self, state: State) -> Volume:
        """Return the state's source on the problem's own grid."""
        if state.estimate is None:
            return np.zeros(self.problem.shape, f32)
        return self.level(state.resolution).on_full_grid(state.estimate.source)

    def coarse_map(self, state: State) -> tuple[Volume, Volume | None]:
        """Return the density without its pockets, and for a body the depth under its skin."""
        assert state.estimate
        if not self.settings.has_skin:
            return state.estimate.density, None
        pockets = self.lungs(state.estimate, state.resolution).hot_pockets
        depth = self.depth(state.estimate, self.level(state.resolution))
        return without_pockets(state.estimate.density, pockets), depth

    def as_attenuation(self, density: Volume) -> Volume:
        """Convert a density to 1/cm, with none beyond the collimator's face or a given outline."""
        allowed = self.problem.camera.inside_orbit(self.problem.grid)
        if self.problem.support is not None:
            allowed = allowed & self.problem.support
        return np.where(allowed, density * f32(self.problem.soft_tissue), f32(0))

    def moved(self, estimate: Estimate, old: Resolution, new: Resolution) -> Estimate:
        level, grid = self.level(new), self.level(old).grid
        return estimate._replace(
            density=level.from_grid(estimate.density, grid) * level.region,
            source=level.from_grid(estimate.source, grid) * level.region,
            lung_odds=None,
        )

    def run(
        self,
        step: Round,
        last: Estimate,
        seed: int,
        emphasis: int | None = None,
        pose: Pose | None = None,
    ) -> Outcome:
        """`emphasis` seeds random weights on the rays, for the uncertainty."""
        level, strengths = self.level(step.resolution), self.strengths
        depth, air, steps = None, 0.0, step.resolution.steps
        if step.map != Map.KNOWN:
            steps = self.tuning.schedule.steps_on(step.resolution, self.survey.diameter)
            depth = self.depth(last, level) if self.settings.has_skin else None
            air = strengths.air_beside_template if pose else strengths.air
            if pose and pose.kind == Kind.EARLIER_CT:  # its skin is too stiff to be widened
                air = max(air, strengths.air)
            air *= level.grid.pixel**2 * level.camera.row_height
        anatomy = self.anatomy(last, step.resolution, pose) if pose else None
        bounds = self._bounds(step, last, depth, anatomy)
        density = np.clip(last.density, bounds.lowest.density, bounds.highest.density)
        start = last._replace(density=density)
        if step.brightens:
            start = self.brightened(start, last, level)
        views = self._views[~self._held_out] if step.holds_out_views else self._views
        maker = self.maker(step.resolution)
        photons = self.tuning.schedule.photons_on(
            step.resolution, self.survey.diameter, level.camera.acquisition.widest_gap
        )
        model = maker.at(start, photons, seed, fixed_map=step.map == Map.KNOWN)
        if self._models_floods(step):
            model = with_floods(model, level, start, views)
        misfit = self._misfit(step.resolution, views, emphasis)
        angles = np.take(level.camera.acquisition.angles, views)
        wanted = self.tuning.schedule.subset_of(len(views), step.resolution, step.is_closing)
        chosen = spread_evenly(angles, wanted, seed)
        objective = Objective(
            SubsetMisfit(model, views, misfit, chosen, start),
            DensityPenalty(level, start.density, depth, strengths, step, anatomy),
            SourcePenalty(
                level.grid,
                level.camera,
                strengths.source,
                self.survey.volume,
                self.tuning.penalties,
            ),
            air,
            self.tuning.descent,
            anatomy,
        )
        while True:
            found, nats, before = fit(objective, start, bounds, steps)
            expected = model.expected(found, self._views).counts
            nats["misfit"], _ = misfit(expected[:, views])
            if len(chosen) == len(views) or sum(nats.values()) <= before:
                break
            chosen = np.arange(len(views))  # the other views object to that step
            objective = replace(objective, misfit=SubsetMisfit(model, views, misfit, chosen, start))
        peak, *_ = expected
        return Outcome(found, nats, peak, steps)

    def _models_floods(self, step: Round) -> bool:
        """Tell whether the model fits closely enough by now for the floods to show."""
        is_near = step.resolution == self.tuning.schedule.main and not step.brightens
        return is_near and step.map != Map.KNOWN and self.problem.models_scatter

    def misfit_per_ray(self, expected: Array) -> float:
        """Return the photopeak's deviance in the probed views, always on the file's pixels."""
        counts, live = self.problem.peak.counts[self.probed_views], self.problem.live
        by_ray = Misfit(counts).by_ray(expected)
        return 2 * float(
            by_ray.mean(dtype=float, where=True if live is None else live[self.probed_views])
        )

    def lungs(self, estimate: Estimate, resolution: Resolution) -> outline.LowDensityParts:
        level = self.level(resolution)
        deep, voxel = (
            self.depth(estimate, level) > self.tuning.outline.rim,
            level.grid.pixel**2 * level.camera.row_height,
        )
        return outline.low_density_parts(
            estimate.density, estimate.source, deep, voxel, self.tuning.outline
        )

    def anatomy(self, estimate: Estimate, resolution: Resolution, pose: Pose) -> AnatomyTerm:
        level = self.level(resolution)
        posed = self.fitting.posed(pose, level.camera.rows, level.grid)
        depth, weight = self.depth(estimate, level), self.strengths.anatomy
        seen = Seen(depth, estimate.source, level.grid.pixel, level.camera.row_height)
        return AnatomyTerm(posed, estimate, seen, weight, self.tuning)

    def compare(
        self, joint: Estimate, solid: Estimate | None, resolution: Resolution, photons: int
    ) -> Comparison:
        """Compare the joint estimate with the solid one, on the views that neither was fitted to.

        With no lung to fill there is no `solid`.
        """
        views = self._views[self._held_out]
        misfit = self._misfit(resolution, views, None)
        measured = self.level(resolution).live[views] > 0

        def by_ray(estimate: Estimate) -> Array:
            expected = self.maker(resolution).at(estimate, photons, 0).expected(estimate, views)
            return 2 * misfit.by_ray(expected.counts)[:, measured]

        own = by_ray(joint)
        return Comparison.of(own, by_ray(solid) if solid else own, self.tuning.verdict.least_gain)

    def careful_model(self, estimate: Estimate, resolution: Resolution) -> Model:
        return self.maker(resolution).at(estimate, self.tuning.schedule.careful_photons, 0)

    def depth(self, estimate: Estimate, level: Level) -> Array:
        return outline.depth(level.filled(estimate.density), level.grid.pixel)

    def _bounds(
        self, step: Round, last: Estimate, depth: Array | None, anatomy: AnatomyTerm | None
    ) -> Bounds:
        level, problem = self.level(step.resolution), self.problem
        region = np.broadcast_to(level.region, level.shape).astype(f32)
        lowest, highest = np.zeros_like(region), region * problem.densities.max()
        if anatomy:
            highest = region * np.maximum(highest, anatomy.first.density)
        if problem.support is not None:
            highest *= level.from_grid(problem.support.astype(f32), problem.grid, smooth=False)
        if step.map == Map.KNOWN and problem.known_attenuation is not None:
            known = level.from_grid(problem.known_attenuation, problem.grid, smooth=False)
            lowest = highest = np.maximum(known, 0) * region / f32(problem.soft_tissue)
        elif step.map == Map.KNOWN:
            lowest = highest = level.filled(last.density) * region
        elif step.map == Map.SOLID and depth is not None:
            lowest = np.where(depth > self.tuning.outline.rim, np.minimum(1, highest), lowest)
        lit = region * self._may_hold_activity(step, last, depth)
        terms = self.maker(step.resolution).terms
        if step.map != Map.KNOWN and not step.is_closing:
            terms = [term.at_first() for term in terms]
        bent = np.full_like(last.deformation, FARTHEST)
        return Bounds(
            Estimate(lowest, np.zeros_like(region), {t.name: f32(t.lowest) for t in terms}, -bent),
            Estimate(highest, _UNBOUNDED * lit, {t.name: f32(t.highest) for t in terms}, bent),
        )

    def _may_hold_activity(self, step: Round, last: Estimate, depth: Array | None) -> Array | bool:
        """A faint source around the body would pass for the septa's halo or the background."""
        rules, is_known = self.tuning.outline, self.problem.known_attenuation is not None
        # With one window it is the source that draws the outline, and so cannot be held to it.
        is_drawn = self.settings.has_skin and self.problem.has_scatter_window
        if not (is_known or (is_drawn and step.resolution == self.tuning.schedule.main)):
            return True
        if depth is None:
            depth = self.depth(last, self.level(step.resolution))
        if not (body := depth > 0).any():
            return True
        bright = last.source > rules.bright * last.source[body].mean(dtype=float)
        return (depth > -rules.activity_reach) | ndimage.binary_dilation(bright)

    def brightened(self, filled: Estimate, last: Estimate, level: Level) -> Estimate:
        """Scale the source so that it makes up for the change in attenuation."""
        ones, unit = np.ones(level.camera.shape, f32), f32(self.problem.soft_tissue)
        before, after = (level.projector.adjoint(e.density * unit, ones) for e in (last, filled))
        return filled._replace(source=filled.source * (before + 1e-9) / (after + 1e-9))

    def _misfit(self, resolution: Resolution, views: Array, emphasis: int | None) -> Misfit:
        level = self.level(resolution)
        counts, typical = level.counts[:, views], level.typical_counts[:, views]
        trust = level.live[views] / (1 + resolution.model_error**2 * typical)
        if emphasis is not None:
            trust *= np.random.default_rng(emphasis).exponential(size=trust.shape)
        return Misfit(counts, level.pooled, trust)
