"""A batch's vois.png: each volume's activity against time, with a fit for each cycle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectjoint.assess.time_activity import Exponential
from spectjoint.figures.drawing import drawing_on
from spectjoint.text import brief

_MOST_VOLUMES, _ACROSS = 24, 3
_WIDE, _HIGH = 4.4, 3.3  # inches for a plot with its labels
_BEYOND = 1.5  # the time axis ends this many times later than the last scan
_LEFT_OUT = "#c00000"


@dataclass(frozen=True)
class Point:
    """A volume's value in one scan."""

    time: float
    value: float
    interval: tuple[float, float] | None = None
    is_settled: bool = True


@dataclass(frozen=True)
class Cycle:
    """A volume's points after one injection. Points with no known injection have no number."""

    number: int | None
    points: Sequence[Point]
    fit: Exponential | None = None


@dataclass(frozen=True)
class VolumePlot:
    """All cycles of one volume."""

    name: str
    cycles: Sequence[Cycle]


def curves_png(volumes: Sequence[VolumePlot], axis_labels: tuple[str, str]) -> bytes:
    """Plot each volume. Points are never joined: only a fit is drawn as a line."""
    shown, heading = volumes[:_MOST_VOLUMES], "Activity at each scan's start"
    if len(shown) < len(volumes):
        heading += f", in the first {len(shown)} of {len(volumes)} volumes"
    across = 2 if len(shown) in (1, 2, 4) else _ACROSS
    rows, caption = math.ceil(len(shown) / across), ""
    if any(cycle.fit for volume in shown for cycle in volume.cycles):
        caption = (
            "Each line is one exponential. It is dashed where it is extrapolated: back to the "
            "injection, as if uptake were instant, and on from the last scan without end."
        )
    with drawing_on((across * _WIDE, rows * _HIGH), heading, (), caption) as sheet:
        for index, volume in enumerate(shown):
            row, column = divmod(index, across)
            left, bottom = column * _WIDE + 0.75, (rows - 1 - row) * _HIGH + 0.5
            _plot(sheet.axes(left, bottom, _WIDE - 0.95, _HIGH - 0.9), volume, axis_labels)
    return sheet.png


def _plot(axes: Any, volume: VolumePlot, axis_labels: tuple[str, str]) -> None:
    points = [point for cycle in volume.cycles for point in cycle.points]
    end = _BEYOND * max([1, *(point.time for point in points)])
    for cycle in volume.cycles:
        _cycle(axes, cycle, end)
    if left_out := [(point.time, point.value) for point in points if not point.is_settled]:
        label = "did not settle, and is left out"
        axes.plot(*np.transpose(left_out), "x", color=_LEFT_OUT, ms=7, label=label, clip_on=False)
    axes.set(xlim=(0, end), ylim=(0, 1.15 * axes.get_ylim()[1]))
    axes.set(title=brief(volume.name).strip("'\""), xlabel=axis_labels[0], ylabel=axis_labels[1])
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=7, frameon=True)  # with no frame, its markers pass for points


def _cycle(axes: Any, cycle: Cycle, end: float) -> None:
    colour = f"C{cycle.number - 1}" if cycle.number else "0.4"
    settled = [point for point in cycle.points if point.is_settled]
    for point in settled:
        if point.interval:
            axes.vlines(point.time, *point.interval, color=colour, lw=1)
    label = f"cycle {cycle.number}: no fit" if cycle.number else ""
    if fit := cycle.fit:
        for first, last, style in ((0, end, "--"), (fit.first, fit.last, "-")):
            hours = np.linspace(first, last, 100)
            axes.plot(hours, fit.at(hours), style, color=colour, lw=1.3 if style == "-" else 0.8)
        capped = " (the isotope's)" if fit.is_capped else ""
        label = (
            f"cycle {cycle.number}: half-life {fit.half_life:.1f} h{capped},\n"
            f"{fit.integral:,.0f} MBq·h, {fit.extrapolated_share:.0%} extrapolated"
        )
    if settled:
        places = np.transpose([(point.time, point.value) for point in settled])
        axes.plot(*places, "o", color=colour, ms=4, label=label, clip_on=False)
