"""The fields of report.json, which docs/outputs.md defines. Each step writes some of them."""

from typing import Any, TypedDict

from spectjoint.methods.result import Chosen, HistoryRow
from spectjoint.metrics import Metrics


class Verdict(TypedDict):
    """One requirement, with the value that met or missed it."""

    metric: str
    min: float | None
    max: float | None
    value: float | None
    met: bool
    missed_by: float


class FindingFields(TypedDict):
    """One finding, as it is stored."""

    code: str
    severity: str
    message: str
    facts: dict[str, Any]


class ModelFields(TypedDict):
    """The physics that a reconstruction modelled."""

    dimensions: int
    collimator: dict[str, Any] | None
    radii: tuple[float, ...] | None
    scatter: str
    camera_terms: dict[str, float]
    penetration: float | None
    head_gains: list[list[float]]
    peak_count_rate: float | None
    rotations: int
    frame_duration: float | None
    live: list[str]
    gates: int
    isotope: str | None
    decay_corrected: bool
    position: str


class MotionFields(TypedDict):
    """The patient's movement during a scan."""

    moved: bool
    corrected: bool
    shifts_mm: list[list[float]] | None


class AnatomyFields(TypedDict):
    """What a template put into the map."""

    part: str
    basis: str
    structures: list[str]
    tissue_density: float | None
    lung_density: float | None
    template: str


class EarlierCtFields(TypedDict):
    """How far an earlier CT was moved and bent to fit the scan."""

    shift_mm: list[float]
    turned_degrees: float
    bent_mm: float
    most_bent_mm: float
    uncovered: float


class VoiFields(TypedDict, total=False):
    """A volume's measurements, in the order of the columns of vois.csv."""

    name: str
    volume_ml: float
    mean: float
    max: float
    activity_mbq: float
    low_mbq: float
    high_mbq: float
    mean_bq_ml: float
    suv_mean: float
    suv_max: float
    recovered_mbq: float
    hours: float
    moved_mm: float
    findings: str  # their codes, with spaces between
    recovered_low_mbq: float
    recovered_high_mbq: float


class SegmentFields(TypedDict):
    """One segment of the heart, in the order of the columns of segments.csv."""

    segment: int
    name: str
    corrected: float | None
    uncorrected: float | None


class HeartFields(TypedDict):
    """The left ventricle's place, size and segments."""

    centre_mm: list[float]
    axis: list[float]
    base_mm: float
    apex_mm: float
    radius_mm: float
    wall_sigma_mm: float
    segments: list[SegmentFields]


class AgreementFields(TypedDict):
    """A cohort's agreement with its CTs, in percent."""

    scans: int
    bias: float
    limits: tuple[float, float] | None


class CurveFields(TypedDict):
    """A volume's exponential in one cycle, in the order of the columns of curves.csv."""

    cycle: int | None
    name: str
    points: int
    half_life_h: float | None
    integrated_mbq_h: float | None
    coefficient_h: float | None
    extrapolated_share: float | None
    findings: str


class PairFields(TypedDict):
    """A sheet's number, and those of its two scans."""

    pair: int
    stress: int
    rest: int


class Report(TypedDict, total=False):
    """A step's report.json."""

    # Every step's.
    format_version: int
    step: str
    versions: dict[str, str]
    config: dict[str, Any]
    geometry: dict[str, Any]
    inputs: dict[str, str]
    origin: list[str]
    seconds: float
    warnings: list[str]
    findings: list[FindingFields]
    paths_from: str | None
    multibang_fraction: float | None
    outputs: dict[str, str]
    report_sha256: str
    # Reconstruct's.
    method: str
    admissible: list[float]
    admissible_spread: tuple[float, ...] | None
    converged: bool | None  # these two are None for another program's result
    stop_reason: str | None
    stop_rule: str | None
    visible_fraction: float | None
    doubt: float | None
    weights: Chosen
    misfit_per_ray: float | None
    solid_body: dict[str, Any] | None
    model: ModelFields | None
    motion: MotionFields | None
    anatomy: AnatomyFields | None
    earlier_ct: EarlierCtFields | None
    activity_mbq: float | None
    history: list[HistoryRow]
    slices: list[dict[str, Any]] | None
    # Evaluate's.
    metrics: Metrics
    requirements: list[Verdict]
    passed: bool
    iterations: int | None
    alarms: int
    vois: list[VoiFields]
    heart: HeartFields | None
    # A sweep's. Its columns depend on the swept keys.
    runs: list[dict[str, Any]]
    best: int | None
    reused: int
    # A batch's, beside `reused` and `passed`.
    scans: list[dict[str, Any]]
    agreement: dict[str, AgreementFields]
    segment_error: dict[str, float] | None
    pairs: list[PairFields]
    curves: list[CurveFields]
    unsettled: int
