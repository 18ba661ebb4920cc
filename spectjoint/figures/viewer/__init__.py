"""viewer.html shows a scan's result in one page that needs no server and no network.

It has a small canvas of its own, since three planes and a cine need no WebGL and no other script.
"""

import base64
import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.figures.planes import Shown, view_size
from spectjoint.findings import distinct, gravest_first
from spectjoint.messages import by_role
from spectjoint.physics.overlap import Box, bounding_box
from spectjoint.physics.resample import regrid

_MOST_LETTERS, _MOST_PIXELS = 8_400_000, 2**19  # of the volumes, and in the cine: under 10 MB
_LEAST_MAP, _LEAST_SOURCE = 0.1, 0.02  # of their highest values, in the body
_MARGIN = 3  # voxels around that
_SCRIPTS = "canvas.js", "limits.js", "gestures.js", "planes.js", "cine.js", "viewer.js"


@dataclass(frozen=True)
class Context:
    """What the page says of a result, and what it plays."""

    about: str = ""
    steps: Array | None = None  # each view's place in time
    moved_before: int | None = None  # the step that a warning of motion names
    gates: Array | None = None  # (gates, slices, size, size), in the unit of the source
    assumed: str = ""  # what the map shows that was not measured


@dataclass(frozen=True)
class _Layer:
    name: str
    unit: str
    frames: Array  # (gates or 1, slices, rows, columns)
    kind: str  # of its stored numbers
    keeps_peaks: bool = True


def page(shown: Shown, context: Context) -> bytes:
    """Return viewer.html, with its images and its scripts inside it."""
    box = _around_body(shown)
    corner = [side.start for side in box]
    attenuation, *sources = _packed_layers(_layers(shown, context, box))
    content = {
        "about": context.about,
        "assumed": context.assumed,
        "findings": [
            {"severity": finding.severity, "message": finding.text()}
            for finding in gravest_first(distinct(shown.findings, by_role))
        ],
        "map": attenuation,
        "sources": sources,
        "shape": [side.stop - side.start for side in box],
        "corner": corner,
        "slices": len(shown.volumes["source"]),
        "affine": shown.affine.tolist(),
        "centre": np.subtract(shown.centre, corner).tolist(),
        "cine": _cine(shown, context),
    }
    # With no `<` in it, no text can end the element that holds it.
    data = json.dumps(content, allow_nan=False, default=int).replace("<", "\\u003c")
    html, *scripts = (
        resources.files(__name__).joinpath(name).read_text("utf-8")
        for name in ("page.html", *_SCRIPTS)
    )
    return html.replace("/* script */", "\n".join(scripts)).replace("/* data */", data).encode()


def _around_body(shown: Shown) -> Box:
    attenuation, source = shown.volumes["attenuation"], shown.volumes["source"]
    held = (attenuation > _LEAST_MAP * attenuation.max()) | (source > _LEAST_SOURCE * source.max())
    held[shown.centre] = True
    return tuple(
        slice(max(side.start - _MARGIN, 0), min(side.stop + _MARGIN, size))
        for side, size in zip(bounding_box(held), held.shape, strict=True)
    )


def _layers(shown: Shown, context: Context, box: Box) -> list[_Layer]:
    volumes = {name: volume[None, *box] for name, volume in shown.volumes.items()}
    source, unit = ("activity", "Bq/mL") if "activity" in volumes else ("source", "counts/cm")
    layers = [
        _Layer("Map", "/cm", volumes["attenuation"], "u1", keeps_peaks=False),
        _Layer("Source", unit, volumes[source], "<u2"),
    ]
    for name, title in (("corrected", "Corrected (AC)"), ("uncorrected", "Uncorrected (NC)")):
        if name in volumes:
            layers.append(_Layer(title, "counts/cm", volumes[name], "<u2"))
    if context.gates is not None:
        layers.append(_Layer("Gates", unit, context.gates[:, *box], "u1"))
    return layers


def _packed_layers(layers: Sequence[_Layer]) -> list[dict[str, Any]]:
    """Thin the largest layer until all of them fit."""
    packed = [_thinned(layer, 1) for layer in layers]
    while sum(sizes := [len(own["data"]) for own in packed]) > _MOST_LETTERS:
        largest = int(np.argmax(sizes))
        packed[largest] = _thinned(layers[largest], packed[largest]["step"] + 1)
    return packed


def _thinned(layer: _Layer, step: int) -> dict[str, Any]:
    """Keep one value for each cube of `step` voxels a side: a source's highest, a map's first."""
    frames = layer.frames
    if not layer.keeps_peaks:
        frames = frames[:, ::step, ::step, ::step]
    elif step > 1:
        for axis in (1, 2, 3):
            frames = np.maximum.reduceat(frames, np.arange(0, frames.shape[axis], step), axis)
    return _packed(frames, layer.kind) | {"name": layer.name, "unit": layer.unit, "step": step}


def _cine(shown: Shown, context: Context) -> dict[str, Any]:
    """Return the photopeak's views as the camera sees them, and the views of each step in time."""
    geometry, (peak, *_) = shown.geometry, shown.views
    views = peak[:, :, :: -1 if geometry.feet_first else 1, ::-1]
    shrink = min(math.sqrt(2 * _MOST_PIXELS / views.size), 1)
    for axis in (-2, -1):
        views = regrid(views, axis, max(int(shrink * views.shape[axis]), 1))
    measured, modelled = views
    steps = np.arange(len(measured)) if context.steps is None else context.steps
    top, (wide, high) = float(np.quantile(measured, 0.9995)), view_size(geometry, shown.views)
    return {
        "measured": _packed(measured[None], "u1", top),
        "modelled": _packed(modelled[None], "u1", top),
        "steps": [np.flatnonzero(steps == step).tolist() for step in range(steps.max() + 1)],
        "angles": geometry.acquisition.angles,
        "aspect": wide / high,
        "line": (measured.max(axis=2).mean(axis=0).argmax() + 0.5) / measured.shape[1],
        "movedBefore": context.moved_before,
    }


def _packed(values: Array, kind: str, top: float | None = None) -> dict[str, Any]:
    """Store whole multiples of a round number, so that each value is shown as it is stored."""
    values = np.nan_to_num(values)
    top, most = (float(values.max()) if top is None else top) or 1.0, np.iinfo(kind).max
    power = math.floor(math.log10(top / most))
    scale = next(s for s in (n * 10.0**power for n in (1, 2, 5, 10)) if s * most >= top)
    whole = np.rint(np.clip(values / scale, 0, most)).astype(kind)
    return {
        "shape": whole.shape,
        "scale": scale,
        "top": top,
        "bytes": whole.itemsize,
        "data": base64.b64encode(zlib.compress(whole.tobytes(), 1)).decode(),
    }
