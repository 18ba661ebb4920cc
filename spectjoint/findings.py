"""What a run has to say about its input and its result. docs/findings.md lists the codes."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any, LiteralString

from spectjoint.messages import Message, Naming, by_name


class Severity(StrEnum):
    """The severities stand from the gravest to the mildest."""

    ALARM = auto()  # its message says "Do not trust"
    WARNING = auto()
    NOTE = auto()


class Code(StrEnum):
    """What a finding is about. Scripts select by these names, so they never change."""

    # The config.
    UNUSED_KEY = auto()
    RADIANS = auto()
    NARROW_BINS = auto()
    ROWS_LEFT_OUT = auto()
    SAME_GRID = auto()
    PHANTOM_NOT_ADMISSIBLE = auto()
    SETTINGS_CHANGED = auto()
    INPUT_NOT_CHECKED = auto()
    # A scanner's files.
    FILE_LEFT_OUT = auto()
    SEVERAL_STUDIES = auto()
    NO_ANGLES = auto()
    ANGLES_ASSUMED = auto()
    ANGLES_REPLACED = auto()
    CONTINUOUS_ROTATION = auto()
    ORIENTATION = auto()
    POSITION_ASSUMED = auto()
    NO_POSITION = auto()
    OFFSET = auto()
    FIELD_NOT_APPLIED = auto()
    FIELD_NOT_COPIED = auto()
    LOSSY = auto()
    NO_ORBIT = auto()
    COLLIMATOR_ASSUMED = auto()
    ALREADY_CORRECTED = auto()
    DECAY = auto()
    TIME_ASSUMED = auto()
    SCATTER_WINDOW = auto()
    ONE_PHOTOPEAK = auto()
    WINDOW_OUTSIDE_MODEL = auto()
    DOWN_SCATTER = auto()
    PENETRATION = auto()
    SLICE_BY_SLICE = auto()
    # The counts.
    BLANK_VIEWS = auto()
    DEAD_BINS = auto()
    DEAD_PATCH = auto()
    UNEQUAL_HEADS = auto()
    COUNT_RATE = auto()
    TRACER_CHANGES = auto()
    OVERFLOW_REPAIRED = auto()
    OVERFLOW = auto()
    TRUNCATED = auto()
    GEOMETRY = auto()
    UNITS = auto()
    ONLY_NOISE = auto()
    MOTION = auto()
    # Maps, masks, label images and CTs.
    IMAGE_PLACED = auto()
    IMAGE_TOO_SHORT = auto()
    MAP_MISALIGNED = auto()
    CT_SLICES = auto()
    CT_UNIT = auto()
    CT_CUT_OFF = auto()
    CT_CONTRAST = auto()
    CT_VOLTAGE = auto()
    CT_PASSED_OVER = auto()
    CT_OTHER_PATIENT = auto()
    CT_MISFIT = auto()
    CT_TOO_SHORT = auto()
    # The result.
    UNCORRECTED = auto()
    POOR_FIT = auto()
    FIT_BELOW_NOISE = auto()
    WIDE_OUTLINE = auto()
    ACTIVITY_OUTSIDE_GRID = auto()
    ABSURD_MAP = auto()
    STUCK_TERMS = auto()
    COLLAPSED = auto()
    RESTARTED = auto()
    UNSTABLE = auto()
    WRONG_VALUES = auto()
    LOOSE_VALUES = auto()
    LUNGS_UNSURE = auto()
    SOLID_BODY = auto()
    COLD_INSERT = auto()
    UNSEEN_BOUNDARIES = auto()
    NOT_UNIQUE = auto()
    ITERATION_CAP = auto()
    UNEVEN_SLICES = auto()
    # Volumes of interest, SUV and calibration.
    VOI_OUTSIDE = auto()
    VOI_EMPTY = auto()
    VOI_ABSENT = auto()
    VOI_THICKNESS = auto()
    VOI_LAYERS = auto()
    VOIS_NOT_USED = auto()
    VOIS_NOT_CARRIED = auto()
    VOI_NOT_SETTLED = auto()
    NO_HEART = auto()
    HEART_DOUBTFUL = auto()
    HEART_NEIGHBOUR = auto()
    NO_PAIR = auto()
    NO_SHORT_AXIS = auto()
    NO_RECOVERY = auto()
    NO_HOURS = auto()
    NO_ACTIVITY = auto()
    NO_INTERVALS = auto()
    NO_SUV = auto()
    SUV_POSSIBLE = auto()
    DOSE = auto()
    WEIGHT = auto()
    OTHER_INJECTION = auto()
    PHANTOM_CUT_OFF = auto()
    CALIBRATION_TIME = auto()
    # Sweeps, batches and stored results.
    SEE_ROWS = auto()
    NOT_PAIRED = auto()
    NO_CURVE = auto()
    NO_COEFFICIENT = auto()
    CURVE_NOT_RECOVERED = auto()
    CURVE_MISFIT = auto()
    CURVE_EXTRAPOLATED = auto()
    HALF_LIFE_CAPPED = auto()
    RESULTS_KEPT = auto()
    RESULTS_REMOVED = auto()
    EARLIER_WARNING = auto()
    EARLIER_ALARM = auto()

    @property
    def severity(self) -> Severity:
        if self in _ALARMS:
            return Severity.ALARM
        return Severity.NOTE if self in _NOTES else Severity.WARNING


_ALARMS = {
    *(Code.WINDOW_OUTSIDE_MODEL, Code.DOWN_SCATTER, Code.ABSURD_MAP, Code.STUCK_TERMS),
    *(Code.COLLAPSED, Code.UNSTABLE, Code.WRONG_VALUES, Code.PHANTOM_CUT_OFF, Code.EARLIER_ALARM),
    Code.OVERFLOW,
}
_NOTES = {
    *(Code.ROWS_LEFT_OUT, Code.ANGLES_REPLACED, Code.FIELD_NOT_COPIED, Code.CT_UNIT),
    *(Code.CT_PASSED_OVER, Code.RESTARTED, Code.UNEVEN_SLICES, Code.NO_ACTIVITY),
    *(Code.NO_INTERVALS, Code.SUV_POSSIBLE, Code.RESULTS_KEPT, Code.VOI_ABSENT),
    Code.NO_COEFFICIENT,
    *(Code.NO_PAIR, Code.NO_RECOVERY, Code.NO_HOURS, Code.RESULTS_REMOVED),
}
# Warnings that a sound scan can draw, since they only state an assumption or point to others.
# They are ranked by how much they can change the activities, from most to least.
_ROUTINE = (
    *(Code.SCATTER_WINDOW, Code.LUNGS_UNSURE, Code.SLICE_BY_SLICE, Code.NO_ORBIT, Code.DECAY),
    *(Code.COLLIMATOR_ASSUMED, Code.CT_VOLTAGE, Code.CONTINUOUS_ROTATION, Code.SAME_GRID),
    *(Code.INPUT_NOT_CHECKED, Code.SEE_ROWS, Code.VOI_LAYERS, Code.UNUSED_KEY),
    *(Code.NO_POSITION, Code.POSITION_ASSUMED),
)


@dataclass(init=False)
class Finding(Message):
    """A message about a run, with a code that gives its severity."""

    code: Code

    def __init__(self, code: Code, template: LiteralString, /, **facts: Any) -> None:
        super().__init__(template, **facts)
        self.code = code

    @property
    def severity(self) -> Severity:
        return self.code.severity

    def as_fields(self, naming: Naming) -> dict[str, Any]:
        """Return the finding's entry in a report."""
        return {
            "code": self.code.value,
            "severity": self.severity.value,
            "message": self.text(naming),
            "facts": self.shown_facts(naming),
        }

    @staticmethod
    def from_fields(fields: dict[str, Any]) -> "Finding":
        """Return the finding that a report holds, in the words that it has there."""
        template = fields["message"].replace("{", "{{").replace("}", "}}")
        return Finding(Code(fields["code"]), template, **fields["facts"])


def distinct(findings: Iterable[Finding], naming: Naming = by_name) -> list[Finding]:
    """Return the first of each set that a reader with this naming could not tell apart."""
    first: dict[str, Finding] = {}
    for finding in findings:
        first.setdefault(finding.text(naming), finding)
    return list(first.values())


def gravest_first(findings: Iterable[Finding]) -> list[Finding]:
    """Sort by severity, with routine warnings after the others. Equals keep their order."""

    def rank(finding: Finding) -> tuple[int, int]:
        routine = _ROUTINE.index(finding.code) if finding.code in _ROUTINE else -1
        return list(Severity).index(finding.severity), routine

    return sorted(findings, key=rank)


def count_alarms(findings: Iterable[Finding]) -> int:
    """Count the findings that say not to trust a result."""
    return sum(1 for finding in findings if finding.severity == Severity.ALARM)
