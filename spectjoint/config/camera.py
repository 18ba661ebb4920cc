"""The keys that describe a camera, real or simulated."""

from typing import Annotated, Any, Literal

from pydantic import Field, Tag, field_validator

from spectjoint import limits
from spectjoint.config.fields import Auto, Section, Share, Switch, by_form, expects, whole
from spectjoint.config.vois import Time

_Length = Annotated[float, Field(ge=1e-3, le=1e3), expects("a length in cm, from 0.001 to 1,000")]
_DeadTime = Annotated[float, Field(ge=0, le=1000), expects("a time in µs, from 0 to 1,000")]
_Energy = Annotated[float, Field(ge=40, le=700), expects("an energy in keV, from 40 to 700")]


class Holes(Section):
    """The dimensions of a collimator's holes."""

    hole_diameter: _Length
    """In cm."""
    hole_length: _Length
    """In cm."""


_Named = Annotated[Literal["auto", "none", "LEHR", "LEGP", "MEGP", "HEGP"], Tag("<plain>")]
_Radii = Annotated[tuple[_Length, ...], Field(min_length=1, max_length=limits.VIEWS)]


class CameraSettings(Section):
    """The camera that took a scan, where its file says nothing or is wrong."""

    collimator: Annotated[_Named | Annotated[Holes, Tag("<mapping>")], by_form()] = "auto"
    """auto takes the file's; none leaves blur out; LEHR, LEGP, MEGP, HEGP; or the keys below."""
    intrinsic_resolution: Annotated[float, Field(ge=0, le=2), expects("0 to 2 cm")] = 0.38
    """The detector's own blur, as FWHM in cm."""
    radius: Annotated[
        Auto | _Length | _Radii, expects("auto, a distance in cm, or a list with one for each view")
    ] = "auto"
    """From the axis to the collimator's face, in cm: a number, or one for each view."""
    penetration: Annotated[
        Auto | Annotated[float, Field(ge=0, le=5)], expects("auto, or a number from 0 to 5")
    ] = "auto"
    """Photons through or off the septa, for each through the holes. `calibrate` finds it."""
    dead_time: _DeadTime | None = None
    """In µs: paralysable, for one head's counts in all the file's windows."""

    @field_validator("collimator", mode="before")
    @classmethod
    def _makers_names(cls, value: Any) -> Any:
        from spectjoint.physics.collimator import collimator_class

        return collimator_class(value) or value.lower() if isinstance(value, str) else value


class Line(Section):
    """A further emission line of a simulated isotope."""

    energy: _Energy
    """In keV."""
    share: Annotated[float, Field(gt=0, le=100), expects("a number over 0, up to 100")] = 1.0
    """Its photons for each of the first photopeak's, as the camera counts them in air."""


_Shift = Annotated[float, Field(ge=-10, le=10), expects("a distance in cm, from -10 to 10")]
_Place = Annotated[float, Field(ge=-100, le=100), expects("a distance in cm, from -100 to 100")]
_Gain = Annotated[float, Field(ge=0.1, le=10), expects("a number from 0.1 to 10")]
_View = Annotated[int, Field(ge=1, le=limits.VIEWS), whole(1, limits.VIEWS)]


class Movement(Section):
    """A shift of the simulated body during its scan."""

    view: _View
    """The first view that shows it, from 0."""
    shift: tuple[_Shift, _Shift, _Shift]
    """In cm along the phantom's x, y and z."""
    views: _View = 1
    """How many views it takes: 1 is a jump, and more a drift."""


class Posture(Section):
    """How a phantom of solids lies in the camera."""

    shift: tuple[_Shift, _Shift, _Shift] = (0, 0, 0)
    """In cm along the phantom's x, y and z."""
    turn: Annotated[float, Field(ge=-180, le=180), expects("degrees, from -180 to 180")] = 0
    """In degrees about z, as a solid's angle is."""


class SimulatedScan(Section):
    """The camera, the acquisition and the flaws of a simulated whole scan."""

    rows: Annotated[int, Field(ge=1, le=1024), whole(1, 1024)] | None = None
    """Detector rows, each as high as a bin is wide. Default: half the bins, or a volume's."""
    windows: Annotated[tuple[tuple[_Energy, _Energy], ...], Field(min_length=1, max_length=4)] = (
        (126.5, 154.5),
        (105.0, 126.0),
    )
    """Each energy window's limits in keV, the photopeak first."""
    energy_resolution: Annotated[float, Field(ge=0.01, le=0.3), expects("0.01 to 0.3")] = 0.095
    """FWHM over the energy, at 140 keV."""
    penetration: Share = 0
    """Photons that pass through the septa, as a share of those through the holes."""
    collimator_scatter: Share = 0
    """Photons that scatter in the septa, likewise."""
    backscatter: Share = 0
    """Photons that come back from behind the crystal, likewise."""
    down_scatter: Share = 0
    """Photons of a higher line, likewise."""
    heads: Annotated[tuple[_Gain, ...], Field(min_length=1, max_length=4)] = (1.0,)
    """Each head's gain. The heads turn together, and each takes an equal run of the views."""
    flood: Annotated[float, Field(ge=0, le=0.1), expects("0 to 0.1")] = 0
    """The heads' smooth unevenness, as a standard deviation. Side windows have three times this."""
    dead_tube: tuple[_Place, _Place] | None = None
    """A cold patch on the last head: in cm from its middle, along the rows and the bins."""
    background: Share = 0
    """The room's even counts in each window, as a share of the photopeak's mean."""
    dead_time: _DeadTime = 0
    """In µs, as for camera.dead_time."""
    continuous: Switch = False
    """The heads sweep through each view, whose middle lies at its angle."""
    rotations: Annotated[tuple[_Gain, ...], Field(min_length=1, max_length=16)] = (1.0,)
    """The tracer's relative strength in each rotation. The truth is their mean."""
    blank_views: Annotated[int, Field(ge=0, le=limits.VIEWS), whole(0, limits.VIEWS)] = 0
    """How many of each head's last views an aborted scan leaves blank."""
    overflow: Literal["refuse", "wrap", "clip"] = "refuse"
    """What happens to counts over 65,535 in a pixel."""
    other_lines: Annotated[tuple[Line, ...], Field(max_length=3)] = ()
    """The isotope's lines beside the first photopeak's, each with the keys below."""
    movements: Annotated[tuple[Movement, ...], Field(max_length=100)] = ()
    """The body's movements, each with the keys below. The truth is where it lay at first."""
    posture: Posture | None = None
    """How a phantom of solids lies, with the keys below."""
    began: Time | None = None
    """The date and the time that the file states, as in 2026-03-02T09:15."""
    state: Literal["stress", "rest"] | None = None
    """The patient's state that the file gives, by which `batch` pairs a heart's scans."""
    ct: Switch = False
    """Also write the true map as a CT series, in ct-0001.dcm and on, and the solids' labels."""

    @field_validator("windows")
    @classmethod
    def _ordered(cls, windows: tuple[tuple[float, float], ...]) -> Any:
        if any(high < low + 1 for low, high in windows):
            raise ValueError(
                f"found {list(map(list, windows))}. Give each as [lower, upper] in keV"
            )
        return windows
