"""Every config key, with its type, default and meaning."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from spectjoint import limits
from spectjoint.config.camera import CameraSettings, SimulatedScan
from spectjoint.config.fields import (
    AboveOne,
    Auto,
    AutoOrIterations,
    AutoOrPositive,
    File,
    Index,
    Iterations,
    NonNegative,
    Number,
    Ordinal,
    Positive,
    PositiveOrInfinite,
    Section,
    Share,
    Switch,
    Weight,
    by_form,
    expects,
    whole,
)

Metric = Literal[
    "label_accuracy",
    "object_accuracy",
    "dice",
    "attenuation_error",
    "source_error",
    "activity_ratio",
    "multibang_fraction",
    "correction_error",
    "lung_dice",
    "ct_source_error",
]
_Size = Annotated[int, Field(ge=4, le=limits.GRID_SIZE), whole(4, limits.GRID_SIZE)]
_Bins = Annotated[int, Field(ge=3, le=limits.BINS), whole(3, limits.BINS)]
_Degrees = Annotated[float, Field(ge=-1e6, le=1e6), expects("an angle in degrees")]
_Offset = Annotated[
    Auto | Annotated[float, Field(ge=-1e30, le=1e30)], expects("auto, or a finite number")
]
_Plain, _Mapping = Tag("<plain>"), Tag("<mapping>")


class GridSettings(Section):
    size: _Size | None = None
    """Pixels per side. Default: 200, or a scanner file's bins."""
    width: Positive | None = None
    """Side length; attenuation is per unit of it. Default: a scanner file's width in cm."""


class AngleSteps(Section):
    count: Annotated[int, Field(ge=1, le=limits.VIEWS), whole(1, limits.VIEWS)]
    """Number of views."""
    arc: _Degrees = 360
    """Degrees that the views span; negative turns clockwise."""
    start: _Degrees = 0
    """Angle of the first view."""
    jitter: Share | None = None
    """Irregularity, as a share of the step. Default: 0.1 for simulated data, else 0."""

    @field_validator("arc")
    @classmethod
    def _turns(cls, arc: float) -> float:
        if arc == 0:
            raise ValueError("found 0, which puts every view in one place. Give degrees, as 360")
        return arc


_AngleList = Annotated[tuple[_Degrees, ...], Field(min_length=1, max_length=limits.VIEWS)]
_Angles = Annotated[Annotated[_AngleList, _Plain] | Annotated[AngleSteps, _Mapping], by_form()]


class AcquisitionSettings(Section):
    angles: _Angles | None = None
    """Each view's detector direction in degrees: a list, or the keys of even steps."""
    bins: _Bins | None = None
    """Bins per view. Default: enough to cover the grid's diagonal."""
    bin_width: Positive | None = None
    """Default: one pixel."""
    offset: _Offset = 0.0
    """Centre-of-rotation shift, in units of length. auto finds it from data.file."""
    convention: Literal["spectjoint", "scikit-image", "matlab"] = "spectjoint"
    """Whose layout, angles and centre a plain data.file has: ours, or that tool's radon."""


class NoiseSettings(Section):
    model: Literal["gaussian", "poisson"] | None = None
    """The simulated noise, and the misfit. Default: poisson for a scanner file, else gaussian."""
    level: Share = 0.05
    """Simulated Gaussian σ over the root mean square of the clean data."""
    counts: Annotated[float, Field(ge=1, le=1e15), expects("a number from 1 to 1e15")] = 1e6
    """Simulated Poisson counts in the whole sinogram."""
    seed: Annotated[int, Field(ge=0, le=2**53), whole(0, 2**53)] = 0
    """Seed of the simulated noise."""


class PhantomParts(Section):
    attenuation: File
    """An image file, a shapes file or a shipped name."""
    source: File = "walnut"
    """The same. The default is that phantom's smooth source."""
    threshold: Number | None = None
    """Attenuation image: above this is the highest admissible value, the rest the lowest."""
    round: Switch = False
    """Attenuation image: move each pixel to the nearest admissible value."""
    fill: Annotated[float, Field(ge=0.1, le=1), expects("a number from 0.1 to 1")] = 1
    """Attenuation image: the share of the grid's width that it spans."""

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if self.round and self.threshold is not None:
            raise ValueError("found both threshold and round. Keep one")
        return self


_Phantom = Annotated[Annotated[File, _Plain] | Annotated[PhantomParts, _Mapping], by_form()]
_FineSize = Annotated[
    Literal["exact"] | Annotated[int, Field(ge=4, le=limits.SIMULATION_GRID_SIZE)],
    expects(f"exact, or a whole number from 4 to the limit of {limits.SIMULATION_GRID_SIZE:,}"),
]


class SimulateSettings(Section):
    phantom: _Phantom | None = None
    """A shipped name, a shapes file, or the keys of separate parts."""
    grid_size: _FineSize | None = None
    """Pixels per side for making the data, or exact. Default: 1.7 × grid.size."""
    source_scale: Positive = 1
    """Shrinks or grows a source made of shapes, about the centre."""
    scan: SimulatedScan | None = None
    """Make a whole scan, with the keys below. A phantom of solids implies it."""


class RowRange(Section):
    first: Index
    """First row."""
    last: Index
    """Last row, included."""


_RowList = Annotated[tuple[Index, ...], Field(min_length=1)]
_Rows = Annotated[Annotated[_RowList, _Plain] | Annotated[RowRange, _Mapping], by_form()]


class ScatterSettings(Section):
    method: Literal["auto", "dual", "triple"] = "auto"
    """auto models the scatter where it can; dual and triple estimate it from the windows."""
    lower: Ordinal | File | None = None
    """The window below the photopeak: its number or its own file. Default: the nearest."""
    upper: Ordinal | File | None = None
    """The window above the photopeak, likewise."""
    factor: NonNegative = 0.5
    """Dual: scatter in the photopeak per count in the lower window."""


_ScatterInput = Literal["auto", "none", "dual", "triple"] | ScatterSettings | None
_Scatter = Annotated[Annotated[Auto, _Plain] | Annotated[ScatterSettings, _Mapping], by_form()]
_Files = Annotated[
    File | Annotated[tuple[File, ...], Field(min_length=1, max_length=32)],
    expects("a file name (quote one that is all digits), or a list of up to 32"),
]


class DataSettings(Section):
    file: _Files | None = None
    """A sinogram, a scanner file, or a list of bed positions. Default: what simulate wrote."""
    variable: File | None = None
    """The array to take from an NPZ or MAT file that holds several."""
    transpose: Switch = False
    """The array is stored as (bins, views)."""
    slices: _Rows | None = None
    """The rows to reconstruct, from 0: a list, or the keys of a range. Default: all."""
    sum_rows: Ordinal = 1
    """Add this many neighbouring rows into each slice."""
    window: Ordinal | None = None
    """The photopeak's energy window, from 1. Default: the one that stands out."""
    scatter: _Scatter | None = "auto"
    """auto uses the windows that the file has. Else none, dual, triple, or the keys below."""
    sensitivity: Positive | None = None
    """The camera's counts per second per MBq, in air, for one head. Gives the activity."""
    frame_duration: Positive | None = None
    """Seconds for each view. Replaces the scanner file's."""
    start_angle: _Degrees | None = None
    """Replaces the scanner file's first start angle, in the file's own convention."""
    direction: Literal["cw", "ccw"] | None = None
    """Replaces the scanner file's direction of rotation."""
    reverse_bins: Switch = True
    """Scanner files store bins against θ⊥; false keeps the stored order."""
    mirror_maps: Annotated[Auto | bool, expects("auto, true or false", switch=True)] = "auto"
    """Mirror maps and truth left to right. auto: only STIR's images, beside a scanner file."""

    @field_validator("scatter", mode="before", json_schema_input_type=_ScatterInput)
    @classmethod
    def _short_scatter(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return {"none": None, "auto": "auto"}.get(value.lower(), {"method": value})

    @property
    def files(self) -> tuple[str, ...]:
        return (self.file,) if isinstance(self.file, str) else self.file or ()

    @field_validator("direction", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return {"cc": "ccw"}.get(value.lower(), value.lower()) if isinstance(value, str) else value


class Tolerances(Section):
    x: Positive = 1e-3
    """δ₁, on the change in x between ISTA or FISTA steps."""
    primal: Positive = 1e-3
    """δ₂, on the attenuation update's primal residual."""
    dual: Positive = 1e-3
    """δ₃, on its dual residual."""
    source: Positive = 1e-3
    """δ₄, on both residuals of the source update."""
    outer: Positive = 1e-3
    """δ₅, on the change in a and in f between outer iterations."""


_Tolerance = Annotated[Annotated[Positive, _Plain] | Annotated[Tolerances, _Mapping], by_form()]


class ReconstructSettings(Section):
    method: Literal["fast", "admm", "mlem"] = "fast"
    """The default joint method, the paper's algorithm, or the source alone."""
    alpha: Weight = "auto"
    """Multi-bang weight."""
    lambda_: Weight = Field("auto", alias="lambda")
    """TV weight on the attenuation."""
    eta: Weight = "auto"
    """TV weight on the source."""
    tolerance: _Tolerance = 1e-3
    """Stopping tolerance. For admm it sets all five, or holds the keys of each."""
    iterations: AutoOrIterations = "auto"
    """Cap on rounds (fast) or outer iterations (admm); passes over the data (mlem)."""
    source_prior: Literal["auto", "tv", "relative-tv", "smooth"] = "auto"
    """auto tries relative-tv and smooth, and keeps the better."""
    uncertainty: Switch = False
    """Repeat the run on resampled data, write the uncertainty map, and warn if it is high."""
    support: File | None = None
    """none, body, or a mask file. Default: body for joint recovery from a scanner file."""
    soft_tissue: AutoOrPositive = "auto"
    """Attenuation under the skin. auto: the lowest admissible value above 45% of the highest."""
    known_attenuation: File | None = None
    """A file, or simulated: solve for the source only."""
    known_source: File | None = None
    """A file, or simulated: solve for the attenuation only."""
    t: AutoOrPositive = "auto"
    """Upper bound on the ISTA or FISTA step."""
    beta: Positive = 0.1
    """First penalty parameter of each ADMM solve."""
    xi: PositiveOrInfinite = 50
    """Proximal weight; inf switches it off."""
    tau_up: AboveOne = 2
    """τ⁺, the factor by which β grows."""
    tau_down: AboveOne = 2
    """τ⁻, the factor by which β shrinks."""
    nu: AboveOne = 10
    """ν, the ratio of residuals at which β changes."""
    smoothing: AutoOrPositive = "auto"
    """c in the smoothed TV."""
    inner_solver: Literal["fista", "ista"] = "fista"
    """Solver of the x update."""
    inner_iterations: Iterations = 4
    """Cap on ISTA or FISTA steps in each x update."""
    admm_iterations: Iterations = 4
    """Cap on ADMM iterations in each attenuation update."""
    source_iterations: Iterations = 2
    """Cap on ADMM iterations in each source update."""
    initial_attenuation: NonNegative | File | None = None
    """A constant or a file. Default: the lowest admissible value."""
    stop_at_fraction: Share | None = None
    """Stop once this share of the pixels is admissible."""
    aids: Switch = True
    """false runs the algorithm as published."""
    subsets: AutoOrIterations = "auto"
    """Ordered subsets. auto: about eight views in each."""
    post_filter: NonNegative = 0.7
    """σ of the Gaussian filter on the result, in pixels."""

    @model_validator(mode="after")
    def _something_to_solve(self) -> Self:
        if self.known_source and self.known_attenuation:
            raise ValueError("found both known_source and known_attenuation. Remove one")
        if self.known_source and self.method == "mlem":
            raise ValueError("mlem solves for the source only. Remove known_source, or use fast")
        if isinstance(self.tolerance, Tolerances) and self.method == "fast":
            raise ValueError("separate tolerances belong to admm. Give tolerance as one number")
        return self


class Truth(Section):
    attenuation: File | None = None
    """Default: what simulate wrote."""
    source: File | None = None
    """Default: what simulate wrote."""


class Bound(Section):
    min: Number | None = None
    """Lowest value that passes."""
    max: Number | None = None
    """Highest value that passes."""

    @model_validator(mode="after")
    def _can_pass_and_fail(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("found no bound. Give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"found min {self.min} above max {self.max}. Swap them")
        return self


class EvaluateSettings(Section):
    truth: Truth = Truth()
    """The images to compare with."""
    require: dict[Metric, Bound] = Field(default_factory=dict)
    """Bounds on metrics; a miss gives exit status 1."""


class OutputSettings(Section):
    dicom: Switch = False
    """Also write source.dcm and attenuation.dcm, with the scan's patient and study."""
    figures: Switch = True
    """false leaves out summary.png and comparison.png."""


_Values = Annotated[tuple[NonNegative, ...], Field(min_length=2, max_length=limits.CLASSES)]


class ValueCount(Section):
    count: Annotated[int, Field(ge=2, le=5), expects("a whole number from 2 to 5")]
    """Estimate this many values from the data, with the lowest at 0."""


def _form(value: Any) -> str:
    if isinstance(value, dict | ValueCount):
        return "<mapping>"
    return "<word>" if value == "auto" else "<plain>"


_Admissible = Annotated[
    Annotated[_Values, _Plain] | Annotated[Auto, Tag("<word>")] | Annotated[ValueCount, _Mapping],
    Discriminator(_form),
]


class Config(Section):
    """A spectjoint config."""

    format_version: Annotated[Literal[1], expects("1, the only version this release reads")] = 1
    """Version of this file format."""
    grid: GridSettings = GridSettings()
    acquisition: AcquisitionSettings = AcquisitionSettings()
    camera: CameraSettings = CameraSettings()
    admissible: _Admissible | None = None
    """The values that the attenuation can take. A scan's default, auto, is air, lung and tissue."""
    noise: NoiseSettings = NoiseSettings()
    simulate: SimulateSettings = SimulateSettings()
    data: DataSettings = DataSettings()
    reconstruct: ReconstructSettings = ReconstructSettings.model_validate({})
    evaluate: EvaluateSettings = EvaluateSettings()
    output: OutputSettings = OutputSettings()
    sweep: dict[str, Any] = Field(default_factory=dict)
    """Dotted keys, each with a list of values or a range."""

    @model_validator(mode="before")
    @classmethod
    def _empty_sections(cls, tree: Any) -> Any:
        if not isinstance(tree, dict):
            return tree
        return {k: v for k, v in tree.items() if v is not None or k not in cls.model_fields}

    @field_validator("admissible")
    @classmethod
    def _sorted(cls, values: Any) -> Any:
        if not isinstance(values, tuple):
            return values
        if len(set(values)) < len(values):
            raise ValueError(
                f"found a repeated value in {list(values)}. List each once, with decimal points"
            )
        return tuple(sorted(values))

    @property
    def values(self) -> tuple[float, ...] | None:
        """The admissible values, where they are listed."""
        return self.admissible if isinstance(self.admissible, tuple) else None

    def as_tree(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True)

    def changed(self, section: str, **values: Any) -> "Config":
        """A copy with some keys of one section replaced."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=values)})
