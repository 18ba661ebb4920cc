"""Fits candidates to the free map and its source, which is quick, since the counts have no part."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spectjoint.arrays import Array, inner
from spectjoint.methods.scan.anatomy.assumed import Candidate, Kind
from spectjoint.methods.scan.anatomy.body import FARTHEST, Shape
from spectjoint.methods.scan.anatomy.deformation import places_of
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
    score: float = 0  # before its trial: its prior odds and its cost
    cost: float = 0  # ½‖θ‖² + S(θ) − I(θ)
    shape_cost: float = 0  # the first two of those
    height: float = 0  # the template's, that has come to lie at the middle of the scan
    lungs: float = 0  # their share of its body in view
    strain: float = 0  # the most by which the logarithm of its depth or its width has changed


Score = Callable[[Start], float]


class Search:
    """Fits candidates on one level.

    A CT needs `rest`, the body that the scan gets without it. Where the CT shows nothing, that
    body's skin and lungs stand in for its own.
    """

    def __init__(
        self, templates: Templates, free: Seen, level: Level, rest: Shape | None = None
    ) -> None:
        self._templates, self._free, self._level, self._rest = templates, free, level, rest
        self._rules, skin_error = level.tuning.anatomy.search, level.tuning.anatomy.adult.skin
        self._evidence = Evidence(free.on(level), skin_error, self._rules.agreement)

    def heights(self, kind: Kind) -> Iterator[Candidate]:
        """Yield a template at each height, with the middle of its body over the scan's."""
        template = self._templates.template(Candidate(kind), self._level.grid.pixel)
        inside, length = template.fields[..., DEPTH] > 0, self._templates.frame.length
        lowest, highest = template.heights[[0, -1]]
        for height in np.arange(lowest, highest, self._rules.step).tolist():
            _, rows, columns = np.nonzero(inside[abs(template.heights - height) < length / 2])
            if len(rows):
                middle = template.voxel * np.array([rows.mean(), columns.mean()])
                yield Candidate(kind, (height, *(template.corner[1:] + middle).tolist()))

    def places(self, ct: Candidate) -> Iterator[Candidate]:
        """Yield a CT at each height, where its density matches the rest's best across the scan.

        Its middle would not do, since a small field of view may show any part of the body.
        """
        from scipy.signal import fftconvolve  # slow to import

        assert self._rest
        level, frame, scanned = self._level, self._templates.frame, self._rest.density
        template, pixel = self._templates.template(ct, level.grid.pixel), level.grid.pixel
        rows, *across = frame.axes(level.camera.rows, level.grid)
        _, *firsts = template.corner
        _, *counts = np.ceil(np.multiply(template.fields.shape[:3], template.voxel / pixel))
        # These run against the scan's, which makes the convolution a correlation.
        steps = [np.sign(axis[0] - axis[1]) * pixel for axis in across]
        own = [
            first + pixel * np.arange(count)[:: int(np.sign(step))]
            for first, count, step in zip(firsts, counts, steps, strict=True)
        ]
        lowest, highest = template.heights[[0, -1]]
        beyond = max(frame.length - (highest - lowest), 0) / 2  # half of a short CT stays in view
        for height in np.arange(lowest - beyond, highest + beyond, self._rules.step).tolist():
            places = places_of([rows + height, *own])
            shown, density = template.share_at(places), template.density_at(places, pixel)
            pairs = (scanned**2, shown), (-2 * scanned, density)
            costs = sum(fftconvolve(*pair, axes=(1, 2)).sum(axis=0) for pair in pairs)
            lags = np.unravel_index(np.argmin(costs), np.shape(costs))
            origin = (
                float(there[0] - here[0] + lag * step)
                for there, here, lag, step in zip(own, across, lags, steps, strict=True)
            )
            yield replace(ct, origin=(height, *origin))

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
            alike = (other for other in apart if other.candidate.flips == start.candidate.flips)
            if all(abs(start.height - other.height) > self._rules.step for other in alike):
                apart.append(start)
        return apart

    def fitted(self, candidate: Candidate, first: Array | None = None, steps: int = 0) -> Start:
        """Fit a candidate from these coefficients, in so many steps; by default, in enough."""
        level, evidence = self._level, self._evidence
        body = self._templates.body(candidate, self._free, level.camera.rows, level.grid)
        first = np.zeros(body.size, f32) if first is None else first
        nothing = np.zeros(level.shape, f32)
        share = body.covered(first) if self._rest else f32(1)

        def fields_of(shape: Shape) -> Array:
            if not self._rest:
                return shape.fields
            fields = share * shape.fields
            fields[[DEPTH, LUNG]] += (1 - share) * self._rest.fields[[DEPTH, LUNG]]
            return fields

        def evaluate(coefficients: Array) -> tuple[float, Array]:
            shape = body.at(coefficients)
            by_fields = np.zeros_like(shape.fields)
            cost = evidence(fields_of(shape), by_fields) + inner(coefficients, coefficients) / 2
            by_fields *= share
            return cost, coefficients + shape.pull_back(nothing, nothing, by_fields)

        scale = body.smoothed(evidence.curvature(body.at(first))) ** -0.5
        most = np.full_like(first, FARTHEST)
        found = minimise(evaluate, first, (-most, most), scale, steps or self._rules.steps, 0)
        shape = body.at(found.x)
        inside = shape.inside >= min(0.5, shape.inside.max())
        bent, unbent = (own[:, inside].std(axis=1) for own in (shape.places, body.deformation.rest))
        _, *strains = abs(np.log((bent + 1e-6) / (unbent + 1e-6)))
        return Start(
            candidate,
            found.x,
            cost=found.value,
            shape_cost=evidence.of_skin(fields_of(shape)) + inner(found.x, found.x) / 2,
            height=float(shape.places[0].mean()),
            lungs=float(shape.fields[LUNG][inside].mean()),
            strain=float(max(strains)),
        )
