"""Images that a config names (known maps, masks, truth), brought onto the slices and the grid."""

from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.config.schema import Config
from spectjoint.errors import InputError
from spectjoint.files import interfile
from spectjoint.files.arrays import file_format, read_array
from spectjoint.files.report import digest_files
from spectjoint.files.stored import Stored
from spectjoint.physics.geometry import Geometry
from spectjoint.physics.resample import average_to, nearest_to, reframe


def digest_image(path: Path) -> str:
    data = [interfile.Header(path).data_file()] if file_format(path) == "Interfile" else []
    return digest_files([path, *data])


def attenuation_values(stored: Stored, config: Config, path: Path) -> Array:
    """In a picture of whole numbers, white is the highest admissible value."""
    if stored.white is None:
        return stored.values
    if config.admissible is None:
        raise InputError(f"{path} is a picture, whose white needs a value. Give admissible")
    return stored.values / stored.white * config.admissible[-1]


def read_map(path: Path, role: str, config: Config, geometry: Geometry, labels: bool) -> Array:
    """An attenuation, a source or a mask, as (slices, size, size).

    With `labels` it is resampled by nearest pixel, so that no new values arise.
    """
    stored = read_array(path, role=role)
    values = attenuation_values(stored, config, path) if role == "attenuation" else stored.values
    if values.min() < -0.05 * abs(values.max()):
        found = f"{path} holds values down to {values.min():g}"
        raise InputError(f"{found}. Give the {role} itself, not Hounsfield units or a difference")
    if role == "mask":
        values = (values > 0 if stored.white is None else values > values.max() / 2).astype("f4")
    mirror = config.data.mirror_maps
    if (stored.stir and geometry.convention is not None) if mirror == "auto" else mirror:
        values = values[..., ::-1]
    stack = _slices(np.maximum(values, 0), path, role, geometry)
    grid = geometry.grid
    if stored.pixel and geometry.convention:
        spans = np.multiply(stored.pixel, stack.shape[1:]) / grid.width
        if not 0.2 < spans.max() < 5:
            found = (
                f"{path} is {spans.max() * grid.width:.3g} cm wide and the grid {grid.width:.3g}"
            )
            raise InputError(f"{found}. Check the pixel size in its header")
        if np.abs(spans - 1).max() > 1e-3 or stack.shape[1] != stack.shape[2]:
            return reframe(stack, (spans[0], spans[1]), grid.size, smooth=not labels)
    if stack.shape[1] != stack.shape[2]:
        raise InputError(f"{path} has shape {values.shape}. Give a square image of the whole grid")
    return (nearest_to if labels else average_to)(stack, grid.size).astype(np.float32)


def _slices(values: Array, path: Path, role: str, geometry: Geometry) -> Array:
    stack = values.reshape(-1, *values.shape[-2:])
    if geometry.slices and len(stack) == geometry.rows:
        grouped = stack[np.array(geometry.slices)]
        return grouped.sum(axis=1) if role == "source" else grouped.mean(axis=1)
    if len(stack) == geometry.count or (role == "mask" and len(stack) == 1):
        return np.broadcast_to(stack, (geometry.count, *stack.shape[1:]))
    raise InputError(
        f"{path} has {len(stack)} slices. Give one for each of the data's {geometry.rows} rows"
        + (
            f", or for each of the {geometry.count} slices"
            if geometry.count != geometry.rows
            else ""
        )
    )
