"""What a second isotope adds to the fitted windows, from a rough image of its own photopeak."""

import numpy as np

from spectjoint.arrays import Projections
from spectjoint.methods.scan.level import Level
from spectjoint.methods.scan.model.body import BEYOND
from spectjoint.methods.scan.problem import ForeignLine
from spectjoint.methods.scan.state import Estimate
from spectjoint.physics.projector.volume import Scene
from spectjoint.physics.scatter import water
from spectjoint.physics.scatter.response import Limits, Response
from spectjoint.physics.scatter.transport import Tally, scatter_fields

f32 = np.float32
_EM_STEPS = 20
_HARMONICS = 5  # for each of up to three windows, which share one Monte Carlo run


def cross_talk(
    level: Level, at: Estimate, foreign: ForeignLine, photons: int, seed: int
) -> dict[str, Projections]:
    """Return the second isotope's counts in each window: its scatter and its misread photons."""
    problem, projector, response = level.problem, level.projector, Response()
    fitted = {window.name: window.limits for window in problem.windows if window.limits}
    own_limits, first, line = foreign.window.limits, problem.windows[0], foreign.energy
    assert own_limits and first.limits
    attenuation = at.density * f32(problem.soft_tissue)
    leak = response.acceptance(own_limits, first.line) / response.acceptance(
        first.limits, first.line
    )
    leaked = f32(leak) * projector.forward(attenuation, at.source)
    counts = np.maximum(level.binned(foreign.window.counts) - leaked, 0)

    attenuation = attenuation * f32(problem.attenuation_ratio(line))
    source = level.rough_source(attenuation, counts, 0 * counts, _EM_STEPS)
    unscattered = projector.forward(attenuation, source)
    matter = attenuation / water.attenuation(line)
    windows = own_limits, *fitted.values()
    tally = Tally(line, windows, (_HARMONICS,) * len(windows), response)
    voxel = level.camera.row_height, level.grid.pixel
    fields = scatter_fields(matter, source, voxel, tally, photons, seed, BEYOND)
    a, dark, density = (projector.pack(v.astype(f32)) for v in (attenuation, 0 * source, matter))

    def counted(limits: Limits, field: Projections) -> Projections:
        medium = projector.medium(a, response.attenuation_ratio(limits, line))
        scene = Scene(medium, dark, density, projector.scatter_by_view(field))
        scattered = projector.project(scene)
        return f32(response.acceptance(limits, line)) * unscattered + scattered

    own, *others = map(counted, windows, fields)
    # The rough source was fitted to counts that hold scatter too.
    scale = f32(counts.sum(dtype=float) / max(own.sum(dtype=float), 1e-20))
    return {name: scale * added for name, added in zip(fitted, others, strict=True)}
