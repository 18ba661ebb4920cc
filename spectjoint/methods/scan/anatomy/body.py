"""A first reconstruction as anatomy sees it, and which part of a body its outline could be."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Mask, Volume
from spectjoint.physics.geometry import Grid

_FAINTEST = 0.2  # of the mean source: the least that counts as its background
_ARM = 6.5  # the radius of a disc that fits in no arm
_NARROWEST, _ROUNDEST = 24.0, 0.9  # an adult's trunk: its width, and its depth over its width
_LEAN_HALF_WIDTH, _LEAST_FAT = 16.0, 1.0
_HEAD_WIDTHS, _HEAD_DEPTHS, _OVAL = (12.0, 19.5), (16.0, 25.0), 1.1
_SHORTEST_HEAD = 8.0  # in view
_TAPER = 0.08  # of the largest section, by which a body's sections differ and a phantom's do not
_CUT_OFF = 0.5  # of the largest section: less at an end of the field is a phantom's lid


class Trunk(NamedTuple):
    midline: float
    half_width: float
    back: float
    front: float

    @property
    def fat(self) -> float:
        """Under the skin. Half of a wide body's extra width is taken to lie there."""
        return _LEAST_FAT + max(self.half_width - _LEAN_HALF_WIDTH, 0) / 2


@dataclass(frozen=True)
class Body:
    inside: Mask
    lungs: Mask  # as far as the counts have shown them
    source: Volume
    grid: Grid
    thickness: float  # of a slice

    @cached_property
    def places(self) -> tuple[Array, Array, Array]:
        """x, y and z, which broadcast to a volume."""
        return *self.grid.centres(), -self.thickness * np.arange(len(self.inside))[:, None, None]

    @cached_property
    def under_skin(self) -> Volume:
        """Within each slice."""
        apart = 1e6, self.grid.pixel, self.grid.pixel
        return ndimage.distance_transform_edt(self.inside, apart) - self.grid.pixel / 2

    @cached_property
    def background(self) -> float:
        """The source in most of the body."""
        source = self.source[self.inside]
        return float(max(np.median(source), _FAINTEST * source.mean(), 1e-20))

    @cached_property
    def trunk(self) -> Trunk | None:
        """From the pixels that are inside in half the slices, without the arms."""
        pixel = self.grid.pixel
        core = ndimage.distance_transform_edt(self.inside.mean(axis=0) >= 0.5) * pixel > _ARM
        if not core.any():
            return None
        section = ndimage.distance_transform_edt(~core) * pixel <= _ARM
        x, y = (axis[section] for axis in self.grid.centres())
        width, depth = self._extents(section)
        if width < _NARROWEST or depth > _ROUNDEST * width:
            return None
        return Trunk(x.mean(), width / 2, y.min() - pixel / 2, y.max() + pixel / 2)

    @cached_property
    def head_slices(self) -> int:
        """How many slices from the top lie above the shoulders, if they hold a head's oval."""
        too_wide = [self._extents(section)[0] > _HEAD_WIDTHS[1] for section in self.inside]
        count = too_wide.index(True) if any(too_wide) else len(too_wide)
        if count * self.thickness < _SHORTEST_HEAD:
            return 0
        width, depth = self._extents(max(self.inside[:count], key=np.count_nonzero))
        is_oval = _HEAD_DEPTHS[0] < depth < _HEAD_DEPTHS[1] and depth > _OVAL * width
        return count if is_oval and width > _HEAD_WIDTHS[0] else 0

    @property
    def is_extruded(self) -> bool:
        """Whether its section is the same all along, as a phantom's is."""
        areas = self.inside.sum(axis=(1, 2))
        least, most = np.quantile(areas[areas > _CUT_OFF * areas.max()], [0.15, 0.85])
        return bool(least > (1 - _TAPER) * most)

    @property
    def ends_in_view(self) -> bool:
        """At both ends, which no trunk does."""
        areas = self.inside.sum(axis=(1, 2))
        return bool(max(areas[0], areas[-1]) < _CUT_OFF * areas.max())

    def share(self, distance: Array) -> Volume:
        """Of each voxel, on the positive side of a border that is this far from its centre."""
        return np.clip(0.5 + distance / self.grid.pixel, 0, 1).astype(np.float32)

    def _extents(self, section: Mask) -> tuple[float, float]:
        if not section.any():
            return 0.0, 0.0
        width, depth = (np.ptp(axis[section]) + self.grid.pixel for axis in self.grid.centres())
        return float(width), float(depth)
