"""The pixel grid and the rays.

x points right and y up, with the origin at the centre of the grid and row 0 at the top. The
detector of view ω lies towards θ = (cos ω, sin ω); its bins run along θ⊥ = (−sin ω, cos ω).
"""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from spectjoint.arrays import Array, Mask

_GOLDEN_FRACTION = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Grid:
    """A square of pixels, centred on the origin."""

    size: int
    width: float

    @property
    def pixel(self) -> float:
        return self.width / self.size

    @property
    def shape(self) -> tuple[int, int]:
        return self.size, self.size

    def centres(self) -> tuple[Array, Array]:
        """Return x and y of every pixel centre."""
        axis = (np.arange(self.size) - (self.size - 1) / 2) * self.pixel
        x, y = np.meshgrid(axis, -axis)
        return x, y


@dataclass(frozen=True)
class Acquisition:
    """The parallel rays of one slice: the views' angles, and the bins across each."""

    angles: tuple[float, ...]  # degrees
    bins: int
    bin_width: float
    offset: float = 0.0
    pivot: tuple[float, float] = (0.0, 0.0)  # x and y of the point that the rays turn about

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.angles), self.bins

    @property
    def widest_gap(self) -> float:
        """Return the widest gap between neighbouring views, in degrees."""
        around = np.sort(np.mod(self.angles, 360))
        return float(np.diff(around, append=around[0] + 360).max())

    def ranks(self) -> Array:
        """Return each view's place in the order of the angles."""
        return np.argsort(np.argsort(self.angles, kind="stable"))

    def positions(self) -> Array:
        """Return the signed distance s of each bin's ray from the pivot."""
        return (np.arange(self.bins) - (self.bins - 1) / 2) * self.bin_width + self.offset

    def distances(self) -> Array:
        """Return each ray's signed distance from the origin, as (views, bins)."""
        omega = np.radians(self.angles)[:, None]
        return self.positions() + (self.pivot[1] * np.cos(omega) - self.pivot[0] * np.sin(omega))


@dataclass(frozen=True)
class Position:
    """Where a scan lies in the patient's frame."""

    axis: tuple[float, ...]  # mm to the patient's left, back and head, at the first row's middle
    rule: str  # by which the file was read


@dataclass(frozen=True)
class Margins:
    """The rows at each end, and the bins at both sides, that no view measured."""

    first_rows: int = 0
    last_rows: int = 0
    bins: int = 0

    @staticmethod
    def of(live: Mask | None) -> "Margins":
        """Find the margins from the measured pixels, given as (views, rows, bins)."""
        if live is None:
            return Margins()
        rows, bins = (np.asarray(live.any(axis=axes)) for axes in ((0, 2), (0, 1)))
        side = min(bins.argmax(), bins[::-1].argmax())
        return Margins(int(rows.argmax()), int(rows[::-1].argmax()), int(side))

    def rows_within(self, rows: int) -> slice:
        return slice(self.first_rows, rows - self.last_rows)

    def bins_within(self, bins: int) -> slice:
        return slice(self.bins, bins - self.bins)

    def of_views(self, shape: tuple[int, ...]) -> tuple[slice, slice, slice]:
        """Return the index of what they leave of (views, rows, bins)."""
        _, rows, bins = shape
        return slice(None), self.rows_within(rows), self.bins_within(bins)

    def of_rays(self, rays: Acquisition) -> Acquisition:
        return replace(rays, bins=rays.bins - 2 * self.bins)


@dataclass(frozen=True)
class Geometry:
    """A job's grid and rays, and for a volume its rows and its place."""

    grid: Grid
    acquisition: Acquisition
    slices: tuple[tuple[int, ...], ...] | None = None  # for a volume, the rows in each slice
    rows: int = 1  # in the data file
    row_height: float | None = None  # cm; only scanner files state one
    convention: str | None = None
    position: Position | None = None  # in the patient's frame, where the file states one
    feet_first: bool = False  # the rows run from the feet to the head
    energy: float | None = None  # keV, of the photopeak
    margins: Margins = Margins()

    @property
    def live_rows(self) -> range:
        return range(self.rows)[self.margins.rows_within(self.rows)]

    @property
    def live_slices(self) -> slice:
        """Return the slices that hold a measured row, or all of them if none does."""
        seen = [set(rows) & set(self.live_rows) for rows in self.slices or ()]
        numbers = [number for number, rows in enumerate(seen) if rows]
        return slice(numbers[0], numbers[-1] + 1) if numbers else slice(None)

    @property
    def count(self) -> int:
        return len(self.slices) if self.slices else 1

    @property
    def has_adjacent_slices(self) -> bool:
        return bool((np.diff(np.ravel(self.slices or 0)) == 1).all())

    @property
    def length_unit(self) -> str:
        return "cm" if self.convention else "length"

    def affine(self, row: float = 0, step: float = 1) -> Array:
        """Map a slice, row and column to mm towards the patient's left, back and head, as (3, 4).

        The first slice lies at the scan's row `row`, and the others `step` rows apart.
        """
        pixel, along = 10 * self.grid.pixel, 10 * (self.row_height or self.grid.pixel)
        along *= 1 if self.feet_first else -1
        half = pixel * (self.grid.size - 1) / 2
        corner = np.add(self.position.axis if self.position else 0, (-half, -half, row * along))
        return np.column_stack([(0, 0, step * along), (0, pixel, 0), (pixel, 0, 0), corner])

    def as_fields(self) -> dict[str, Any]:
        fields = asdict(self)
        # Kept apart, so that a report's `acquisition` can be pasted into a config.
        return fields | {"pivot": fields["acquisition"].pop("pivot")}

    @staticmethod
    def from_fields(fields: dict[str, Any]) -> "Geometry":
        stored = fields["acquisition"] | {"pivot": fields["pivot"]}
        rays: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}
        slices = fields["slices"] and tuple(map(tuple, fields["slices"]))
        scanner = fields["rows"], fields["row_height"], fields["convention"]
        stated = fields["position"]
        return Geometry(
            Grid(**fields["grid"]),
            Acquisition(**rays),
            slices,
            *scanner,
            Position(tuple(stated["axis"]), stated["rule"]) if stated else None,
            fields["feet_first"],
            fields["energy"],
            Margins(**fields["margins"]),
        )


def spread_angles(count: int, arc: float, start: float, jitter: float) -> tuple[float, ...]:
    """Return even steps over the arc, each moved on by an irrational share of `jitter` steps."""
    index = np.arange(count)
    return tuple((start + (index + jitter * (index * _GOLDEN_FRACTION % 1)) * arc / count).tolist())


def covering_bins(grid: Grid, bin_width: float) -> int:
    """Return the fewest bins, one pixel wide, that cover the diagonal and hit pixel centres."""
    bins = math.ceil(grid.width * math.sqrt(2) / bin_width)
    return bins + (bins - grid.size) % 2
