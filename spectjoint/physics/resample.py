"""Moving images between grids that cover the same square."""

import numpy as np

from spectjoint.arrays import Array


def average_to(image: Array, size: int) -> Array:
    """Each new pixel's mean over the area that it covers. Keeps the integral."""
    if image.shape[-1] == size:
        return image
    rows = average_along_last(image, size).swapaxes(-1, -2)
    return average_along_last(rows, size).swapaxes(-1, -2)


def average_along_last(values: Array, count: int) -> Array:
    old = values.shape[-1]
    edges = np.arange(count + 1) * old / count
    cell = np.minimum(edges.astype(int), old - 1)
    sums = np.cumsum(values, axis=-1, dtype=float)[..., cell] - values[..., cell] * (
        cell + 1 - edges
    )
    return np.diff(sums, axis=-1) * count / old


def nearest_to(image: Array, size: int) -> Array:
    """The old pixel under each new centre. Makes no new values, so labels stay labels."""
    index = (2 * np.arange(size) + 1) * image.shape[-1] // (2 * size)
    return image[..., index[:, None], index]


def interpolate_to(image: Array, size: int) -> Array:
    """Bilinear interpolation between pixel centres."""
    old = image.shape[-1]
    if old == size:
        return image
    place = np.clip((np.arange(size) + 0.5) * old / size - 0.5, 0, old - 1)
    low = place.astype(int)
    high, share = np.minimum(low + 1, old - 1), place - low
    rows = image[..., low, :] * (1 - share[:, None]) + image[..., high, :] * share[:, None]
    return rows[..., low] * (1 - share) + rows[..., high] * share


def reframe(stack: Array, spans: tuple[float, float], size: int, smooth: bool) -> Array:
    """Centre images on a grid, cut off or padded with zeros.

    `spans` is their height and width as shares of the grid's.
    """
    from scipy import ndimage

    steps = np.array(stack.shape[1:]) / spans / size
    offset = (np.array(stack.shape[1:]) - 1 - steps * (size - 1)) / 2
    options = {"output_shape": (size, size), "order": int(smooth), "mode": "grid-constant"}
    return np.stack([ndimage.affine_transform(i, np.diag(steps), offset, **options) for i in stack])
