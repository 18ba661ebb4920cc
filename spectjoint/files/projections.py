"""A scanner's projections, whatever the format that they came in."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array, Mask
from spectjoint.errors import bad_file
from spectjoint.files.vendors import Vendor
from spectjoint.findings import Code, Finding
from spectjoint.physics.clock import Moment
from spectjoint.physics.geometry import Position
from spectjoint.physics.isotopes import Isotope
from spectjoint.physics.scatter.response import Limits


@dataclass(frozen=True)
class EnergyWindow:
    """The energies that one window of a scan counts."""

    ranges: tuple[Limits, ...] = ()  # that it sums, in keV; none where the file does not say
    name: str = ""
    origin: tuple[Path, int] | None = None  # a DICOM file, and the window's item in it

    @property
    def limits(self) -> Limits | None:
        """Return the limits of the window's first range."""
        return self.ranges[0] if self.ranges else None

    def __str__(self) -> str:
        listed = " and ".join(f"{lower:g} to {upper:g}" for lower, upper in self.ranges)
        return f"{listed} keV" if listed else "limits not stated"


@dataclass(frozen=True)
class Timing:
    """When each view was taken, and for how long."""

    durations: Array | None = None  # seconds, for each view
    starts: Array | None = None  # seconds since the first view began
    clock: Moment | None = None  # when the first view began
    delays: Array | None = None  # seconds from then until each view's file began, if files differ
    decays: bool = True  # false for counts that are corrected already, or simulated without decay
    loses_counts: bool = True  # to dead time; false likewise


@dataclass(frozen=True)
class Mirroring:
    """ImageOrientationPatient runs some heads' bins against what their StartAngle implies.

    Either those views are stored mirrored, or one of the two fields is wrong by half a turn.
    """

    views: Mask
    likely: bool  # to be believed, where the counts cannot tell
    turns_otherwise: bool  # if they are not mirrored, StartAngle is the gantry's, and is wrong


@dataclass(frozen=True)
class ProjectionSet:
    """A scan's counts and geometry. Nothing about the patient is ever kept."""

    path: Path
    convention: str  # DICOM, STIR, SIMIND, GATE, MedCon or MetaImage
    counts: Array  # (windows, views, rows, bins), each view as the camera sees the patient
    windows: tuple[EnergyWindow, ...]
    heads: int
    starts: Array  # for each view: its head's start angle, in the file's convention
    turns: Array  # for each view: degrees turned since then, positive anticlockwise
    bin_width: float  # cm
    row_height: float  # cm
    parts: tuple[Path, ...] = ()  # other files that were read
    findings: tuple[Finding, ...] = ()
    live: Mask | None = None  # (views, rows, bins): the pixels on the crystal, if not all are
    radii: Array | None = None  # cm from the axis to the collimator, for each view
    widest_radii: Array | None = None  # the greatest of those, where beds differ
    vendor: Vendor | None = None
    collimator: str = ""  # its name
    holes: tuple[float, float] | None = None  # their diameter and length in cm
    timing: Timing = Timing()
    isotopes: tuple[Isotope, ...] = ()
    count_rate: float | None = None  # a head's highest, per second, in all the windows
    loss_factors: Array | None = None  # by which each view was corrected for dead time
    places: Array | None = None  # (views, 2): the numbers of each one's rotation and head
    rotations: int = 1  # over the same angles, that were joined
    gates: int = 1  # that were summed
    gate_shares: Array | None = None  # (gates, windows, views, rows, bins): of each count
    body_part: str | None = None  # chest, abdomen, pelvis or head
    position: Position | None = None
    feet_first: bool = False  # the rows run from the feet to the head
    frame_of_reference: str | None = None
    study: str = ""  # a digest, by which files of one patient and study are told from others
    patient: str = ""  # a digest of the patient alone, if the file names one
    instance: str = ""  # a digest of the UID that a DICOM object keeps when it is copied
    study_time: Moment | None = None  # Interfile's, which tells scans apart but starts none
    corrected: tuple[str, ...] = ()  # ATTN and SCAT, where the counts already are
    # What the file states in a way that writers disagree on, so that the counts must decide:
    offset: tuple[str, float] | None = None  # a field that moves the axis, and by how many cm
    mirroring: Mirroring | None = None

    @property
    def direction(self) -> str:
        moving = self.turns[self.turns != 0]
        return "cw" if len(moving) and moving[0] < 0 else "ccw"

    def angles(self, start: float | None = None, direction: str | None = None) -> tuple[float, ...]:
        """Return ω of each view. A new `start` moves all the heads together."""
        starts = self.starts if start is None else self.starts - self.starts[0] + start
        turns = self.turns if direction in (None, self.direction) else -self.turns
        if self.convention == "GATE":  # further heads count along the rotation
            along = -1 if (direction or self.direction) == "cw" else 1
            starts = starts[0] + along * (starts - starts[0])
        zero = 90 - starts if self.convention in ("SIMIND", "MedCon") else starts - 90
        return tuple(np.round((zero + turns) % 360, 9).tolist())

    def rearranged(self, change: Callable[[Array], Array]) -> "ProjectionSet":
        """Return a copy whose counts, and each gate's shares of them, are moved alike."""
        shares = None if self.gate_shares is None else np.stack(list(map(change, self.gate_shares)))
        return replace(self, counts=change(self.counts), gate_shares=shares)

    def at_views(self, views: Array) -> "ProjectionSet":
        def chosen(values: Array | None) -> Array | None:
            return None if values is None else values[views]

        timing, mirroring = self.timing, self.mirroring
        return replace(
            self.rearranged(lambda counts: counts[:, views]),
            starts=self.starts[views],
            turns=self.turns[views],
            live=chosen(self.live),
            radii=chosen(self.radii),
            widest_radii=chosen(self.widest_radii),
            places=chosen(self.places),
            loss_factors=chosen(self.loss_factors),
            timing=replace(
                timing,
                durations=chosen(timing.durations),
                starts=chosen(timing.starts),
                delays=chosen(timing.delays),
            ),
            mirroring=mirroring and replace(mirroring, views=mirroring.views[views]),
        )

    def with_findings(self, *findings: Finding) -> "ProjectionSet":
        return replace(self, findings=(*self.findings, *findings))

    def signature(self) -> str:
        """Return a digest that every copy of its file shares, however that is encoded."""
        times = self.timing.clock, self.study_time
        windows = [window.ranges for window in self.windows]
        stated = self.study, self.instance, times, windows, self.angles(), self.position
        return hashlib.sha256(repr(stated).encode() + self.counts.tobytes()).hexdigest()

    def view_starts(self, duration: float) -> Array:
        """Return the seconds until each view begins, if all have one duration."""
        views = np.arange(len(self.turns))
        heads = views * self.heads // len(views) if self.places is None else self.places[:, 1]
        starts = starts_in_turn(np.full(len(views), duration), heads)
        return starts if self.timing.delays is None else starts + self.timing.delays

    def views_by_head(self) -> list[Array]:
        """Return the indices of each head's views.

        A further rotation of a head counts as another head.
        """
        return [np.flatnonzero(self.starts == start) for start in dict.fromkeys(self.starts)]

    def measured_views_by_head(self) -> list[Array]:
        """Return the indices of each head's views that are not blank.

        Rotations that repeat angles are one head's. Others may be heads that were merged.
        """
        heads = self.views_by_head()
        if self.places is not None and len(set(np.round(self.angles()) % 360)) < len(self.turns):
            _, head = self.places.T
            heads = [np.flatnonzero(head == number) for number in np.unique(head)]
        if self.live is not None:
            heads = [views[self.live[views].any(axis=(1, 2))] for views in heads]
        return [views for views in heads if len(views)]


def starts_in_turn(durations: Array, heads: Array) -> Array:
    """Return when each view begins: heads turn together, and each takes its views in order.

    `heads` holds each view's head. Moving takes no time.
    """
    starts = np.zeros(len(durations))
    for head in np.unique(heads):
        own = durations[heads == head]
        starts[heads == head] = np.cumsum(own) - own
    return starts


def about_sweep(path: Path) -> Finding:
    """Return the finding that says where the views of a continuous rotation are put."""
    return Finding(
        Code.CONTINUOUS_ROTATION,
        "{scan} was acquired in continuous rotation. The first view is assumed to begin at the "
        "start angle, and each view is put at the middle of its sweep. If the header means the "
        "middle already, the images are turned by half a step, which data.start_angle corrects. "
        "Activities are not affected.",
        scan=path,
    )


def check_gates(count: int, path: Path) -> None:
    """Refuse a scan with more gates than the limit."""
    if count > limits.GATES:
        found = f"has {count:,} gates, over the limit of {limits.GATES}"
        raise bad_file(path, f"{found}. Export it with fewer, or with their sum.")


def shares_of(gates: Array) -> Array | None:
    """Return each gate's share of the counts, with the gates along the first axis.

    It is None for a scan that is not gated.
    """
    if len(gates) == 1:
        return None
    total = gates.sum(axis=0, dtype=float)
    return np.divide(gates, total, out=np.zeros(gates.shape, np.float32), where=total > 0)
