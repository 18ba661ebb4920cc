"""Arrays in and arrays out: keywords become a config, which takes the usual path with no files."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.config.document import Document
from spectjoint.config.fields import unknown_key
from spectjoint.config.load import settle
from spectjoint.config.reconstruct import ReconstructSettings
from spectjoint.errors import InputError, RunError
from spectjoint.files.arrays import checked
from spectjoint.files.report import Output
from spectjoint.files.report_fields import Report
from spectjoint.inputs.grid_and_rays import with_geometry
from spectjoint.inputs.preparation import prepare
from spectjoint.methods.result import Stop
from spectjoint.physics.projector import Projector, Target
from spectjoint.steps.reconstruct import reconstruction

_SECTIONS = {
    "grid": ("size", "width"),
    "acquisition": ("angles", "bins", "bin_width", "offset", "convention"),
    "noise": ("model",),
    "data": ("transpose", "slices", "sum_rows"),
    "reconstruct": tuple(i.alias or name for name, i in ReconstructSettings.model_fields.items()),
}
_IMAGES = ("known_attenuation", "known_source", "initial_attenuation", "support")
# Mean free paths across the grid. A finite difference at a = 0 steps a little below it.
_NEGATIVE_DEPTH = 0.1


@dataclass(frozen=True)
class Recovery:
    """Images are (size, size), after a leading axis of slices if the sinogram had one."""

    attenuation: Array  # per unit of length
    source: Array  # the data's unit per unit of length
    labels: Array  # the index of the nearest admissible value
    report: Report  # as in report.json
    uncertainty: Array | None = None


def _numbers(value: Any, name: str) -> Array:
    try:
        return checked(np.asarray(value), Path(name))
    except ValueError:
        raise InputError("{name}: its rows differ in length. Give an array.", name=name) from None


def plain(value: Any) -> Any:
    """Convert a value to what YAML would give for it."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(plain, value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _document(name: str, keywords: Mapping[str, Any]) -> Document:
    tree: dict[str, Any] = {section: {} for section in _SECTIONS}
    sections = {key: section for section, keys in _SECTIONS.items() for key in keys}
    for keyword, value in keywords.items():
        key = {"lambda_": "lambda", "noise": "model"}.get(keyword, keyword)
        if key == "admissible":
            tree[key] = plain(value)
        elif key not in sections:
            advice = unknown_key((key,), [(known,) for known in sections])
            raise InputError(
                "{name}: {keyword}: {advice}", name=name, keyword=keyword, advice=advice
            )
        elif keyword == "noise" and isinstance(value, Mapping):
            tree["noise"] = plain(value)
        elif value is not None:
            tree[sections[key]][key] = plain(value)
    return Document(name, tree)


def _images(name: str, attenuation: Any, source: Any) -> tuple[Array, Array]:
    a, f = _numbers(attenuation, "attenuation"), _numbers(source, "source")
    if a.shape != f.shape or a.shape[-1] != a.shape[-2]:
        found = f"found attenuation {a.shape} and source {f.shape}"
        raise InputError(
            "{name}: {found}. Give square images of one shape.", name=name, found=found
        )
    return a, f


def _projector(name: str, keywords: Mapping[str, Any], size: int) -> tuple[Projector, bool]:
    """Return the projector, and whether the caller's sinograms are (bins, views)."""
    document = _document(name, {**keywords, "size": size})
    document.tree["data"]["file"] = "sinogram"  # so that even steps get no jitter, as in `recover`
    document.arguments["grid.size"] = "the size of attenuation and source"
    with document.locating():
        config, geometry = with_geometry(settle(document, ()))
    if config.acquisition.offset == "auto":
        raise InputError("{name}: offset: found 'auto', expected a number.", name=name)
    is_transposed = config.acquisition.convention != "spectjoint"
    return Projector(geometry.grid, geometry.acquisition), is_transposed


def _slices(images: Array) -> Array:
    return images.reshape(-1, *images.shape[-2:])


def _refuse_below(lowest: float, attenuation: Array) -> None:
    if attenuation.min() < lowest:
        found = f"holds values down to {attenuation.min():g}"
        raise InputError("attenuation: {found}. Give none below 0.", found=found)


def project(attenuation: Any, source: Any, keywords: Mapping[str, Any]) -> Array:
    """Project a slice or a stack, with the geometry in `keywords`."""
    a, f = _images("project", attenuation, source)
    _refuse_below(0, a)
    projector, is_transposed = _projector("project", keywords, a.shape[-1])
    pairs = zip(_slices(a), _slices(f), strict=True)
    stack = np.stack([projector.forward(*pair) for pair in pairs])
    stack = stack.swapaxes(1, 2) if is_transposed else stack
    return stack if a.ndim == 3 else stack[0]


def misfit(
    attenuation: Any, source: Any, sinogram: Any, keywords: Mapping[str, Any]
) -> tuple[float, Array, Array]:
    """Return ‖R[a]f − d‖², with its gradients by the attenuation and by the source."""
    (a, f), data = _images("misfit", attenuation, source), _numbers(sinogram, "sinogram")
    if keywords["bins"] is None:
        is_own = str(keywords["convention"]).lower() == "spectjoint"
        keywords = {**keywords, "bins": max(3, data.shape[-1 if is_own else -2])}
    projector, is_transposed = _projector("misfit", keywords, a.shape[-1])
    _refuse_below(-_NEGATIVE_DEPTH / projector.grid.width, a)
    order = -1 if is_transposed else 1
    if data.shape != (expected := (*a.shape[:-2], *projector.acquisition.shape[::order])):
        axes = ", ".join(["slices"] * (a.ndim - 2) + ["views", "bins"][::order])
        raise InputError(
            "misfit: sinogram: has shape {shape}, expected ({axes}) = {expected}. Give one view "
            "for each of the angles, and one sinogram for each slice of the images.",
            shape=str(data.shape),
            axes=axes,
            expected=str(expected),
        )
    data = _slices(data.swapaxes(-1, -2) if is_transposed else data)
    slices = zip(_slices(a), _slices(f), map(Target.of, data), strict=True)
    values, gradients = zip(*(projector.misfit(*one) for one in slices), strict=True)
    by_attenuation, by_source = np.stack(gradients, axis=1, dtype=float).reshape(2, *a.shape)
    return sum(values), by_attenuation, by_source


def recover(sinogram: Any, keywords: Mapping[str, Any]) -> Recovery:
    """Reconstruct a sinogram or a stack, with the settings in `keywords`."""
    arrays, keywords = {"data.file": _numbers(sinogram, "sinogram")}, dict(keywords)
    for name in _IMAGES:
        if isinstance(keywords.get(name), list | tuple) or np.ndim(keywords.get(name, 0)):
            arrays[f"reconstruct.{name}"], keywords[name] = _numbers(keywords[name], name), name
        elif isinstance(value := keywords.get(name), str | Path) and value not in ("none", "body"):
            raise InputError(
                "recover: {name}: found {found!r}. Give an array.", name=name, found=str(value)
            )
    if keywords.get("bins") is None:
        foreign = str(keywords.get("convention", "spectjoint")).lower() != "spectjoint"
        keywords["bins"] = arrays["data.file"].shape[
            -2 if foreign != bool(keywords.get("transpose")) else -1
        ]
    document = _document("recover", keywords)
    document.tree["data"]["file"], document.tree["output"] = "sinogram", {"figures": False}
    job = prepare(document, ["reconstruct"], arrays=arrays)
    with document.locating():
        return recovery_of(reconstruction.reconstruct(job))


def recovery_of(result: Output) -> Recovery:
    """Return a reconstruction's images and report, or raise if it diverged."""
    if result.report["stop_reason"] == Stop.DIVERGED:
        raise RunError("The run diverged. Lower beta, tau_up or xi, or use the default weights.")
    uncertainty = result.array("uncertainty") if "uncertainty.npy" in result.files else None
    attenuation, source, labels = map(result.array, ("attenuation", "source", "labels"))
    return Recovery(attenuation, source, labels, result.report, uncertainty)
