"""What goes into the figures of the reconstruct and evaluate steps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess.visibility import Sight, seen_share
from spectjoint.figures.drawing import Curve, Panel, Picture, Plot, draw
from spectjoint.files.pictures import colour_png_bytes
from spectjoint.findings import Finding
from spectjoint.methods.result import HistoryRow
from spectjoint.metrics import Metrics
from spectjoint.physics.geometry import Geometry

_COLOURS = {"attenuation": "bone", "source": "inferno"}
# Told apart with any common colour blindness.
_SIGHTS = {
    Sight.NO_BOUNDARY: ("", "#ffffff"),
    Sight.SEEN: ("seen", "#0072b2"),
    Sight.UNSEEN: ("unseen", "#d55e00"),
    Sight.FIXED: ("given", "#999999"),
}


def image_panel(geometry: Geometry, role: str, values: Array, title: str, top: float) -> Picture:
    """Return the panel of an attenuation map or a source, on a scale from 0 to `top`."""
    half, unit = geometry.grid.width / 2, geometry.length_unit
    return Picture(
        values,
        title,
        f"1 / {unit}" if role == "attenuation" else f"data units / {unit}",
        _COLOURS[role],
        (0, top),
        extent=(-half, half, -half, half),
        axis_labels=("x (cm)", "y (cm)") if geometry.convention else ("x", "y"),
    )


def signed(picture: Picture, values: Array, title: str) -> Picture:
    """Return a panel like `picture` for values of both signs, with white at 0."""
    reach = float(np.abs(np.nan_to_num(values)).max()) or 1.0
    return replace(picture, values=values, title=title, colours="RdBu_r", limits=(-reach, reach))


def _heading(name: str, geometry: Geometry, index: int) -> str:
    slices = geometry.slices
    rows = f", row {' + '.join(map(str, slices[index]))}" if slices else ""
    return f"{name}: {len(geometry.acquisition.angles)} views{rows}"


def summary(
    details: str,
    geometry: Geometry,
    index: int,
    images: dict[str, Array],
    history: list[HistoryRow],
    values: Array,
    findings: Sequence[Finding],
) -> bytes:
    """Draw a slice's summary.png."""
    a, f, measured = images["attenuation"], images["source"], images["measured"]
    attenuation = image_panel(geometry, "attenuation", a, "Attenuation", max(values[-1], a.max()))
    source = image_panel(geometry, "source", f, "Source", f.max())
    share = seen_share(images["visibility"])
    names, colours = zip(*_SIGHTS.values(), strict=True)
    title = "Boundaries" + ("" if share is None else f": {share:.0%} seen")
    sight = replace(attenuation, values=images["visibility"], title=title, unit="")
    data = Picture(measured, "Data", "data units", axis_labels=("bin", "view"), square=False)
    last: Panel = replace(
        attenuation,
        values=images["labels"],
        title="Nearest admissible value",
        classes=[f"{value:.3g}" for value in values],
        colours="cividis",
    )
    if "uncertainty" in images:
        last = replace(
            attenuation, values=images["uncertainty"], title="Uncertainty", limits=(0, 1)
        )
        last = replace(last, colours="magma", unit="share of runs with another label")
    rows: list[list[Panel]] = [
        [attenuation, source, last, replace(sight, classes=names, colours=colours)],
        [
            data,
            signed(data, measured - images["model"], "Data − model"),
            history_plot(history, "objective", "Objective", log=True),
            history_plot(history, "multibang_fraction", "Multi-bang fraction", log=False),
        ],
    ]
    return draw(rows, f"{_heading('Reconstruction', geometry, index)}, {details}", findings)


def history_plot(
    history: list[HistoryRow],
    field: Literal["objective", "misfit_per_ray", "multibang_fraction"],
    title: str,
    log: bool,
) -> Plot:
    """Return the plot of one field of the history, with a mark where each grid begins."""
    steps = [row["iteration"] for row in history]
    values = np.array([row[field] for row in history], float)
    firsts = {row["size"]: float(row["iteration"]) for row in reversed(history)}
    marks = {step: f" {size}² grid" for size, step in firsts.items()} if len(firsts) > 1 else None
    wide = bool(len(values) and values.max() > 20 * values.min() > 0)
    curve = Curve("", steps, values.tolist())
    return Plot([curve], title, ("iteration", ""), (False, log and wide), marks)


def comparison(
    geometry: Geometry,
    found: dict[str, Array],
    truth: dict[str, Array],
    metrics: Metrics,
    values: Array,
) -> bytes:
    """Draw comparison.png, for the slice with the most activity."""
    index = int(found["source"].sum(axis=(1, 2)).argmax())
    rows: list[list[Panel]] = []
    for role, stack in truth.items():
        true, result = stack[index], found[role][index]
        top = max(true.max(), values[-1] if role == "attenuation" else 0)
        figure = (
            f"object accuracy {metrics['object_accuracy']:.3f}"
            if role == "attenuation"
            else f"relative error {metrics['source_error']:.3f}"
        )
        first = image_panel(geometry, role, true, f"True {role}", top)
        second = replace(first, values=result, title=f"Recovered {role}")
        rows.append([first, second, signed(first, result - true, f"Difference: {figure}")])
    return draw(rows, _heading("Result and truth", geometry, index))


def visibility_png(sight: Array, source: Array) -> bytes:
    """Return boundaries in colour, over the source in grey."""
    palette = np.array([list(bytes.fromhex(colour[1:])) for _, colour in _SIGHTS.values()])
    grey = 255 - 70 * np.clip(source / max(source.max(), 1e-30), 0, 1)
    colours = np.repeat(np.rint(grey).astype(np.uint8)[..., None], 3, axis=-1)
    colours[sight > 0] = palette[sight[sight > 0]]
    return colour_png_bytes(colours)
