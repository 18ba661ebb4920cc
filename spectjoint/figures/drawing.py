"""Figures for people. They are drawn without pyplot, and so need no screen."""

import contextlib
import io
import logging
import textwrap
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.findings import Finding, Severity, distinct, gravest_first
from spectjoint.messages import by_role

_DPI = 130
_CELL = 3.9, 3.35  # inches for a panel with its labels and colour bar
_HEADING, _LINE = 0.4, 0.2  # inches; the second for each line of warnings
_LETTERS, _MOST_LINES = 12, 12  # to the inch; and of warnings
_COLOURS = {Severity.ALARM: "#c00000", Severity.WARNING: "#a33000", Severity.NOTE: "#666666"}
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    # A user's text stays text, dollar signs and all.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
}
SIDE_COLOUR = "#19b5b5"
_BOXED = {
    "ha": "center",
    "va": "center",
    "size": 8,
    "bbox": {"facecolor": "white", "lw": 0, "pad": 1},
}
_drawing = threading.Lock()  # matplotlib's settings are global


@dataclass(frozen=True)
class Picture:
    """A panel that shows an image."""

    values: Array
    title: str
    unit: str = ""
    colours: str | Sequence[str] = "viridis"
    limits: tuple[float, float] | None = None
    classes: Sequence[str] = ()  # names for the values 0, 1, …
    extent: tuple[float, float, float, float] | None = None
    axis_labels: tuple[str, str] = ("", "")
    ruler: bool = False  # a bar in cm stands for the axes, whose ticks are slow to draw
    square: bool = True
    ticks: tuple[Sequence[str], Sequence[str]] | None = None
    sides: str = ""  # a letter each for the left, right, top and bottom edge
    under: Array | None = None  # from 0 to 1, in grey, seen where the values are low
    marks: Mapping[tuple[int, ...], str] = field(default_factory=dict)  # by row and column


@dataclass(frozen=True)
class Curve:
    """One series of points in a plot, with its band of uncertainty if it has one."""

    name: str
    x: Sequence[Any]
    y: Sequence[float]
    band: tuple[Sequence[float], Sequence[float]] | None = None
    joined: bool = True


@dataclass(frozen=True)
class Plot:
    """A panel that shows curves."""

    curves: Sequence[Curve]
    title: str
    axis_labels: tuple[str, str]
    log: tuple[bool, bool] = (False, False)
    marks: Mapping[float, str] | None = None  # labelled vertical lines
    levels: Mapping[float, str] | None = None  # and horizontal ones
    span: tuple[float, float] | None = None  # of the vertical axis
    true_shape: bool = False  # with the same scale on both axes
    letters: Mapping[Any, str] = field(default_factory=dict)  # by x, in boxes along the top


Panel = Picture | Plot | None


@dataclass
class Sheet:
    """A figure that is being drawn. Places are inches from its lower left corner."""

    figure: Any
    png: bytes = b""  # once it is finished

    def axes(
        self, left: float, bottom: float, wide: float, high: float, kind: str | None = None
    ) -> Any:
        width, height = self.figure.get_size_inches()
        box = left / width, bottom / height, wide / width, high / height
        return self.figure.add_axes(box, projection=kind)

    def text(self, x: float, y: float, text: str, **style: Any) -> None:
        self.figure.text(*np.divide((x, y), self.figure.get_size_inches()), text, **style)


@contextlib.contextmanager
def drawing_on(
    size: tuple[float, float], heading: str, findings: Sequence[Finding], caption: str = ""
) -> Iterator[Sheet]:
    """Give a sheet with an area of this size in inches, below its heading, findings and caption."""
    (width, height), lines = size, _wrapped(findings, int(_LETTERS * size[0]))
    lines += [(Severity.NOTE, line) for line in textwrap.wrap(caption, int(_LETTERS * width))]
    height += _HEADING + _LINE * len(lines)
    with _matplotlib():
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        sheet = Sheet(Figure((width, height), _DPI, facecolor="white"))
        sheet.text(
            width / 2, height - 0.22, _printable(heading, 160), ha="center", va="center", size=12
        )
        for number, (severity, line) in enumerate(lines):
            y = height - _HEADING - _LINE * (number + 0.5)
            sheet.text(0.6, y, line, color=_COLOURS[severity], va="center", size=10)
        yield sheet
        buffer, canvas = io.BytesIO(), FigureCanvasAgg(sheet.figure)
        canvas.print_png(buffer, metadata={"Software": None}, pil_kwargs={"compress_level": 2})
        sheet.png = buffer.getvalue()


def draw(
    rows: Sequence[Sequence[Panel]],
    heading: str,
    findings: Sequence[Finding] = (),
    caption: str = "",
) -> bytes:
    """Return a PNG of panels on a grid. Positions are fixed, since automatic layout draws twice."""
    size, side = (_CELL[0] * max(map(len, rows)), _CELL[1] * len(rows)), 2.45
    with drawing_on(size, heading, findings, caption) as sheet:
        for row, panels in enumerate(reversed(rows)):
            for column, (panel, following) in enumerate(pairwise([*panels, None])):
                left, bottom = column * _CELL[0] + 0.6, row * _CELL[1] + 0.55
                if isinstance(panel, Picture):
                    image = _picture(sheet.axes(left, bottom, side, side), panel)
                    if not _shares_bar(panel, following):
                        _bar(sheet.axes(left + 2.52, bottom, 0.11, side), image, panel)
                elif panel is not None:
                    _plot(sheet.axes(left + 0.1, bottom, 2.9, side), panel)
    return sheet.png


@contextlib.contextmanager
def _matplotlib() -> Iterator[None]:
    # Its notes on font caches, read-only home folders and missing glyphs are not our warnings.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    import matplotlib

    with _drawing, matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
        yield


def _printable(text: str, most: int = 120) -> str:
    return "".join(c if c.isprintable() else "?" for c in text[:most])


def _wrapped(findings: Sequence[Finding], letters: int) -> list[tuple[Severity, str]]:
    """The gravest come first, since there may be no room for all."""
    lines = []
    for finding in gravest_first(distinct(findings, by_role)):
        text = _printable(f"{finding.severity.capitalize()}: {finding.text()}", 6 * letters)
        lines += [(finding.severity, line) for line in textwrap.wrap(text, letters)]
    if len(lines) > _MOST_LINES:
        return [*lines[: _MOST_LINES - 1], (Severity.NOTE, "report.json has the rest.")]
    return lines


def _label(axes: Any, panel: Picture | Plot) -> None:
    axes.set_title(_printable(panel.title), y=1)
    axes.set_xlabel(_printable(panel.axis_labels[0]), labelpad=2)
    axes.set_ylabel(_printable(panel.axis_labels[1]), labelpad=2)


def _picture(axes: Any, picture: Picture) -> Any:
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    named = isinstance(picture.colours, str)
    colours = colormaps[str(picture.colours)] if named else ListedColormap(list(picture.colours))
    low, high = picture.limits or (None, None)
    if picture.classes:
        colours, low, high = (
            colours.resampled(len(picture.classes)),
            -0.5,
            len(picture.classes) - 0.5,
        )
    opacity = None
    if picture.under is not None:
        axes.imshow(picture.under, "gray", vmin=0, vmax=1.8, extent=picture.extent)
        opacity = (picture.values / (high or 1)).clip(0, 1) ** 0.6
    places = (0.04, 0.5), (0.96, 0.5), (0.5, 0.94), (0.5, 0.05)
    for letter, place in zip(picture.sides, places, strict=False):
        style = {"color": SIDE_COLOUR, "weight": "bold", "ha": "center", "va": "center"}
        axes.text(*place, letter, transform=axes.transAxes, **style)
    image = axes.imshow(
        picture.values,
        colours,
        vmin=low,
        vmax=high if picture.limits is None or high != low else (low or 0) + 1,
        extent=picture.extent,
        aspect="equal" if picture.square else "auto",
        interpolation="nearest",
        alpha=opacity,
    )
    for (row, column), mark in picture.marks.items():
        axes.text(column, row, mark, **_BOXED)
    _label(axes, picture)
    if picture.ruler and picture.extent:
        _ruler(axes, picture.extent)
        return image
    axes.locator_params(nbins=4)
    for axis, names in zip((axes.xaxis, axes.yaxis), picture.ticks or (), strict=False):
        shown = range(0, len(names), 1 + len(names) // 8)
        axis.set_ticks(shown, [_printable(names[index])[-12:] for index in shown], size=7)
    return image


def _ruler(axes: Any, extent: tuple[float, float, float, float]) -> None:
    """Draw a round length in cm under the picture's left end."""
    left, right, bottom, _ = extent
    length, under = 10 ** np.floor(np.log10((right - left) / 2)), bottom - (right - left) / 25
    axes.set_axis_off()
    axes.autoscale(False)
    axes.plot([left, left + length], [under, under], "k", lw=1.5, clip_on=False)
    axes.text(left + length, under, f"  {length:g} cm", va="center")


def _shares_bar(picture: Picture, following: Panel) -> bool:
    """Neighbours on one scale have one colour bar, which takes as long to draw as a picture."""
    if not isinstance(following, Picture) or picture.limits is None:
        return False
    own, other = ((p.unit, p.colours, p.limits, p.classes) for p in (picture, following))
    return own == other


def _bar(axes: Any, image: Any, picture: Picture) -> None:
    from matplotlib.ticker import MaxNLocator

    bar = axes.figure.colorbar(image, axes, ticks=MaxNLocator(5, steps=[1, 2, 5, 10]))
    bar.set_label(picture.unit, labelpad=2)
    if picture.classes:
        bar.set_ticks(range(len(picture.classes)), labels=picture.classes)


def _plot(axes: Any, plot: Plot) -> None:
    from matplotlib.ticker import LogFormatter, MaxNLocator

    lines = []
    for curve in plot.curves:
        x = [_printable(value) if isinstance(value, str) else value for value in curve.x]
        marker = "o" if len(x) < 40 or not curve.joined else ""
        lines += axes.plot(x, curve.y, marker=marker, ms=3, lw=1.3 if curve.joined else 0)
        if curve.band:
            axes.fill_between(x, *curve.band, color=lines[-1].get_color(), alpha=0.2, lw=0)
    if all(isinstance(value, int) for curve in plot.curves for value in curve.x):
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    for axis, set_scale, log in zip(
        (axes.xaxis, axes.yaxis), (axes.set_xscale, axes.set_yscale), plot.log, strict=True
    ):
        if log:
            set_scale("log")
            axis.set_major_formatter(lambda value, _: f"{value:g}")
            axis.set_minor_formatter(LogFormatter(labelOnlyBase=False))
    for position, name in (plot.marks or {}).items():
        axes.axvline(position, color="0.7", lw=0.6, ls="--")
        place = {"transform": axes.get_xaxis_transform(), "va": "center", "rotation": 90}
        axes.text(position, 0.5, name, color="0.45", size=7, **place)
    if plot.letters:
        axes.set_ymargin(0.15)  # so that they hide no point
    for value, letters in plot.letters.items():
        at = _printable(value) if isinstance(value, str) else value
        axes.axvline(at, color="0.7", lw=0.6, ls=":")  # also where the curve has no point
        axes.text(at, 0.95, letters, transform=axes.get_xaxis_transform(), **_BOXED)
    for level, name in (plot.levels or {}).items():
        axes.axhline(level, color="0.5", lw=0.6, ls="--")
        place = {"transform": axes.get_yaxis_transform(), "ha": "right", "va": "bottom"}
        axes.text(1, level, name, color="0.3", size=7, **place)
    if plot.true_shape:
        axes.set_aspect("equal", "datalim")
    if plot.span:
        axes.set_ylim(plot.span)
    _label(axes, plot)
    axes.spines[["top", "right"]].set_visible(False)
    if any(curve.name for curve in plot.curves):
        axes.legend(lines[:12], [_printable(curve.name) for curve in plot.curves[:12]], fontsize=7)
