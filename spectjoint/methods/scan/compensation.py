"""How much brighter a source must be to give the same counts through more matter.

Less attenuation with a dimmer source fits the counts almost as well as the truth, and a solver that
moves the two apart crawls along that valley. So the source is solved for in units of this factor,
which is Chang's correction to first order. It changes the unknowns, and not the objective.
"""

import numpy as np

from spectjoint.arrays import Array, Volume
from spectjoint.compiled import kernel

f32 = np.float32
# Towards the detector, as steps down the rows and along the columns, anticlockwise from +x.
_STEPS = np.array([(0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0), (1, 1)])


class Compensation:
    """The linear map from a change of the density to that of the source's logarithm.

    `per_voxel` is the optical depth of one voxel of unit density, and `angles` are in degrees.
    """

    def __init__(self, density: Volume, per_voxel: float, angles: Array) -> None:
        apart = abs((np.subtract.outer(45 * np.arange(len(_STEPS)), angles) + 180) % 360 - 180)
        views = np.maximum(1 - apart / 45, 0).sum(axis=1)
        self._steps = _STEPS[views > 0]
        lengths = per_voxel * np.hypot(*self._steps.T)[:, None, None, None]
        ones, paths = np.ones(density.shape, f32), np.zeros((len(lengths), *density.shape), f32)
        for (down, right), path in zip(self._steps, paths, strict=True):
            _add_paths(density.astype(f32), ones, ones, down, right, path)
        seen = views[views > 0, None, None, None] * np.exp(-lengths * paths) + 1e-30
        self._ones, self._weights = ones, (lengths * seen / seen.sum(axis=0)).astype(f32)

    def forward(self, change: Volume) -> Volume:
        total = np.zeros_like(change)
        for (down, right), weights in zip(self._steps, self._weights, strict=True):
            _add_paths(change, self._ones, weights, down, right, total)
        return total

    def adjoint(self, slopes: Volume) -> Volume:
        total = np.zeros_like(slopes)
        for (down, right), weights in zip(self._steps, self._weights, strict=True):
            _add_paths(slopes, weights, self._ones, -down, -right, total)
        return total


@kernel
def _add_paths(
    volume: Array, before: Array, after: Array, down: int, right: int, total: Array
) -> None:
    """Add `after` times the sums of `before`·`volume` from each voxel's centre to the edge."""
    slices, rows, columns = volume.shape
    beyond, own = np.zeros(columns + 2, f32), np.zeros(columns + 2, f32)
    for k in range(slices):
        beyond[:], own[:] = 0, 0
        for number in range(rows):
            i = rows - 1 - number if down > 0 else number
            line, first, second, sums = volume[k, i], before[k, i], after[k, i], total[k, i]
            if down:
                ahead = beyond[1 + right :]
                for j in range(columns):
                    sums[j] += second[j] * (ahead[j] + f32(0.5) * line[j] * first[j])
                    own[j + 1] = ahead[j] + line[j] * first[j]
                beyond, own = own, beyond
            else:
                run = f32(0)
                for step in range(columns):
                    j = columns - 1 - step if right > 0 else step
                    sums[j] += second[j] * (run + f32(0.5) * line[j] * first[j])
                    run += line[j] * first[j]
