"""The templates that a scan may be fitted with, on each size of its voxels."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from spectjoint.arrays import Volume
from spectjoint.methods.scan.anatomy.adult import adult, without_lungs
from spectjoint.methods.scan.anatomy.assumed import Kind, Pose
from spectjoint.methods.scan.anatomy.deformation import Deformation, Frame
from spectjoint.methods.scan.anatomy.posed import Allowed, Posed
from spectjoint.methods.scan.anatomy.template import VISCERA, Template
from spectjoint.methods.scan.level import Survey
from spectjoint.methods.scan.problem import ScanProblem
from spectjoint.methods.scan.tuning import Spread
from spectjoint.physics.geometry import Grid
from spectjoint.physics.resample import regrid


class Fitting:
    def __init__(self, problem: ScanProblem, survey: Survey) -> None:
        self._problem, self.rules = problem, survey.tuning.anatomy
        x, y = (axis[survey.footprint] for axis in survey.grid.centres())
        front, left = (float(axis.min() + axis.max()) / 2 for axis in (y, x))
        deep, wide = (float(np.ptp(axis)) / 2 + survey.grid.pixel for axis in (y, x))
        length = problem.camera.rows * problem.camera.row_height
        self.frame = Frame(length, problem.feet_first, (front, left), (deep, wide))
        self.expected_kind = Kind.EARLIER_CT if problem.earlier_ct else Kind.ADULT
        self._averaged: dict[tuple[Kind, float], Template] = {}
        self.posed = lru_cache(maxsize=2)(self._posed)

    def template(self, kind: Kind, pixel: float) -> Template:
        """Return a template as voxels of this width see it."""
        if (kind, pixel) not in self._averaged:
            own = self._problem.earlier_ct if kind == Kind.EARLIER_CT else None
            sharp = own or adult(self.rules.lengths, kind)
            self._averaged[kind, pixel] = sharp.averaged_over(pixel)
        return self._averaged[kind, pixel]

    def draw_adults(self, pixel: float) -> None:
        """Prepare the templates that every search tries, for voxels of this width."""
        for kind in (Kind.ADULT, Kind.HEART_ON_THE_RIGHT):
            self.template(kind, pixel)

    def spread(self, kind: Kind) -> Spread:
        return self.rules.own if kind == Kind.EARLIER_CT else self.rules.adult

    def sought(self, pose: Pose, rows: int, grid: Grid) -> Posed:
        """Pose a template for the search of its height, with all its organs."""
        return self._placed(self.template(pose.kind, grid.pixel), pose, rows, grid)

    def _posed(self, pose: Pose, rows: int, grid: Grid) -> Posed:
        template = self.template(pose.kind, grid.pixel)
        if pose.kind == Kind.EARLIER_CT:
            # Its viscera are known by their density alone, which is too rough to bend it by.
            template = replace(template, fields=template.fields[..., : VISCERA.start])
        if pose.absent:
            template = without_lungs(template, pose.absent)
        return self._placed(template, pose, rows, grid)

    def of_map(self, density: Volume, depth: Volume, grid: Grid) -> Posed:
        """Make a map its own template, in which all that is deep and of low density is lung."""
        lung = self._problem.lung_density or 0.0
        lungs = np.clip((1 - density) / (1 - lung), 0, 1) * (depth > grid.pixel)
        fields = np.stack([depth, np.ones_like(depth), np.ones_like(depth), lungs], axis=-1)
        slices = max(round(self.frame.length / grid.pixel), 2)
        fields = regrid(fields, 0, slices, smooth=True)[:: 1 if self.frame.feet_first else -1, ::-1]
        corner = np.array([axis.min() for axis in self.frame.axes(slices, grid)])
        template = Template(np.ascontiguousarray(fields), corner, grid.pixel)
        return self._placed(template, Pose(Kind.ADULT, (0, 0, 0)), len(density), grid)

    def _placed(self, template: Template, pose: Pose, rows: int, grid: Grid) -> Posed:
        problem, spread, axes = self._problem, self.spread(pose.kind), self.frame.axes(rows, grid)
        deformation = Deformation(self.frame, axes, np.array(pose.origin), template, spread)
        if lung := problem.lung_density:
            lung = template.lung_density or lung * self.rules.lung_share
        allowed = Allowed(lung, problem.tissue_is_water)
        return Posed(template, deformation, spread, allowed, grid.pixel)
