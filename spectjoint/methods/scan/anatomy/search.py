"""Fits candidates to the free map and its source, which is quick, since the counts have no part."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from spectjoint.arrays import Array, inner
from spectjoint.methods.scan.anatomy.assumed import Candidate, Kind
from spectjoint.methods.scan.anatomy.body import FARTHEST
from spectjoint.methods.scan.anatomy.evidence import Evidence, Seen
from spectjoint.methods.scan.anatomy.template import DEPTH, LUNG
from spectjoint.methods.scan.anatomy.templates import Templates
from spectjoint.methods.scan.level import Level
from spectjoint.optim.lbfgs import minimise

f32 = np.float32


class Start(NamedTuple):
    """A candidate, as it is fitted to the free map."""

    candidate: Candidate
    coefficients: Array
    cost: float = 0  # ½‖θ‖² + S(θ) − I(θ)
    outline_cost: float = 0  # the first two of those
    height: float = 0  # the template's, that has come to lie at the middle of the scan
    lungs: float = 0  # their share of its body in view
    strain: float = 0  # the most by which the logarithm of its depth or its width has changed


Score = Callable[[Start], float]


class Search:
    """`skin_error` is the standard deviation in cm between a template's skin and the map's."""

    def __init__(self, templates: Templates, free: Seen, level: Level, skin_error: float) -> None:
        self._templates, self._free, self._level = templates, free, level
        self._rules = level.tuning.anatomy.search
        self._evidence = Evidence(free.on(level), skin_error, self._rules.agreement)

    def heights(self, kind: Kind) -> Iterator[Candidate]:
        """Yield a template at each height, with the middle of its body over the scan's."""
        template = self._templates.template(Candidate(kind), self._level.grid.pixel)
        inside, length = template.fields[..., DEPTH] > 0, self._templates.frame.length
        for height in np.arange(
            template.heights[0], template.heights[-1], self._rules.step
        ).tolist():
            _, rows, columns = np.nonzero(inside[abs(template.heights - height) < length / 2])
            if len(rows):
                middle = template.voxel * np.array([rows.mean(), columns.mean()])
                yield Candidate(kind, (height, *(template.corner[1:] + middle).tolist()))

    def best(self, candidates: Iterable[Candidate], score: Score) -> list[Start]:
        """Return the few that score best. No two lie at much the same height."""
        rough = [self.fitted(candidate, steps=self._rules.first_steps) for candidate in candidates]
        likely = self._apart(rough, score)[: self._rules.starts]
        return self._apart(
            [self.fitted(start.candidate, start.coefficients) for start in likely], score
        )

    def _apart(self, starts: list[Start], score: Score) -> list[Start]:
        apart = list[Start]()
        for start in sorted(starts, key=score):
            if all(abs(start.height - other.height) > self._rules.step for other in apart):
                apart.append(start)
        return apart

    def fitted(self, candidate: Candidate, first: Array | None = None, steps: int = 0) -> Start:
        """Fit a candidate from these coefficients, in so many steps; by default, in enough."""
        level, evidence = self._level, self._evidence
        body = self._templates.body(candidate, self._free, level.camera.rows, level.grid)
        first = np.zeros(body.size, f32) if first is None else first
        nothing = np.zeros(level.shape, f32)

        def evaluate(coefficients: Array) -> tuple[float, Array]:
            shape = body.at(coefficients)
            by_fields = np.zeros_like(shape.fields)
            cost = evidence(shape.fields, by_fields) + inner(coefficients, coefficients) / 2
            return cost, coefficients + shape.pull_back(nothing, nothing, by_fields)

        scale = body.smoothed(evidence.curvature(body.at(first))) ** -0.5
        most = np.full_like(first, FARTHEST)
        found = minimise(evaluate, first, (-most, most), scale, steps or self._rules.steps, 0)
        shape = body.at(found.x)
        inside = shape.inside >= min(0.5, shape.inside.max())
        bent, unbent = (own[inside].std(axis=0) for own in (shape.places, body.deformation.rest))
        _, *strains = abs(np.log((bent + 1e-6) / (unbent + 1e-6)))
        return Start(
            candidate,
            found.x,
            found.value,
            outline_cost=evidence.of_skin(shape.fields) + inner(found.x, found.x) / 2,
            height=float(shape.places[..., 0].mean()),
            lungs=float(shape.fields[LUNG][inside].mean()),
            strain=float(max(strains)),
        )
