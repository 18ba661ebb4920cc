"""A scan with all that stays the same while it is solved: its levels, weights and templates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Mask, Volume
from spectjoint.methods.result import Chosen
from spectjoint.methods.scan import motion
from spectjoint.methods.scan.anatomy.assumed import Candidate
from spectjoint.methods.scan.anatomy.body import Body
from spectjoint.methods.scan.anatomy.evidence import Evidence, Seen, hot_share
from spectjoint.methods.scan.anatomy.template import DEPTH, LUNG
from spectjoint.methods.scan.anatomy.templates import Templates, seen_in
from spectjoint.methods.scan.level import Level, Survey
from spectjoint.methods.scan.model import ModelMaker
from spectjoint.methods.scan.problem import ScanProblem, ScanSettings
from spectjoint.methods.scan.state import Choice, Iterate
from spectjoint.methods.scan.weights import choose_weights

f32 = np.float32


class Prior(NamedTuple):
    """A chosen body on one level, and the free map's evidence for its deformation."""

    body: Body
    evidence: Evidence
    room: Volume  # 1 where there may be activity beyond the skin, as in an arm that it lacks
    inside: Mask  # the free map's outline, which is the same for every candidate


class Scan:
    """`measured` is the same scan before a movement was undone, whose voxels this one keeps."""

    def __init__(
        self, problem: ScanProblem, settings: ScanSettings, measured: "Scan | None" = None
    ) -> None:
        self.problem, self.settings, self.tuning = problem, settings, settings.tuning
        self.measured = measured or self
        self.survey: Survey = measured.survey if measured else Survey(problem, self.tuning)
        self.templates: Templates = (
            measured.templates if measured else Templates(problem, self.survey)
        )
        weights, self.strengths = choose_weights(problem, self.survey, settings.weights)
        self.chosen: Chosen = weights.as_fields() | {"source_prior": "relative-tv"}
        self.views = np.arange(len(problem.peak.counts))
        self._makers: dict[int, ModelMaker] = {}
        self._still: tuple[Array, Scan] | None = None
        self._seen: Seen | None = None
        self._priors: dict[tuple[Candidate, int], Prior] = {}

    def still(self, movements: Array | None) -> "Scan":
        """Return the scan with these movements undone, if they are to be."""
        if movements is None or not self.settings.corrects_motion:
            return self
        if not (self._still and np.array_equal(self._still[0], movements)):
            undone = motion.undone(self.problem, movements)
            self._still = movements, Scan(undone, self.settings, self)
        return self._still[1]

    def maker(self, across: int) -> ModelMaker:
        if across not in self._makers:
            self._makers[across] = ModelMaker(Level(self.problem, self.survey, across))
        return self._makers[across]

    def level(self, across: int) -> Level:
        return self.maker(across).level

    def start(self, across: int) -> Iterate:
        """Return a solid body in the first outline, and a few EM steps on its source."""
        level, problem, tuning = self.level(across), self.problem, self.tuning.descent
        density = level.from_grid(self.survey.body.astype(f32), self.survey.grid) * level.region
        counts, background = level.binned(problem.peak.counts), problem.photopeaks[0].background
        scatter = counts * f32(tuning.scattered * problem.models_scatter)
        if background is not None:
            scatter = level.binned(background)
        source = level.rough_source(
            density * f32(problem.soft_tissue), counts, scatter, tuning.first_em_steps
        )
        terms = {term.name: f32(term.usual) for term in self.maker(across).terms}
        return Iterate(across, density, source, source, terms)

    def moved(self, iterate: Iterate | None, across: int, choice: Choice | None = None) -> Iterate:
        """Return an iterate on this level's voxels, or a first one in place of None."""
        if iterate is None:
            return self.start(across)
        if iterate.across == across:
            return iterate
        level, grid = self.level(across), self.level(iterate.across).grid
        old, new = (
            self.prior(choice, own).body.at(iterate.coefficients).density if choice else 0
            for own in (iterate.across, across)
        )
        departure, source, concentration = (
            level.from_grid(volume, grid)
            for volume in (iterate.density - old, iterate.source, iterate.concentration)
        )
        density, source = np.maximum(departure + new, 0) * level.region, source * level.region
        return Iterate(across, density, source, concentration, iterate.terms, iterate.coefficients)

    def seen(self, free: Iterate) -> Seen:
        """Return what the free map shows. A scan has only one."""
        self._seen = self._seen or seen_in(free, self.level(free.across))
        return self._seen

    def prior(self, choice: Choice, across: int) -> Prior:
        """Return the chosen body on a level. It has no lung where the free source is hot."""
        if (key := (choice.candidate, across)) not in self._priors:
            level, rules = self.level(across), self.tuning.anatomy.agreement
            free = self.seen(choice.free)
            seen = free.on(level)
            body = self.templates.placed(choice, free, level.camera.rows, level.grid)
            fields, reach = body.at(choice.start).fields, self.tuning.anatomy.elsewhere
            hot, skin = hot_share(seen, fields[LUNG] > 0.5, rules), fields[DEPTH]
            inside = seen.depth > 0
            mean = seen.source[inside].mean(dtype=float)
            bright = seen.source > self.tuning.outline.bright * mean
            room = (inside | bright) & (skin < -reach)
            room = ndimage.binary_dilation(room, iterations=2) & level.region
            evidence = Evidence(
                seen._replace(depth=skin, lungs=0 * skin), body.deviations.coupling, rules
            )
            body = replace(body, outline=skin, hot=hot)
            self._priors[key] = Prior(body, evidence, room.astype(f32), inside)
        return self._priors[key]

    def fine_body(self, choice: Choice, across: int) -> Body:
        """Return the body of `prior` on the problem's own grid."""
        problem, free = self.problem, self.seen(choice.free)
        body = self.templates.placed(choice, free, problem.camera.rows, problem.grid)
        hot = self.level(across).on_full_grid(np.asarray(self.prior(choice, across).body.hot))
        outline = body.at(choice.start).fields[DEPTH]
        return replace(body, outline=outline, hot=hot)

    def coarse_source(self, iterate: Iterate | None) -> Volume:
        """Return an iterate's source on the problem's own grid."""
        if iterate is None:
            return np.zeros(self.problem.shape, f32)
        return self.level(iterate.across).on_full_grid(iterate.source)

    def as_attenuation(self, density: Volume) -> Volume:
        """Convert a density to 1/cm, with none beyond the collimator's face or a given outline."""
        allowed = self.problem.camera.inside_orbit(self.problem.grid)
        if self.problem.support is not None:
            allowed = allowed & self.problem.support
        return np.where(allowed, density * f32(self.problem.soft_tissue), f32(0))
