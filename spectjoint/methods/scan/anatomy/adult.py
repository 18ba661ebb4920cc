"""The built-in adult, from the head to the hips, who lies on the back with raised arms.

z is 0 at the top of the right dome, y at the skin of the back, and x on the midline. A `Build` is
measured on the CTs of 14 people (`benchmarks/lengths.py`). The other figures are round ones, drawn
by eye beside such CTs; the skull's are those of the MIRD adult phantom.
"""

from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np

from spectjoint.arrays import Array
from spectjoint.methods.scan.anatomy.assumed import LUNGS, Kind
from spectjoint.methods.scan.anatomy.template import LUNG, SWELLING, Mode, Template

Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Build:
    """An adult's lengths in cm.

    The first seven are taken in the section 2 cm above the right dome.
    """

    half_width: float = 17.4
    depth: float = 25.3
    side_wall: float = 4.1  # from the skin to the lung
    back_wall: float = 3.8
    front_wall: float = 3.4
    heart_right: float = 3.4  # from the midline to the right lung
    behind_heart: float = 6.9  # the left lung's depth there
    lung_height: float = 18.4  # above the right dome
    left_dome: float = -0.1  # below the right one, behind the heart
    recess: float = 5.4  # from the right dome down to the lungs' lowest point
    crest: float = 24.0  # and down to the hip bones
    hip_half_width: float = 14.2


# The usual adult; and a lean and a heavy one, whose size and walls differ from that by one standard
# deviation between people.
BUILDS = Build(), Build(15.9, 22.7, 2.7, 2.9, 2.1), Build(18.8, 27.9, 5.6, 4.8, 4.8)
# Over water's. Every build has this mean, since the counts often confuse builds.
LUNG_DENSITY = 0.21
# The depth levels off at the edge of this box, which is too far out to pass for anyone's skin.
_CORNER, _SIDES = (-50.0, -6.2, -32.0), (110.4, 40.0, 64.0)
VOXEL = 0.8  # cm, which shows all its detail
_HEAD, _HEAD_RADII = (45.0, 11.0, 0.0), (8.8, 9.8, 7.7)
_SQUARENESS = 2.5  # of the trunk's section; 2 is an ellipse
_ON_HEAD = 0.15  # of the fat that a trunk gains
_IN_FACE = 0.2  # the share of bone, less what its sinuses take
_HEART_WALL = 1.5  # with its blur by the beat
NECK = 27.0  # the height at which the head begins
PARTS = {"pelvis": -33.0, "abdomen": -13.0, "chest": 4.0, "head": 45.0}  # and each part's middle
# At each height: the skin's half width, back and front, as shares of the chest's width and depth;
# and how much narrower it is in front than in the middle.
_SKIN = (
    (-50, 1.03, 0.04, 0.70, 0.10),
    (-40, 1.08, 0.00, 0.77, 0.14),
    (-30, 1.02, 0.00, 0.86, 0.16),
    (-18, 0.98, 0.01, 0.94, 0.05),
    (-8, 0.98, 0.00, 0.99, 0.02),
    (2, 0.99, 0.00, 1.00, 0.05),
    (9, 1.00, 0.00, 0.94, 0.20),
    (14, 1.04, 0.00, 0.85, 0.28),
    (18, 1.10, 0.02, 0.75, 0.22),
    (22, 1.05, 0.07, 0.63, 0.10),
    (25, 0.65, 0.12, 0.58, 0.10),
    (27, 0.36, 0.14, 0.59, 0.10),
    (30, 0.33, 0.16, 0.62, 0.10),
    (33, 0.34, 0.16, 0.76, 0.20),
    (37, 0.38, 0.14, 0.80, 0.20),
    (42, 0.41, 0.10, 0.80, 0.10),
    (46, 0.33, 0.12, 0.70, 0.10),
    (50, 0.01, 0.40, 0.41, 0.00),
)
# At each height: the middle of the spine, from the back; and its radius.
_SPINE = (
    (-39, 3.5, 0.0),
    (-35, 3.5, 1.6),
    (-29, 6.0, 2.8),
    (-23, 9.0, 2.5),
    (-15, 8.5, 2.3),
    (0, 7.0, 2.0),
    (10, 6.8, 1.8),
    (20, 8.3, 1.6),
    (36, 9.5, 1.4),
    (38, 9.5, 0.0),
)
# At each height: a lowered arm's middle, from the back and from the midline; and its radius.
_ARM = (
    (-50, 10.0, 24.5, 0.0),
    (-42, 10.0, 24.5, 2.5),
    (-28, 9.5, 24.5, 3.2),
    (-12, 8.5, 24.0, 4.2),
    (4, 9.0, 22.0, 4.7),
    (17, 10.0, 18.0, 5.5),
    (23, 10.0, 16.0, 0.0),
)
# Densities over water's. That of the belly is between its bowel's and its fat's.
SOFT, _FAT, _BELLY, _LIVER, _BONE, _SKULL = 1.015, 0.92, 0.985, 1.04, 1.22, 1.42
_FAT_LAYER, _SCALP, _SKULL_THICKNESS, _RIBS = 2.0, 0.5, 0.8, 0.5  # the ribs, spread over their gaps


def _modes(heart: Triple) -> tuple[Mode, ...]:
    around_heart, lungs = (7.0, 7.0, 7.0), ((4.0, 13.0, 0.0), (16.0, 9.0, 11.0))
    return (
        Mode((-4, 13, 0), (10, 40, 40), (2.0, 0, 0)),  # the depth of a breath
        Mode((-3, 12, 8), (8, 9, 6), (1.3, 0, 0)),  # the left dome
        Mode((-3, 12, -8), (8, 9, 6), (1.0, 0, 0)),  # the right one
        Mode((-4, 4, 0), (7, 5, 40), (2.0, 0, 0)),  # the recesses behind them
        Mode(heart, around_heart, (1.5, 0, 0)),
        Mode(heart, around_heart, (0, 1.5, 0)),
        Mode(heart, around_heart, (0, 0, 2.0)),
        Mode(heart, around_heart, (0.15, 0.15, 0.15), along=SWELLING),
        Mode((9, 18, 0.7), (6, 4, 4), (0, 0, 0.4), along=SWELLING),  # the fat between the lungs
        Mode((10, 18, 0.7), (6, 3.5, 4), (0, 2.0, 0)),  # and how far forward it parts them
        Mode(*lungs, (0, 0, 0.07), along=SWELLING),  # the walls' thickness
        Mode(*lungs, (0, 0.12, 0), along=SWELLING),
        Mode((-8, 13, -5), (7, 9, 9), (0.15, 0.15, 0.15), along=SWELLING),  # the liver's size
        Mode((-16, 8, 0), (6, 9, 12), (2.0, 0, 0)),  # the kidneys' height
        *(Mode((-15, 9, x), (22, 9, 4.5), (0, 0, 2.5)) for x in (-26, 26)),  # the arms
        *(Mode((-15, 9, x), (22, 14, 4.5), (0, 3.0, 0)) for x in (-26, 26)),
        Mode(_HEAD, (12, 12, 12), (0, 3.0, 0)),  # a pillow
    )


class _Drawing:
    """Each shape is a distance, which is positive inside it."""

    def __init__(self, lengths: Build, voxel: float) -> None:
        self.voxel, sides = voxel, zip(_CORNER, _SIDES, strict=True)
        axes = (at + np.arange(0, side + voxel / 2, voxel, dtype="f4") for at, side in sides)
        self.z, self.y, self.x = np.meshgrid(*axes, indexing="ij", sparse=True)
        self.lengths, self.front = lengths, lengths.depth - lengths.front_wall
        self.heart = 1.5, (lengths.back_wall + lengths.behind_heart + self.front) / 2 + 0.9, 3.2

    def share(self, distance: Array) -> Array:
        """Return each voxel's share of a shape."""
        return np.clip(0.5 + distance / self.voxel, 0, 1)

    def by_height(self, table: tuple[tuple[float, ...], ...]) -> list[Array]:
        heights, *columns = np.transpose(table)
        return [np.interp(self.z, heights, column).astype("f4") for column in columns]

    def tube(self, half_width: Array, back: Array, front: Array, taper: Array | float) -> Array:
        forward = self.y - (back + front) / 2
        along = forward / (front - back) * 2
        across = self.x / half_width / (1 - taper * along.clip(-1, 1))
        size = (abs(along) ** _SQUARENESS + abs(across) ** _SQUARENESS) ** (1 / _SQUARENESS)
        return (1 - size) * (np.hypot(self.x, forward) + 1e-3) / (size + 1e-4)

    def ellipsoid(
        self, centre: Triple, radii: Triple, turn: float = 0, pair: bool = False
    ) -> Array:
        """Return the depth in an ellipsoid whose last axis is turned `turn` degrees to the front.

        A pair has its mirror image.
        """
        up, forward = self.z - centre[0], self.y - centre[1]
        left, angle = (abs(self.x) if pair else self.x) - centre[2], np.float32(np.radians(turn))
        along = left * np.cos(angle) + forward * np.sin(angle)
        across = forward * np.cos(angle) - left * np.sin(angle)
        size = np.sqrt((across / radii[1]) ** 2 + (along / radii[2]) ** 2 + (up / radii[0]) ** 2)
        return (1 - size) * (np.sqrt(across**2 + along**2 + up**2) + 1e-3) / (size + 1e-4)

    def skin(self) -> Array:
        width, back, front, taper = self.by_height(_SKIN)
        depth = self.lengths.depth
        trunk = self.tube(width * self.lengths.half_width, back * depth, front * depth, taper)
        return np.maximum(np.minimum(trunk, 50 - self.z), self.ellipsoid(_HEAD, _HEAD_RADII))

    def arms(self) -> Array:
        forward, aside, radius = self.by_height(_ARM)
        return radius - np.hypot(self.y - forward, abs(self.x) - aside) - np.maximum(self.z - 23, 0)

    def cage(self) -> Array:
        lengths = self.lengths
        height = np.clip(self.z / (lengths.lung_height + 1.5), 0, 1)
        taper = np.sqrt(1 - height**2.7) + 1e-3
        middle = (self.front + lengths.back_wall) / 2 - 3 * height**2
        half_depth = taper * ((self.front - lengths.back_wall) / 2 + 0.55)
        half_width = taper * (lengths.half_width - lengths.side_wall)
        return self.tube(half_width, middle - half_depth, middle + half_depth, 0.05 + 0.15 * height)

    def above_diaphragm(self) -> Array:
        lengths = self.lengths
        across = (abs(self.x) - 5.5) / (lengths.half_width - lengths.side_wall - 5.5)
        middle = 0.63 * lengths.depth
        forward = (self.y - middle) / (middle - lengths.back_wall)
        from_top = 0.5 * np.maximum(across, 0) ** 3 + np.where(forward > 0, 1.6, 1) * forward**2
        fall = (lengths.recess + 2) * np.minimum(from_top, 1.2)
        return 0.7 * (self.z - 0.7 + fall + lengths.left_dome * self.share(self.x / 5))

    def mediastinum(self) -> Array:
        (z, y, x), lengths = self.heart, self.lengths
        half_depth = (self.front - lengths.back_wall - lengths.behind_heart) / 2
        middle, radius = self.by_height(_SPINE)
        parts = (
            self.ellipsoid(self.heart, (5.5, half_depth - 1.5, 6.7), turn=35),
            self.ellipsoid((z + 0.3, y - 2.6, x + 2.0), (4.2, 3.9, 3.8)),  # the ventricle's base
            self.ellipsoid(
                (z + 2.5, y - 1.2, 1.1), (8.5, half_depth - 1, lengths.heart_right + 1.1)
            ),
            self.ellipsoid((z + 6, y - 5, 0.3), (3.2, 1.8, 6.0)),  # the hila
            self.ellipsoid((13, 14.5, 0.8), (11, 4.6, 3.7)),  # the great vessels
            1.6 - np.hypot(self.x - 2.4, self.y - middle - 2.4),  # the aorta
            np.minimum(radius + 0.3 * (middle - self.y) + 0.6 - abs(self.x), middle + 2.2 - self.y),
            self.ellipsoid((z + 4, self.front - 1.5, 1.5), (11, 3.5, 3.5)),  # behind the sternum
            0.6 - abs(self.x - 0.7),
        )
        return _union(*parts)

    def skeleton(self, cage: Array) -> Array:
        """Return each voxel's share of bone, but for the skull."""
        crest, wide = -self.lengths.crest, self.lengths.hip_half_width
        middle, radius = self.by_height(_SPINE)
        parts = (
            radius - 0.01 - np.hypot(self.x, self.y - middle),
            0.6 * radius - np.hypot(0.7 * self.x, self.y - middle + 1.7 * radius),  # its arches
            self.ellipsoid((crest - 5.5, 9.0, wide - 5.2), (6.0, 1.2, 7.2), turn=50, pair=True),
            self.ellipsoid((crest - 7, 5.5, 0), (3.5, 1.7, 5.5)),  # the sacrum's wings
            self.ellipsoid((crest - 13.5, 10.0, 8.2), (5.5, 3.0, 2.2), pair=True),  # the hips
            self.ellipsoid((crest - 22, 9.5, 11.5), (8.0, 1.8, 2.0), pair=True),  # the femurs
            self.ellipsoid((crest - 17, 14.5, 3.0), (1.5, 1.0, 4.0), turn=-25, pair=True),
            self.ellipsoid((crest - 19, 7.0, 6.0), (2.5, 1.8, 1.3), pair=True),  # the ischia
            self.ellipsoid((14, 5.5, 11.5), (7.0, 0.6, 5.5), turn=40, pair=True),  # the scapulae
            self.ellipsoid((20, 10.5, 15.5), (2.6, 2.4, 2.4), pair=True),  # the shoulders
        )
        sternum = self.share(1.6 - abs(self.x)) * (self.y > self.heart[1]) * (self.z > 0)
        layer = self.share(-cage) - self.share(-cage - _RIBS - sternum)
        ribs = layer * self.share(self.z + 12 - 0.4 * self.y) * (self.z < self.lengths.lung_height)
        return np.maximum(self.share(_union(*parts)), ribs)


def _union(*shapes: Array) -> Array:
    return reduce(np.maximum, shapes)


@lru_cache(maxsize=8)
def adult(lengths: Build, kind: Kind = Kind.ADULT, voxel: float = VOXEL) -> Template:
    """Draw an adult of this build and kind, on voxels of this many cm."""
    drawing = _Drawing(lengths, voxel)
    share = drawing.share
    skin, cage, above = drawing.skin(), drawing.cage(), drawing.above_diaphragm()
    z, y, x = drawing.heart
    ventricle = drawing.ellipsoid((z - 0.7, y + 0.6, x + 1.5), (3.6, 3.4, 4.6), turn=45)
    between = _union(drawing.mediastinum(), ventricle + 0.4)
    if kind == Kind.ARMS_DOWN:
        skin = np.maximum(skin, drawing.arms())
    if kind == Kind.HEART_ON_THE_RIGHT:
        between, ventricle, x = between[..., ::-1], ventricle[..., ::-1], -x
    lungs = np.minimum(np.minimum(cage, above), -between)
    in_belly = np.minimum(cage, -above)
    liver = np.minimum(drawing.ellipsoid((-6, 14, -5), (9.0, 9.0, 9.5), turn=25), in_belly)
    urinary = _union(
        drawing.ellipsoid((-15, 8.0, 6.8), (5.5, 2.5, 2.9), pair=True),
        drawing.ellipsoid((-7, 8.5, 10), (4.0, 2.0, 4.0), turn=50),  # the spleen shows with them
        drawing.ellipsoid((-lengths.crest - 13, 13, 0), (2.8, 3.2, 3.4)),
    )
    under_scalp = drawing.ellipsoid(_HEAD, _HEAD_RADII) - _SCALP
    above_base = drawing.z - np.interp(drawing.y, (7, 12, 16), (38.0, 40.5, 43.5))
    brain = np.minimum(under_scalp, above_base) - _SKULL_THICKNESS
    face = np.minimum(np.minimum(skin - 1, drawing.y - 10), np.minimum(drawing.z - 32, -above_base))
    skull = share(brain + _SKULL_THICKNESS) - share(brain) + _IN_FACE * share(face)
    organs, taken = [], np.zeros_like(skin)
    shares = share(lungs), np.maximum(drawing.skeleton(cage), skull)
    wall = np.minimum(ventricle, _HEART_WALL - ventricle)
    for organ in (*shares, *map(share, (wall, liver, urinary, brain))):
        organs.append(np.minimum(organ, 1 - taken))
        taken += organs[-1]
    _, bone, _, liver, *_ = organs
    padding = np.broadcast_to(np.interp(drawing.z, (NECK, NECK + 10), (1, _ON_HEAD)), skin.shape)
    fat = share(_FAT_LAYER - skin) * (drawing.z < NECK)
    soft = SOFT + (_BELLY - SOFT) * share(np.minimum(in_belly, -4 - drawing.z)) * (1 - taken)
    tissue = soft + (_FAT - SOFT) * fat + (_LIVER - SOFT) * (liver + share(ventricle + 1))
    tissue += (_BONE - SOFT) * bone + (_SKULL - _BONE) * skull
    fields = np.stack([skin, padding, tissue, *organs], axis=-1, dtype="f4")
    corner = np.array(_CORNER)
    modes = (mode._replace(centre=tuple(mode.centre - corner)) for mode in _modes((z, y, x)))
    return Template(fields, corner, voxel, tuple(modes))


def without_lung(template: Template, name: str) -> Template:
    """Return an adult with tissue in the place of one of LUNGS."""
    fields = template.fields.copy()
    left = template.corner[2] + template.voxel * np.arange(fields.shape[2]) >= 0
    fields[:, :, left == (name == LUNGS[1]), LUNG] = 0
    return replace(template, fields=fields)
