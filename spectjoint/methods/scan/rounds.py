"""The coarse part of a scan's reconstruction: what each round starts from, and may change."""

import numpy as np

from spectjoint.arrays import Array
from spectjoint.methods.result import Comparison
from spectjoint.methods.scan import outline
from spectjoint.methods.scan.fit import Objective, fit
from spectjoint.methods.scan.level import Level, Survey
from spectjoint.methods.scan.misfit import Misfit
from spectjoint.methods.scan.model import Model, camera_terms
from spectjoint.methods.scan.penalties import RIM, DensityPenalty, SourcePenalty, Strengths
from spectjoint.methods.scan.problem import ScanProblem
from spectjoint.methods.scan.schedule import MAIN, Resolution, Round
from spectjoint.methods.scan.state import Estimate

f32 = np.float32
_HELD_OUT = 6  # one view in this many
_FIRST_EM_STEPS = 10
# Nats for the typical source in 1 cm³ of air, in a body 30 cm across. It widens the body a little,
# so it is weaker where a scatter window shows the skin.
_AIR_ONE_WINDOW, _AIR_TWO_WINDOWS = 1.0, 0.4
_CLEARLY_BETTER = 0.01  # of the held-out misfit


class Rounds:
    """With `anatomy`, the object is a body: it has a skin, and no air inside."""

    def __init__(
        self, problem: ScanProblem, survey: Survey, strengths: Strengths, anatomy: bool
    ) -> None:
        self._problem, self._survey = problem, survey
        self._strengths, self._anatomy = strengths, anatomy
        self._air = _AIR_TWO_WINDOWS if problem.lower else _AIR_ONE_WINDOW
        self._levels: dict[int, Level] = {}
        self._usual, self._lowest, self._highest = camera_terms(problem)
        self._views = np.arange(problem.camera.shape[0])
        ranks = problem.camera.acquisition.ranks()
        self._held_out = ranks % _HELD_OUT == _HELD_OUT // 2

    def level(self, resolution: Resolution) -> Level:
        if resolution.across not in self._levels:
            self._levels[resolution.across] = Level(self._problem, self._survey, resolution.across)
        return self._levels[resolution.across]

    def start(self, resolution: Resolution) -> Estimate:
        """A solid body in the first outline, and a few EM steps on its source."""
        level = self.level(resolution)
        region = np.broadcast_to(level.region, level.shape).astype(f32)
        density, source = (
            level.take(self._survey.body.astype(f32), self._survey.grid) * region,
            region,
        )
        a, projector = density * f32(self._problem.soft_tissue), level.projector
        unscattered = np.maximum(level.counts[0] - level.background, 0.1 * level.counts[0])
        unscattered *= 0.75 if self._problem.peak.limits else 1
        sensitivity = projector.adjoint(a, np.ones_like(unscattered)) + f32(1e-6)
        for _ in range(_FIRST_EM_STEPS):
            ratio = unscattered / (projector.forward(a, source) + 1e-3 * unscattered.mean() + 1e-20)
            source *= projector.adjoint(a, ratio) / sensitivity
        return Estimate(density, source, self._usual)

    def moved(self, estimate: Estimate, old: Resolution, new: Resolution) -> Estimate:
        level, grid = self.level(new), self.level(old).grid
        density, source = (level.take(v, grid) for v in (estimate.density, estimate.source))
        return Estimate(density * level.region, source * level.region, estimate.terms)

    def run(
        self, step: Round, last: Estimate, seed: int, emphasis: int | None = None
    ) -> tuple[Estimate, dict[str, float]]:
        """`emphasis` seeds random weights on the rays, for the uncertainty."""
        level, problem = self.level(step.resolution), self._problem
        pixel, height = level.grid.pixel, level.camera.row_height
        region = np.broadcast_to(level.region, level.shape).astype(f32)
        least, most = 0 * region, region * problem.densities[-1]
        depth = self.depth(last, level) if self._anatomy and step.body != "known" else None
        if problem.support is not None:
            most *= level.take(problem.support.astype(f32), problem.grid, smooth=False)
        if step.body == "known" and problem.known_attenuation is not None:
            known = level.take(problem.known_attenuation, problem.grid, smooth=False)
            least = most = np.maximum(known, 0) * region / f32(problem.soft_tissue)
        elif step.body == "known":
            least = most = outline.filled(last.density, pixel) * region
        elif step.body != "free" and depth is not None:
            least = np.minimum(depth > RIM, most)
        start = last._replace(density=np.clip(last.density, least, most))
        if step.body == "rival":
            start = self._rescaled(start, last, level)
        views = self._views if step.all_views else self._views[~self._held_out]
        objective = Objective(
            Model(level, start, step.resolution.photons, seed),
            views,
            self._misfit(step.resolution, views, emphasis),
            DensityPenalty(level, start.density, depth, self._strengths, step.progress),
            SourcePenalty(level.grid, level.camera, self._strengths.source, self._survey.volume),
            self._air * (step.body != "known") * self._survey.smallness**3 * pixel**2 * height,
        )
        limits = Estimate(least, least, self._lowest), Estimate(most, 1e15 * region, self._highest)
        return fit(objective, start, limits, step.resolution.steps)

    def lungs(self, estimate: Estimate, resolution: Resolution) -> tuple[Array, Array]:
        """Its lungs, and its hot pockets that are too small for one."""
        level = self.level(resolution)
        voxel = level.grid.pixel**2 * level.camera.row_height
        return outline.lungs(
            estimate.density, estimate.source, self.depth(estimate, level) > RIM, voxel
        )

    def compare(
        self, joint: Estimate, solid: Estimate | None, resolution: Resolution
    ) -> Comparison:
        """On the views that neither was fitted to. With no lung to fill there is no `solid`."""
        views = self._views[self._held_out]
        misfit = self._misfit(resolution, views, None)
        measured = self.level(resolution).live[views] > 0

        def by_ray(estimate: Estimate) -> Array:
            model = self.model(estimate, resolution)
            return 2 * misfit.by_ray(model.expected(*estimate, views).counts)[:, measured]

        own = by_ray(joint)
        return Comparison.of(own, by_ray(solid) if solid else own, _CLEARLY_BETTER)

    def model(self, estimate: Estimate, resolution: Resolution) -> Model:
        return Model(self.level(resolution), estimate, 3 * MAIN.photons, 0)

    def depth(self, estimate: Estimate, level: Level) -> Array:
        return outline.depth(outline.filled(estimate.density, level.grid.pixel), level.grid.pixel)

    def _rescaled(self, filled: Estimate, last: Estimate, level: Level) -> Estimate:
        """With the source that makes up for the added attenuation."""
        ones, unit = np.ones_like(level.counts[0]), f32(self._problem.soft_tissue)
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
