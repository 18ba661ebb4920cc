"""Every config key, with its type, default and meaning."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from spectjoint import limits
from spectjoint.config.camera import CameraSettings, SimulatedScan
from spectjoint.config.fields import (
    AS_MAPPING,
    AS_PLAIN,
    Auto,
    AutoOrSwitch,
    File,
    Index,
    NonNegative,
    Number,
    Ordinal,
    Positive,
    Section,
    Share,
    Switch,
    by_form,
    expects,
    whole,
)
from spectjoint.config.heart import Heart
from spectjoint.config.reconstruct import ReconstructSettings
from spectjoint.config.vois import DrawnOn, SuvSettings, VoiChoice, VoiNames, Vois
from spectjoint.physics.isotopes import ISOTOPES, by_name
from spectjoint.text import brief

Metric = Literal[
    "label_accuracy",
    "object_accuracy",
    "dice",
    "attenuation_error",
    "source_error",
    "activity_ratio",
    "multibang_fraction",
    "correction_error",
    "uniform_correction_error",
    "lung_dice",
    "uniform_lung_dice",
    "ct_source_error",
    "uniform_ct_source_error",
    "ct_activity_ratio",
    "uniform_ct_activity_ratio",
    "ct_hot_ratio",
    "uniform_ct_hot_ratio",
    "ct_segment_error",
    "uniform_ct_segment_error",
    # These need no truth.
    "alarms",
    "converged",
    "doubt",
    "iterations",
    "misfit_per_ray",
]
_Size = Annotated[int, Field(ge=4, le=limits.GRID_SIZE), whole(4, limits.GRID_SIZE)]
_Bins = Annotated[int, Field(ge=3, le=limits.BINS), whole(3, limits.BINS)]
_Degrees = Annotated[float, Field(ge=-1e6, le=1e6), expects("an angle in degrees")]
_Offset = Annotated[
    Auto | Annotated[float, Field(ge=-1e30, le=1e30)], expects("auto, or a finite number")
]


class GridSettings(Section):
    """The square grid of the result."""

    size: _Size | None = None
    """Pixels per side. Default: 200, or a scanner file's bins."""
    width: Positive | None = None
    """Side length; attenuation is per unit of it. Default: a scanner file's width in cm."""


class AngleSteps(Section):
    """Views in even steps."""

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
_Angles = Annotated[Annotated[_AngleList, AS_PLAIN] | Annotated[AngleSteps, AS_MAPPING], by_form()]


class AcquisitionSettings(Section):
    """The views and the bins of the projections."""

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
    """The noise that is simulated, and that the misfit assumes."""

    model: Literal["gaussian", "poisson"] | None = None
    """The simulated noise, and the misfit. Default: poisson for a scanner file, else gaussian."""
    level: Share = 0.05
    """Simulated Gaussian σ over the root mean square of the clean data."""
    counts: Annotated[float, Field(ge=1, le=1e15), expects("a number from 1 to 1e15")] = 1e6
    """Simulated Poisson counts in the whole sinogram."""
    seed: Annotated[int, Field(ge=0, le=2**53), whole(0, 2**53)] = 0
    """Seed of the simulated noise."""


class PhantomParts(Section):
    """A phantom whose attenuation and source come from separate files."""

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


_Phantom = Annotated[Annotated[File, AS_PLAIN] | Annotated[PhantomParts, AS_MAPPING], by_form()]
_FineSize = Annotated[
    Literal["exact"] | Annotated[int, Field(ge=4, le=limits.SIMULATION_GRID_SIZE)],
    expects(f"exact, or a whole number from 4 to the limit of {limits.SIMULATION_GRID_SIZE:,}"),
]


class SimulateSettings(Section):
    """The phantom that is projected."""

    phantom: _Phantom | None = None
    """A shipped name, a shapes file, or the keys of separate parts."""
    grid_size: _FineSize | None = None
    """Pixels per side for making the data, or exact. Default: 1.7 × grid.size."""
    source_scale: Positive = 1
    """Shrinks or grows a source made of shapes, about the centre."""
    scan: SimulatedScan | None = None
    """Make a whole scan, with the keys below. A phantom of solids implies it."""


class RowRange(Section):
    """A run of detector rows, counted from 0."""

    first: Index
    """First row."""
    last: Index
    """Last row, included."""


_RowList = Annotated[tuple[Index, ...], Field(min_length=1)]
_Rows = Annotated[Annotated[_RowList, AS_PLAIN] | Annotated[RowRange, AS_MAPPING], by_form()]


class ScatterSettings(Section):
    """The windows beside the photopeak, and how scatter is found from them."""

    method: Literal["auto", "dual", "triple"] = "auto"
    """auto models the scatter where it can; dual and triple estimate it from the windows."""
    lower: Ordinal | File | None = None
    """The window below the photopeak: its number or its own file. Default: the nearest."""
    upper: Ordinal | File | None = None
    """The window above the photopeak, likewise."""
    factor: NonNegative = 0.5
    """Dual: scatter in the photopeak per count in the lower window."""


_ScatterInput = Literal["auto", "none", "dual", "triple"] | ScatterSettings | None
_Scatter = Annotated[Annotated[Auto, AS_PLAIN] | Annotated[ScatterSettings, AS_MAPPING], by_form()]
_Files = Annotated[
    File | Annotated[tuple[File, ...], Field(min_length=1, max_length=32)],
    expects("a file name (quote one that is all digits), or a list of up to 32"),
]


_Windows = Annotated[
    Ordinal | Annotated[tuple[Ordinal, ...], Field(min_length=1, max_length=4)],
    expects("a window's number, from 1, or a list of up to 4"),
]


class DataSettings(Section):
    """The measured projections, and how their file is read."""

    file: _Files | None = None
    """A sinogram, a scan's file or files, or its folder. Default: what simulate wrote."""
    scan: Ordinal | None = None
    """Which scan of a folder or DICOMDIR, from 1, as inspect lists them."""
    variable: File | None = None
    """The array to take from an NPZ or MAT file that holds several."""
    transpose: Switch = False
    """The array is stored as (bins, views)."""
    slices: _Rows | None = None
    """The rows to reconstruct, from 0: a list, or the keys of a range. Default: all."""
    sum_rows: Ordinal = 1
    """Add this many neighbouring rows into each slice."""
    window: _Windows | None = None
    """The photopeak's window, from 1, or a list of one isotope's. Default: those that stand out."""
    scatter: _Scatter | None = "auto"
    """auto uses the windows that the file has. Else none, dual, triple, or the keys below."""
    gates: Literal["sum", "each"] = "sum"
    """sum adds a gated scan's gates up. each also gives every gate a source of its own."""
    motion: Literal["auto", "none"] = "auto"
    """auto finds the patient's movement and undoes it; none only reports it."""
    isotope: Annotated[str, expects("auto, none, or a name such as Tc-99m")] = "auto"
    """Replaces the file's isotope, as in Tc-99m. none leaves decay uncorrected."""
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
    mirror_maps: AutoOrSwitch = "auto"
    """Mirror maps and truth left to right. auto: only STIR's images, beside a scanner file."""

    @field_validator("scatter", mode="before", json_schema_input_type=_ScatterInput)
    @classmethod
    def _short_scatter(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return {"none": None, "auto": "auto"}.get(value.lower(), {"method": value})

    @field_validator("isotope")
    @classmethod
    def _known_isotope(cls, name: str) -> str:
        if name.lower() in ("auto", "none"):
            return name.lower()
        if (isotope := by_name(name)) is None:
            known = ", ".join(isotope.name for isotope in ISOTOPES)
            raise ValueError(f"found {brief(name)}, expected auto, none or one of {known}")
        return isotope.name

    @property
    def files(self) -> tuple[str, ...]:
        return (self.file,) if isinstance(self.file, str) else self.file or ()

    @field_validator("direction", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return {"cc": "ccw"}.get(value.lower(), value.lower()) if isinstance(value, str) else value


class Truth(Section):
    """The true images that a result is compared with."""

    attenuation: File | None = None
    """Default: what simulate wrote."""
    source: File | None = None
    """Default: what simulate wrote."""


class OtherResult(Section):
    """Another program's images, which are scored in place of a reconstruction."""

    attenuation: File | None = None
    """Its attenuation map, per unit of length."""
    source: File | None = None
    """Its source, in the data's unit per unit of length."""


class Bound(Section):
    """The limits that a metric must keep."""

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
    """What is measured on a result, and what is required of it."""

    truth: Truth = Truth()
    """The images to compare with."""
    result: OtherResult | None = None
    """Another program's images, one or both, which are scored in place of a reconstruction."""
    require: dict[Metric, Bound] = Field(default_factory=dict)
    """Bounds on metrics, or on how the run went, such as iterations; a miss gives exit status 1."""
    vois: Vois | None = None
    """A label image, a folder of masks, an RTSTRUCT or SEG or its folder, or spheres as below."""
    vois_drawn_on: DrawnOn = "auto"
    """The image that the volumes were drawn on: earlier_ct or scan. auto goes by their grid."""
    voi_names: VoiNames = Field(default_factory=dict)
    """Names for labels, or new names for ROIs, as in {1: liver, 2: spleen}."""
    voi_only: VoiChoice | None = None
    """The volumes to measure, by name or label. Default: all."""
    suv: SuvSettings = SuvSettings()
    heart: Heart = None
    """auto finds the left ventricle, and the keys below replace what it finds. Default: off."""

    @property
    def other_images(self) -> dict[str, str]:
        """Return the files of another program's result, by role. Empty means our own result."""
        return self.result.model_dump(exclude_none=True) if self.result else {}


class OutputSettings(Section):
    """The optional files of a result."""

    dicom: Switch = False
    """Also write source.dcm and attenuation.dcm, with the scan's patient and study."""
    figures: Switch = True
    """false leaves out summary.png and comparison.png."""
    viewer: AutoOrSwitch = "auto"
    """Write viewer.html for a scan. auto: wherever figures are."""
    pair: AutoOrSwitch = "auto"
    """Also write a corrected and an uncorrected source by OSEM. auto: with evaluate.heart."""


_Values = Annotated[tuple[NonNegative, ...], Field(min_length=2, max_length=limits.CLASSES)]


class ValueCount(Section):
    """Admissible values that are estimated from the data."""

    count: Annotated[int, Field(ge=2, le=5), expects("a whole number from 2 to 5")]
    """Estimate this many values from the data, with the lowest at 0."""


def _form(value: Any) -> str:
    if isinstance(value, dict | ValueCount):
        return "<mapping>"
    return "<word>" if value == "auto" else "<plain>"


_Admissible = Annotated[
    Annotated[_Values, AS_PLAIN]
    | Annotated[Auto, Tag("<word>")]
    | Annotated[ValueCount, AS_MAPPING],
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
        """Return the admissible values, where they are listed."""
        return self.admissible if isinstance(self.admissible, tuple) else None

    def as_tree(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True)

    def changed(self, section: str, **values: Any) -> "Config":
        """Return a copy with some keys of one section replaced."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=values)})
