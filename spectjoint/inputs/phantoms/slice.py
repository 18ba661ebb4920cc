"""Reads `simulate.phantom`: shapes, images, or one of each."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.config import shipped
from spectjoint.config.phantom import read_shapes
from spectjoint.config.schema import Config, PhantomParts
from spectjoint.errors import BadKeyError, InputError, blaming
from spectjoint.files.arrays import read_array
from spectjoint.files.stored import Stored, check_size
from spectjoint.inputs.images.maps import attenuation_values, digest_image
from spectjoint.optim.multibang import multibang_fraction, nearest_labels
from spectjoint.physics.resample import average_to, nearest_to
from spectjoint.physics.shapes import Phantom


@dataclass(frozen=True)
class SlicePhantom:
    """The phantom of one slice. An image takes the place of the shapes of the same name."""

    shapes: Phantom
    images: dict[str, Array]
    inputs: dict[str, str]

    def rasterise(self, size: int) -> tuple[Array, Array]:
        attenuation, source = self.shapes.rasterise(size)
        if "attenuation" in self.images:
            attenuation = nearest_to(self.images["attenuation"], size)
        if "source" in self.images:
            source = average_to(self.images["source"], size)
        return attenuation, source


def read_slice_phantom(config: Config) -> SlicePhantom:
    """Read the attenuation and the source that a slice is simulated from."""
    settings = config.simulate
    given = settings.phantom or ""
    parts = PhantomParts(attenuation=given, source=given) if isinstance(given, str) else given
    shapes, images, inputs = {}, {}, {}
    for role in ("attenuation", "source"):
        key = "simulate.phantom" if isinstance(given, str) else f"simulate.phantom.{role}"
        path = shipped.phantoms().get(getattr(parts, role)) or Path(getattr(parts, role))
        with blaming(key):
            if path.suffix.lower() in (".yaml", ".yml"):
                shapes[role] = getattr(read_shapes(path, settings.source_scale), role)
            elif isinstance(given, str):
                raise InputError(
                    "{file} is no .yaml file. Write {{attenuation: FILE, source: FILE}}", file=path
                )
            else:
                stored = read_array(path, role="phantom")
                image = _attenuation(stored, parts, config, path) if role == "attenuation" else None
                images[role] = _square(stored.values if image is None else image, path, role, parts)
            inputs[key] = digest_image(path)
    if images and settings.grid_size == "exact":
        raise BadKeyError("simulate.grid_size", "exact needs shapes, not images. Give a size")
    if "source" in images and settings.source_scale != 1:
        raise BadKeyError("simulate.source_scale", "applies to shapes only. Remove it")
    if "attenuation" in shapes and (parts.round or parts.threshold is not None or parts.fill != 1):
        found = "threshold, round and fill apply to an attenuation image only. Remove them"
        raise BadKeyError("simulate.phantom", found)
    if not (shapes.get("source") or np.any(images.get("source", 0))):
        raise BadKeyError("simulate.phantom", "its source is empty or all zero. Add one")
    return SlicePhantom(
        Phantom(shapes.get("attenuation", ()), shapes.get("source", ())), images, inputs
    )


def rounding_advice(phantom: SlicePhantom, config: Config) -> str:
    """Return a sentence on `round: true`, for an image that misses the admissible values."""
    image, values = phantom.images.get("attenuation"), np.array(config.values or ())
    if image is None or not values.size:
        return ""
    # Zeros may be padding, which rounding does not move.
    levels, counts = np.unique(image[image > 0], return_counts=True)
    for level in levels[np.argsort(-counts)][: len(values) + 1]:
        if not multibang_fraction(np.array([level]), values):
            nearest = values[np.abs(values - level).argmin()]
            return (
                f" The image's commonest such value is {level:.4g}, and the nearest admissible one "
                f"is {nearest:g}. To move every pixel to its nearest, add `round: true` to "
                "simulate.phantom."
            )
    return ""


def _attenuation(stored: Stored, parts: PhantomParts, config: Config, path: Path) -> Array:
    highest = config.values[-1] if config.values else None
    if parts.threshold is None and not parts.round:
        return attenuation_values(stored, highest, path)
    if config.values is None:
        raise InputError("threshold and round need the admissible values. Give admissible")
    values = np.array(config.values)
    if parts.threshold is None:
        return values[nearest_labels(attenuation_values(stored, highest, path), values)]
    shares = stored.values / (stored.white or 1)
    if not shares.min() <= parts.threshold < shares.max():
        raise InputError(
            "{image} runs from {least:.3g} to {most:.3g}, with white as 1. Set the threshold "
            "between them",
            image=path,
            least=shares.min(),
            most=shares.max(),
        )
    return np.where(shares > parts.threshold, values[-1], values[0])


def _square(image: Array, path: Path, role: str, parts: PhantomParts) -> Array:
    """Pad an image with zeros to a square, in whose middle it lies."""
    if image.size != image.shape[-1] * image.shape[-2]:
        raise InputError(
            "{file} has shape {shape}. Give a single slice", file=path, shape=str(image.shape)
        )
    if image.min() < 0:
        raise InputError(
            "{file} holds values down to {least:g}. Give none below 0", file=path, least=image.min()
        )
    image = image.reshape(image.shape[-2:])
    side = round(max(image.shape) / (parts.fill if role == "attenuation" else 1))
    check_size((side, side), path)
    spare: Array = side - np.array(image.shape)
    return np.pad(image, np.stack([spare // 2, spare - spare // 2], axis=1))
