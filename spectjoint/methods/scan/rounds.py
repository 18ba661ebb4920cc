"""The coarse part of a scan's reconstruction: what each round starts from, and may change."""

from typing import NamedTuple

import numpy as np

from spectjoint.arrays import Array
from spectjoint.methods.result import Comparison
from spectjoint.methods.scan import outline
from spectjoint.methods.scan.anatomy.body import Body
from spectjoint.methods.scan.anatomy.prior import TISSUE, TISSUE_RANGE, USUAL_TISSUE, Prior, Stated
from spectjoint.methods.scan.anatomy.recognition import prior_for
from spectjoint.methods.scan.fit import Bounds, Objective, fit
from spectjoint.methods.scan.level import Level, Survey
from spectjoint.methods.scan.misfit import Misfit
from spectjoint.methods.scan.model import Model, ModelMaker
from spectjoint.methods.scan.model.detector import Term
from spectjoint.methods.scan.penalties import RIM, DensityPenalty, SourcePenalty
from spectjoint.methods.scan.problem import ScanProblem
from spectjoint.methods.scan.schedule import MAIN, ClosingRound, Map, Resolution, Round, SolidRound
from spectjoint.methods.scan.state import Estimate
from spectjoint.methods.scan.weights import Strengths

f32 = np.float32
_HELD_OUT = 6  # one view in this many
_FIRST_EM_STEPS = 10
_UNSCATTERED, _LEAST_UNSCATTERED = 0.75, 0.1  # shares of the photopeak's counts, for those steps
_CAREFUL_PHOTONS = 3 * MAIN.photons  # for the comparison, and for the scatter of the last fit
_CLEARLY_BETTER = 0.01  # of the held-out misfit
_UNBOUNDED = 1e15


class Outcome(NamedTuple):
    estimate: Estimate
    nats: dict[str, float]  # the objective's terms, which are those of the round's grid and weights
    misfit_per_ray: float
    steps: int


class Rounds:
    """With `has_skin`, the object is a body, with no air inside it."""

    def __init__(
        self, problem: ScanProblem, survey: Survey, strengths: Strengths, has_skin: bool
    ) -> None:
        self._problem, self._survey = problem, survey
        self._strengths, self._has_skin = strengths, has_skin
        self._makers: dict[Resolution, ModelMaker] = {}
        self._views = np.arange(len(problem.camera.acquisition.angles))
        self._held_out = problem.camera.acquisition.ranks() % _HELD_OUT == _HELD_OUT // 2
        self.probed_views = self._views[self._held_out]

    def maker(self, resolution: Resolution) -> ModelMaker:
        if resolution not in self._makers:
            level = Level(self._problem, self._survey, resolution.across)
            self._makers[resolution] = ModelMaker(level)
        return self._makers[resolution]

    def level(self, resolution: Resolution) -> Level:
        return self.maker(resolution).level

    def start(self, resolution: Resolution) -> Estimate:
        """A solid body in the first outline, and a few EM steps on its source."""
        level, problem = self.level(resolution), self._problem
        density = level.from_grid(self._survey.body.astype(f32), self._survey.grid) * level.region
        unscattered = level.binned(problem.peak.counts)
        if problem.models_scatter:
            unscattered *= _UNSCATTERED
        elif (background := problem.photopeaks[0].background) is not None:
            least = _LEAST_UNSCATTERED * unscattered
            unscattered = np.maximum(unscattered - level.binned(background), least)
        source = level.rough_source(
            density * f32(problem.soft_tissue), unscattered, _FIRST_EM_STEPS
        )
        terms = {term.name: f32(term.usual) for term in self.maker(resolution).terms}
        return Estimate(density, source, terms)

    def moved(self, estimate: Estimate, old: Resolution, new: Resolution) -> Estimate:
        level, grid = self.level(new), self.level(old).grid
        return estimate._replace(
            density=level.from_grid(estimate.density, grid) * level.region,
            source=level.from_grid(estimate.source, grid) * level.region,
        )

    def run(
        self,
        step: Round,
        last: Estimate,
        seed: int,
        emphasis: int | None = None,
        prior: Prior | None = None,
    ) -> Outcome:
        """`emphasis` seeds random weights on the rays, for the uncertainty."""
        level, strengths = self.level(step.resolution), self._strengths
        depth, air, steps = None, 0.0, step.resolution.steps
        if step.map != Map.KNOWN:
            steps = step.resolution.steps_on(self._survey.diameter)
            depth = self.depth(last, level) if self._has_skin else None
            air = strengths.air * level.grid.pixel**2 * level.camera.row_height
        bounds = self._bounds(step, last, depth, prior)
        density = np.clip(last.density, bounds.lowest.density, bounds.highest.density)
        start = last._replace(density=density)
        if isinstance(step, SolidRound):
            start = self.brightened(start, last, level)
        views = self._views[~self._held_out] if step.holds_out_views else self._views
        maker, heft = self.maker(step.resolution), prior.heft if prior else None
        photons = step.resolution.photons_on(
            self._survey.diameter, level.camera.acquisition.widest_gap
        )
        objective = Objective(
            maker.at(start, photons, seed, heft, fixed_map=step.map == Map.KNOWN),
            views,
            self._misfit(step.resolution, views, emphasis),
            DensityPenalty(level, start.density, depth, strengths, step),
            SourcePenalty(level.grid, level.camera, strengths.source, self._survey.volume),
            air,
        )
        found, nats = fit(objective, start, bounds, steps)
        expected, *_ = objective.model.expected(found, self.probed_views).counts
        return Outcome(found, nats, self.misfit_per_ray(level.unbinned(expected)), steps)

    def misfit_per_ray(self, expected: Array) -> float:
        """The photopeak's deviance in the probed views, on the file's pixels in every round."""
        counts, live = self._problem.peak.counts[self.probed_views], self._problem.live
        by_ray = Misfit(counts).by_ray(expected)
        return 2 * float(
            by_ray.mean(dtype=float, where=True if live is None else live[self.probed_views])
        )

    def lungs(self, estimate: Estimate, resolution: Resolution) -> outline.LightParts:
        level = self.level(resolution)
        deep, voxel = (
            self.depth(estimate, level) > RIM,
            level.grid.pixel**2 * level.camera.row_height,
        )
        return outline.light_parts(estimate.density, estimate.source, deep, voxel)

    def prior(
        self, joint: Estimate, resolution: Resolution, stated: Stated | None, clear_lungs: bool
    ) -> Prior | None:
        """What may be assumed, if it is clear which part of a body this is."""
        level, problem = self.level(resolution), self._problem
        head_first = slice(None, None, -1 if problem.feet_first else 1)
        inside = outline.filled(joint.density, level.grid.pixel)
        lungs, source = self.lungs(joint, resolution).lungs[head_first], joint.source[head_first]
        body = Body(inside[head_first], lungs, source, level.grid, level.camera.row_height)
        prior = prior_for(body, stated, problem.has_scatter_window, clear_lungs)
        if prior is None:
            return None
        return prior.within(problem.lung_density, problem.tissue_is_water, head_first)

    def with_lungs(self, estimate: Estimate, resolution: Resolution, prior: Prior) -> Estimate:
        """In place of its own; or beside them, where a scatter window has shown those."""
        level, lightest = self.level(resolution), self._problem.lung_density
        assert lightest and prior.lungs is not None and prior.solid is not None
        assumed = 1 - prior.lungs * f32(1 - lightest)
        if self._problem.has_scatter_window:
            assumed = np.where(prior.solid, assumed, np.minimum(assumed, estimate.density))
        density = np.where(self.depth(estimate, level) > RIM, assumed, estimate.density)
        return self.brightened(estimate._replace(density=density), estimate, level)

    def compare(
        self, joint: Estimate, solid: Estimate | None, resolution: Resolution
    ) -> Comparison:
        """On the views that neither was fitted to. With no lung to fill there is no `solid`."""
        views = self._views[self._held_out]
        misfit = self._misfit(resolution, views, None)
        measured = self.level(resolution).live[views] > 0

        def by_ray(estimate: Estimate) -> Array:
            expected = self.careful_model(estimate, resolution).expected(estimate, views)
            return 2 * misfit.by_ray(expected.counts)[:, measured]

        own = by_ray(joint)
        return Comparison.of(own, by_ray(solid) if solid else own, _CLEARLY_BETTER)

    def careful_model(
        self, estimate: Estimate, resolution: Resolution, prior: Prior | None = None
    ) -> Model:
        return self.maker(resolution).at(
            estimate, _CAREFUL_PHOTONS, 0, prior.heft if prior else None
        )

    def depth(self, estimate: Estimate, level: Level) -> Array:
        return outline.depth(outline.filled(estimate.density, level.grid.pixel), level.grid.pixel)

    def _bounds(
        self, step: Round, last: Estimate, depth: Array | None, prior: Prior | None
    ) -> Bounds:
        level, problem = self.level(step.resolution), self._problem
        region = np.broadcast_to(level.region, level.shape).astype(f32)
        lowest, highest = np.zeros_like(region), region * problem.densities.max()
        if problem.support is not None:
            highest *= level.from_grid(problem.support.astype(f32), problem.grid, smooth=False)
        if step.map == Map.KNOWN and problem.known_attenuation is not None:
            known = level.from_grid(problem.known_attenuation, problem.grid, smooth=False)
            lowest = highest = np.maximum(known, 0) * region / f32(problem.soft_tissue)
        elif step.map == Map.KNOWN:
            lowest = highest = outline.filled(last.density, level.grid.pixel) * region
        elif step.map == Map.SKIN and depth is not None:
            lowest, highest = (np.where(depth > RIM, last.density, b) for b in (lowest, highest))
        elif step.map == Map.SOLID and depth is not None:
            lowest = np.where(depth > RIM, np.minimum(1, highest), lowest)
        if prior and prior.organs is not None and depth is not None and step.map == Map.FREE:
            lowest = np.where(prior.organs & (depth > RIM), np.minimum(1, highest), lowest)
        terms = self.maker(step.resolution).terms
        if step.map != Map.KNOWN and not isinstance(step, ClosingRound):
            terms = [term.at_first() for term in terms]
        if TISSUE in last.terms:
            # Only a scatter window tells a denser body from a brighter one.
            limits = TISSUE_RANGE if problem.has_scatter_window else (USUAL_TISSUE, USUAL_TISSUE)
            terms = [*terms, Term(TISSUE, USUAL_TISSUE, *limits)]
        return Bounds(
            Estimate(lowest, np.zeros_like(region), {t.name: f32(t.lowest) for t in terms}),
            Estimate(highest, _UNBOUNDED * region, {t.name: f32(t.highest) for t in terms}),
        )

    def brightened(self, filled: Estimate, last: Estimate, level: Level) -> Estimate:
        """With the source that makes up for the change in attenuation."""
        ones, unit = np.ones(level.camera.shape, f32), f32(self._problem.soft_tissue)
        before, after = (level.projector.adjoint(e.density * unit, ones) for e in (last, filled))
        return filled._replace(source=filled.source * (before + 1e-9) / (after + 1e-9))

    def _misfit(self, resolution: Resolution, views: Array, emphasis: int | None) -> Misfit:
        level = self.level(resolution)
        counts = level.counts[:, views]
        typical = np.stack([level.blurred(c, level.grid.pixel) for c in counts]) * level.pooled
        trust = level.live[views] / (1 + resolution.model_error**2 * typical)
        if emphasis is not None:
            trust *= np.random.default_rng(emphasis).exponential(size=trust.shape)
        return Misfit(counts, level.pooled, trust)
