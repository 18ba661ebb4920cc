"""The templates that a scan may be fitted with, on each size of its voxels."""

import numpy as np
from scipy import ndimage

from spectjoint.methods.scan import outline
from spectjoint.methods.scan.anatomy.adult import LUNG_DENSITY, VOXEL, adult, without_lung
from spectjoint.methods.scan.anatomy.assumed import Candidate, Kind
from spectjoint.methods.scan.anatomy.body import Allowed, Body
from spectjoint.methods.scan.anatomy.completed import completed
from spectjoint.methods.scan.anatomy.deformation import Deformation, Frame
from spectjoint.methods.scan.anatomy.evidence import Seen
from spectjoint.methods.scan.anatomy.template import Template
from spectjoint.methods.scan.level import Level, Survey
from spectjoint.methods.scan.problem import ScanProblem
from spectjoint.methods.scan.state import Choice, Iterate
from spectjoint.physics import tissue
from spectjoint.physics.geometry import Grid

f32 = np.float32


def seen_in(free: Iterate, level: Level) -> Seen:
    """Return what a free map and its source show of the body."""
    depth, rules = level.depth(free.density), level.tuning.outline
    lungs = outline.lungs(free.density, depth > rules.rim, level.voxel_volume, rules).astype(f32)
    return Seen(free.density, depth, free.source, lungs, level.grid, level.camera.row_height)


class Templates:
    """Places each candidate's template in the frame of one scan."""

    def __init__(self, problem: ScanProblem, survey: Survey) -> None:
        self._problem, self._rules = problem, survey.tuning.anatomy
        x, y = (axis[survey.footprint] for axis in survey.grid.centres())
        front, left = (float(axis.min() + axis.max()) / 2 for axis in (y, x))
        deep, wide = (float(np.ptp(axis)) / 2 + survey.grid.pixel for axis in (y, x))
        length = problem.camera.rows * problem.camera.row_height
        self.frame = Frame(length, (front, left), (deep, wide))
        self._averaged: dict[tuple[Kind, int, float], Template] = {}

    def template(self, candidate: Candidate, pixel: float) -> Template:
        """Return an adult or the earlier CT, as voxels of this width see it."""
        key = kind, build, _ = candidate.kind, candidate.build, pixel
        if key not in self._averaged:
            own = self._problem.earlier_ct if kind == Kind.EARLIER_CT else None
            voxel = VOXEL if pixel < 2 * VOXEL else 2 * VOXEL  # the coarser is far quicker
            template = own or adult(self._rules.builds[build], kind, voxel)
            self._averaged[key] = template.averaged_over(pixel)
        template = self._averaged[key]
        if candidate.flips:
            return template.flipped(candidate.flips)
        return without_lung(template, candidate.absent) if candidate.absent else template

    def body(self, candidate: Candidate, free: Seen, rows: int, grid: Grid) -> Body:
        """Return a candidate on voxels that span the scan."""
        problem, rules, lung = self._problem, self._rules, self._problem.lung_density
        if not candidate.has_anatomy:
            template, deviations = self._outlined(free, candidate.kind), rules.own
        elif candidate.kind == Kind.EARLIER_CT:
            template, deviations = self.template(candidate, grid.pixel), rules.own
            lung = lung and template.lung_density
        else:
            template, deviations = self.template(candidate, grid.pixel), rules.adult
            lung = lung and lung * LUNG_DENSITY / tissue.LUNG
        axes, origin = self.frame.axes(rows, grid), np.array(candidate.origin)
        deformation = Deformation(self.frame, axes, origin, template, deviations)
        tissues = problem.tissue_is_water or not candidate.has_anatomy
        return Body(
            template,
            deformation,
            deviations,
            Allowed(lung, tissues),
            grid.pixel,
            rules.tracer_inset * grid.pixel**2,
        )

    def placed(self, choice: Choice, free: Seen, rows: int, grid: Grid) -> Body:
        """Return a chosen body on such voxels. A CT comes with the body that completes it."""
        body, rest = self.body(choice.candidate, free, rows, grid), choice.candidate.rest
        if rest is None:
            return body
        return completed(
            body, self.body(rest, free, rows, grid), choice.start, self._rules.elsewhere
        )

    def _outlined(self, free: Seen, kind: Kind) -> Template:
        """Make a template of the free map's own outline, with its lungs or with none."""
        lung, pixel = self._problem.lung_density or 0.0, free.grid.pixel
        lungs = np.clip((1 - free.density) / (1 - lung), 0, 1) * ndimage.binary_dilation(free.lungs)
        depth = ndimage.gaussian_filter(free.depth, 0.5, mode="nearest")  # its steps are voxels
        ones = np.ones_like(depth)
        fields = np.stack(
            [depth, ones, np.maximum(free.density, 1), lungs * (kind == Kind.FREE)], -1
        )
        fields = fields[::-1, ::-1]
        # A template's voxels are cubes, and the scan's rows need not be as high as that.
        slices = int((len(depth) - 1) * free.row_height / pixel) + 2
        steps = np.diag([pixel / free.row_height, 1, 1, 1])
        shape = slices, *fields.shape[1:]
        fields = ndimage.affine_transform(fields, steps, 0, shape, f32, order=1, mode="nearest")
        corner = np.array([axis.min() for axis in self.frame.axes(len(depth), free.grid)])
        return Template(fields, corner, pixel)
