"""What a scan's reconstruction minimises: one class for each term of docs/method.md, in nats.

    D + α·M(ρ; T) + λ·TV(ρ − T) + η·TV(√g / ū) + ν·F(√g / ū) + κ·A(ρ, g)
        + w·(½‖θ‖² + S(θ) − I(θ))

ρ is the density over soft tissue's, and T(θ) that of a template under the deformation θ. The source
is f = m·g: a tracer's concentration g, in the share m of each voxel that the body fills.
Each term returns its value at a `Point`, and adds its gradient to a `Slopes`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Mask, Volume, inner
from spectjoint.compiled import meanwhile
from spectjoint.methods.scan.anatomy.body import Shape
from spectjoint.methods.scan.anatomy.evidence import Evidence
from spectjoint.methods.scan.level import Level
from spectjoint.methods.scan.misfit import Misfit
from spectjoint.methods.scan.model import Model
from spectjoint.methods.scan.state import Estimate
from spectjoint.optim.multibang import nearest_labels
from spectjoint.optim.volume_variation import variation_curvature, volume_variation

f32 = np.float32


class Point(NamedTuple):
    """Everything that the terms depend on."""

    density: Volume  # ρ
    source: Volume  # f
    root: Volume  # √g
    terms: dict[str, np.float32]  # the camera's
    coefficients: Array  # θ
    shape: Shape | None  # the template under θ, once there is one

    @property
    def template(self) -> Volume | np.float32:
        return self.shape.density if self.shape else f32(0)


class Slopes:
    """A gradient by each part of a point, as though the parts were independent."""

    def __init__(self, at: Point) -> None:
        self.density, self.source, self.root, self.template = np.zeros((4, *at.root.shape), f32)
        self.terms = dict.fromkeys(at.terms, f32(0))
        self.coefficients = np.zeros_like(at.coefficients)
        self.fields = np.zeros(at.shape.fields.shape if at.shape else 0, f32)

    def add_through_model(self, by: Estimate) -> None:
        self.density += by.density
        self.source += by.source
        self.terms = by.terms


class Penalty(Protocol):
    """Any term of the objective but the deviance."""

    @property
    def name(self) -> str:
        """Return the term's name in a report's history."""

    def __call__(self, at: Point, by: Slopes) -> float:
        """Return the term's value, and add its gradient to `by`."""

    def add_curvature(self, at: Point, by: Slopes) -> None:
        """Add roughly the Hessian's diagonal, by the density, the root and the coefficients."""


@dataclass(frozen=True)
class Deviance:
    """D, half the Poisson deviance of every window's counts from those that the model expects."""

    model: Model
    misfit: Misfit
    views: Array

    def __call__(self, at: Point) -> tuple[float, Estimate]:
        estimate = Estimate(at.density, at.source, at.terms)
        return self.model.cost(estimate, self.views, self.misfit.of_views)


@dataclass(frozen=True)
class Objective:
    """The sum of the deviance and the penalties."""

    deviance: Deviance
    penalties: Sequence[Penalty]

    def __call__(self, at: Point) -> tuple[dict[str, float], Slopes]:
        """Return each term's value, and the gradient of their sum."""
        values, by = dict[str, float](), Slopes(at)
        # The model starts with work for one thread, which leaves another for the penalties.
        with meanwhile(lambda: values.update({term.name: term(at, by) for term in self.penalties})):
            misfit, by_model = self.deviance(at)
        by.add_through_model(by_model)
        return {"misfit": misfit} | values, by


class MultiBang:
    """α·M(ρ; T), which draws each voxel to the template or to an admissible value.

    M is concave between those values, so it is replaced by its tangent at the `last` map. Voxels
    that lie near the template's density there *follow* the template.

    `depth` is each voxel's under the skin. Near the skin the values are air and tissue, and deeper
    down all but air. Outside, the value is the patient table's, which is the same in every slice.
    Without a depth any value may lie anywhere.
    """

    name = "multibang"

    def __init__(
        self,
        level: Level,
        weight: float,
        last: Volume,
        depth: Volume | None,
        shape: Shape | None,
        hot: Volume | float = 0.0,
    ) -> None:
        tuning, values = level.tuning.penalties, level.problem.densities
        self._rounded, self._targets = f32(tuning.rounded), np.zeros_like(last)
        self.slopes, table = np.zeros_like(last), np.zeros_like(last)
        smooth = ndimage.gaussian_filter(last, tuning.steering_blur, mode="nearest")
        zones = [(np.ones(last.shape, bool), values)]
        if depth is not None:
            deep = depth > level.tuning.outline.rim
            zones = [(deep, values[values > 0]), (~deep, values[(values == 0) | (values >= 1)])]
        for where, allowed in zones:
            here, middles = smooth[where], np.append(allowed[1:] + allowed[:-1], np.inf) / 2
            self._targets[where] = allowed[nearest_labels(here, allowed)]
            self.slopes[where] = np.minimum(2 * abs(here - middles[:, None]).min(axis=0), 1)
        if depth is not None:
            outside = depth < -level.grid.pixel / 2
            profile = np.ma.median(np.ma.array(last, mask=~outside), axis=0).filled(0)
            profile[profile < tuning.rounded] = 0  # or a haze around the body would cost nothing
            table += np.where(outside.mean(axis=0) > tuning.table_length, profile, 0)
            self._targets[outside] = table[outside]
            # The skin's voxels are truly part full, and would lock onto their faces.
            self.slopes[abs(depth) < level.grid.pixel] *= tuning.skin_share
        self.follows: Mask = np.zeros(last.shape, bool)
        if shape:
            table *= 1 - shape.inside
            apart = ndimage.gaussian_filter(last - shape.density - table, tuning.steering_blur)
            nearness = np.minimum(2 - 2 * abs(apart) / f32(tuning.departs), 1)
            slopes = np.maximum(tuning.template_share * nearness, hot)
            self.follows = slopes > 0
            self._targets[self.follows] = table[self.follows]
            self.slopes[self.follows] = slopes[self.follows]
        self.slopes *= f32(weight * level.voxel_volume)

    def __call__(self, at: Point, by: Slopes) -> float:
        off = at.density - self._targets - self.follows * at.template
        size = np.sqrt(off * off + self._rounded**2)
        slopes = self.slopes * off / size
        by.density += slopes
        by.template -= self.follows * slopes
        return inner(self.slopes, size - self._rounded)

    def add_curvature(self, at: Point, by: Slopes) -> None:
        off = at.density - self._targets - self.follows * at.template
        by.density += self.slopes / np.hypot(off, self._rounded)


class DensityVariation:
    """λ·TV(ρ − T), which keeps the map's departures from the template compact."""

    name = "attenuation_tv"

    def __init__(self, level: Level, weight: float) -> None:
        pixel, height = level.grid.pixel, level.camera.row_height
        self.weights = np.full(level.shape, weight * pixel * height, f32)
        self._smoothing = pixel / height, level.tuning.penalties.rounded**2

    def __call__(self, at: Point, by: Slopes) -> float:
        slopes = np.zeros_like(at.density)
        value = volume_variation(at.density - at.template, self.weights, *self._smoothing, slopes)
        by.density += slopes
        by.template -= slopes
        return value

    def add_curvature(self, at: Point, by: Slopes) -> None:
        by.density += variation_curvature(at.density - at.template, self.weights, *self._smoothing)


class SourceVariation:
    """η·TV(√g / ū), with ū² the source's mean, so that a dim source earns nothing.

    Since g goes on beyond a template's skin, the skin explains the source's edge at no cost, and is
    drawn to it. The mean is taken over `volume` cm³.
    """

    name = "source_tv"

    def __init__(self, level: Level, weight: float, volume: float) -> None:
        pixel, height = level.grid.pixel, level.camera.row_height
        self.weight, self._voxels = weight * pixel * height, volume / level.voxel_volume
        self._ones = np.ones(level.shape, f32)
        self._smoothing = pixel / height, level.tuning.penalties.rounded**2

    def typical(self, source: Volume) -> float:
        """Return ū."""
        return math.sqrt(max(float(source.sum()) / self._voxels, 1e-20))

    def __call__(self, at: Point, by: Slopes) -> float:
        typical = self.typical(at.source)
        relative, slopes = at.root / f32(typical), np.zeros_like(at.root)
        variation = volume_variation(relative, self._ones, *self._smoothing, slopes)
        by.root += slopes * f32(self.weight / typical)
        by.source -= f32(self.weight * inner(slopes, relative) / (2 * self._voxels * typical**2))
        return self.weight * variation

    def add_curvature(self, at: Point, by: Slopes) -> None:
        typical = self.typical(at.source)
        own = variation_curvature(at.root / f32(typical), self._ones, *self._smoothing)
        by.root += own * f32(self.weight / typical**2)


@dataclass(frozen=True)
class FaintActivity:
    """ν·F, with F = Σ r / (1 + r/r₀) over the body and r = √g / ū: it charges for a faint source.

    Such a source lowers TV(√g) beside every hot organ, and the counts cannot tell it from scatter.
    Without this term it would stand in for some scatter, and the body would come out too light.
    """

    weights: Volume  # ν for each voxel
    typical: Callable[[Volume], float]  # ū, of a source
    faint: float  # r₀, beyond which the charge levels off
    name = "faint_activity"

    def __call__(self, at: Point, by: Slopes) -> float:
        typical = f32(self.typical(at.source))
        relative = at.root / typical
        fading = 1 / (1 + relative / f32(self.faint))
        slopes = self.weights * fading * fading
        by.root += slopes / typical
        by.source -= f32(inner(slopes, relative) / (2 * at.source.sum() + 1e-20))
        return inner(self.weights * fading, relative)

    def add_curvature(self, at: Point, by: Slopes) -> None:
        """Add nothing, since the term is concave in the root."""


@dataclass(frozen=True)
class ActivityInAir:
    """κ·A = Σ weights·√g·(1 − ρ/ρ₀)₊²: where no template holds the tracer, it needs matter."""

    weights: Volume  # κ/ū for each voxel, and 0 in those that follow a template
    least: Volume  # ρ₀
    name = "activity_in_air"

    def __call__(self, at: Point, by: Slopes) -> float:
        lack = np.maximum(1 - at.density / self.least, 0)
        weighted = self.weights * lack
        by.root += weighted * lack
        by.density -= 2 * at.root * weighted / self.least
        return inner(at.root, weighted * lack)

    def add_curvature(self, at: Point, by: Slopes) -> None:
        by.density += 2 * at.root * self.weights * (at.density < self.least) / self.least**2


@dataclass(frozen=True)
class Anatomy:
    """w·(½‖θ − mean‖² + S(θ) − I(θ)): the deformation's prior, and the free map's evidence."""

    weight: float
    evidence: Evidence
    mean: Array | float = 0.0  # of the prior, which the uncertainty's draws move
    name = "anatomy"

    def __call__(self, at: Point, by: Slopes) -> float:
        assert at.shape
        off, by_fields = at.coefficients - self.mean, np.zeros_like(by.fields)
        costs = self.evidence(at.shape.fields, by_fields)
        by.fields += f32(self.weight) * by_fields
        by.coefficients += f32(self.weight) * off
        return self.weight * (inner(off, off) / 2 + costs)

    def add_curvature(self, at: Point, by: Slopes) -> None:
        assert at.shape
        by.coefficients += f32(self.weight) * self.evidence.curvature(at.shape)
