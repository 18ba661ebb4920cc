"""A whole scan from arrays: they become a scanner's projections, which take the usual path."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.config.document import Document, split_key
from spectjoint.config.load import Overrides, assign, files_in, look_up, overridden, settle
from spectjoint.config.usage import lengths_in_mm, looks_like_radians
from spectjoint.errors import InputError
from spectjoint.files.projections import EnergyWindow, ProjectionSet, Timing
from spectjoint.files.stored import check_size
from spectjoint.inputs.preparation import prepare
from spectjoint.inputs.projections.spectrum import ENERGIES
from spectjoint.running.arguments import with_named_overrides
from spectjoint.running.in_memory import Recovery, plain, recovery_of
from spectjoint.steps.reconstruct import reconstruction

_NAME = "recover_scan"
_OF_THE_ARRAYS = "data.file", "acquisition.angles", "data.reverse_bins", "simulate", "evaluate"
_ARGUMENTS = {"data.file": "counts", "camera.radius": "radius", "camera.collimator": "collimator"}
_DETECTOR_WIDTHS = 1, 100  # cm; in m or in mm, any real detector lies outside these


def recover_scan(
    counts: Any,
    angles: Any,
    pixel: Any,
    windows: Any,
    heads: Any,
    camera: Mapping[str, Any],
    overrides: Overrides,
) -> Recovery:
    """Reconstruct a whole scan from its counts and its camera's description."""
    own = Document(_NAME, {"camera": plain(camera)}, arguments=_ARGUMENTS)
    document = with_named_overrides(overridden(own, plain(overrides)))
    if given := [key for key in _OF_THE_ARRAYS if look_up(document.tree, key) is not None]:
        raise InputError(
            "{function}: overrides: {key} does not apply to arrays. Remove it.",
            function=_NAME,
            key=given[0],
        )
    if files := files_in(document.tree):
        raise InputError(
            "{function}: overrides: names {file}, but no file is read. Use `run`.",
            function=_NAME,
            file=Path(files[0]),
        )
    projections = _projections(counts, angles, pixel, windows, heads)
    for key, length in lengths_in_mm(settle(document, ()).camera).items():
        raise document.refusal(key, f"found {length:g}, which looks like mm. Give lengths in cm.")
    document = overridden(document, {"output.figures": False, "output.viewer": False})
    job = prepare(
        assign(document, split_key("data.file"), "counts", _NAME),
        ["reconstruct"],
        arrays={"data.file": projections.counts},
        projections=projections,
    )
    with document.locating():
        return recovery_of(reconstruction.reconstruct(job))


def _numbers(value: Any, name: str, shape: tuple[int, ...], what: str) -> Array:
    """Return finite numbers of this shape, in which −1 stands for any length."""
    try:
        with np.errstate(over="ignore"):  # what overflows is refused as not finite
            numbers = np.asarray(value).astype(
                np.float32 if name == "counts" else float, casting="same_kind"
            )
    except (TypeError, ValueError):
        raise InputError(
            "{function}: {name}: is no array of numbers. Give {what}.",
            function=_NAME,
            name=name,
            what=what,
        ) from None
    if numbers.ndim == len(shape) - 1:
        numbers = numbers[None]
    fits = numbers.ndim == len(shape) and all(
        n in (-1, own) for n, own in zip(shape, numbers.shape, strict=True)
    )
    if not (fits and numbers.size and np.isfinite(numbers).all()):
        found = f"found shape {numbers.shape}" if np.isfinite(numbers).all() else "is not finite"
        raise InputError(
            "{function}: {name}: {found}. Give {what}.",
            function=_NAME,
            name=name,
            found=found,
            what=what,
        )
    return numbers


def _check_units(counts: Array, angles: Array, pixel: Array, windows: Array) -> None:
    """Refuse arguments that cannot be counts, degrees, cm and keV."""
    span, width, bins = np.ptp(angles), pixel[-1] * counts.shape[-1], counts.shape[-1]
    if counts.min() < -1e-6 * counts.max():
        found = f"counts: holds values down to {counts.min():g}. Give the raw counts"
    elif len(angles) > 1 and looks_like_radians(span):
        found = f"angles: span only {span:.3g}, and look like radians. Multiply them by 180/π"
    elif not _DETECTOR_WIDTHS[0] < width < _DETECTOR_WIDTHS[1]:
        unit = "mm" if width > _DETECTOR_WIDTHS[0] else "metres"
        found = (
            f"pixel: found {pixel[-1]:g}, which makes {bins} bins {width:.3g} cm wide, and looks "
            f"like {unit}. Give it in cm"
        )
    elif not ((ENERGIES[0] < windows) & (windows < ENERGIES[1])).any():
        found = f"windows: found {windows.tolist()}, which no gamma camera has. Give them in keV"
    else:
        return
    raise InputError("{function}: {found}.", function=_NAME, found=found)


def _projections(counts: Any, angles: Any, pixel: Any, windows: Any, heads: Any) -> ProjectionSet:
    values = _numbers(counts, "counts", (-1,) * 4, "(windows, views, rows, bins)")
    check_size(values.shape, Path("counts"))
    count, views, _, _ = values.shape
    omega = _numbers(angles, "angles", (views,), f"degrees for each of the {views} views")
    limits = _numbers(
        windows, "windows", (count, 2), f"two limits in keV for each of {count} windows"
    )
    sides = _numbers(pixel, "pixel", (-1,), "a row's height and a bin's width in cm, or one length")
    if len(sides) > 2 or sides.min() <= 0:
        raise InputError(
            "{function}: pixel: found {found}. Give one or two lengths in cm.",
            function=_NAME,
            found=str(sides.tolist()),
        )
    if (np.diff(limits) <= 0).any() or limits.min() <= 0:
        raise InputError(
            "{function}: windows: found {found}. Give each as (lower, upper).",
            function=_NAME,
            found=str(limits.tolist()),
        )
    if isinstance(heads, bool) or not (
        isinstance(heads, int | np.integer) and 0 < heads <= 4 and views % heads == 0
    ):
        raise InputError(
            "{function}: heads: found {heads}. Give 1 to 4, with as many views each.",
            function=_NAME,
            heads=repr(heads),
        )
    _check_units(values, omega, sides, limits)
    by_head = np.unwrap(omega.reshape(heads, -1), period=360)
    starts = by_head[:, :1].repeat(views // heads)
    row_height, bin_width = np.broadcast_to(sides, 2).tolist()
    return ProjectionSet(
        Path("counts"),
        "DICOM",
        np.ascontiguousarray(values[..., ::-1]),  # a file holds them as the camera sees the patient
        tuple(EnergyWindow(((low, high),)) for low, high in limits.tolist()),
        int(heads),
        (starts + 90) % 360,
        by_head.ravel() - starts,
        bin_width,
        row_height,
        timing=Timing(decays=False),
    )
