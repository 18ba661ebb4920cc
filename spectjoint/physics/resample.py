"""Moving images between grids that cover the same square."""

import math

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import long_kernel


def average_to(image: Array, size: int) -> Array:
    """Return each new pixel's mean over the area that it covers. Keeps the integral."""
    if image.shape[-1] == size:
        return image
    rows = average_along_last(image, size).swapaxes(-1, -2)
    return average_along_last(rows, size).swapaxes(-1, -2)


def average_along_last(values: Array, count: int) -> Array:
    """Average the last axis onto `count` cells, each by its overlap with the old ones."""
    old = values.shape[-1]
    edges = np.arange(count + 1) * old / count
    cell = np.minimum(edges.astype(int), old - 1)
    sums = np.cumsum(values, axis=-1, dtype=float)[..., cell] - values[..., cell] * (
        cell + 1 - edges
    )
    return np.diff(sums, axis=-1) * count / old


def nearest_to(image: Array, size: int) -> Array:
    """Return the old pixel under each new centre. Makes no new values, so labels stay labels."""
    index = (2 * np.arange(size) + 1) * image.shape[-1] // (2 * size)
    return image[..., index[:, None], index]


def interpolate_to(image: Array, size: int) -> Array:
    """Interpolate bilinearly between pixel centres."""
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


def regrid(values: Array, axis: int, count: int, span: float = 1.0, smooth: bool = False) -> Array:
    """Resample one axis on `count` cells that cover `span` times its length, about its middle.

    A new cell is the mean over what it covers, with zeros beyond the old ones. With `smooth` it
    is interpolated between the old centres instead.
    """
    old = values.shape[axis]
    if count == old and span == 1:
        return values
    edges = (np.arange(count + 1) / count - 0.5) * span * old + old / 2
    if smooth:
        centres = (edges[1:] + edges[:-1]) / 2
        place = np.clip(centres - 0.5, 0, old - 1)
        cells = place.astype(int)[:, None] + np.arange(2)
        shares = 1 - abs(cells - place[:, None])
        shares[(centres < 0) | (centres > old)] = 0
    else:
        ends, width = edges.clip(0, old)[:, None], span * old / count
        cells = ends[:-1].astype(int) + np.arange(math.ceil(min(width, old)) + 1)
        shares = np.diff(np.clip([cells, cells + 1], ends[:-1], ends[1:]), axis=0)[0] / width
    before, after = values.shape[:axis], values.shape[axis:][1:]
    lines = np.ascontiguousarray(values, np.float32).reshape(math.prod(before), old, -1)
    result = np.empty((len(lines), count, math.prod(after)), np.float32)
    _mix(lines, np.minimum(cells, old - 1), shares, result)
    return result.reshape(*before, count, *after)


@long_kernel
def _mix(lines: Array, cells: Array, shares: Array, result: Array) -> None:
    """Set result[i, new, j] to Σ over n of shares[new, n] · lines[i, cells[new, n], j]."""
    total = np.empty(result.shape[2])
    for i in range(len(lines)):
        for new in range(len(cells)):
            total[:] = 0
            for n in range(cells.shape[1]):
                cell, share = np.uint64(cells[new, n]), shares[new, n]
                for j in range(len(total)):
                    total[j] += share * lines[i, cell, j]
            for j in range(len(total)):
                result[i, new, j] = total[j]


def regrid_volume(
    volume: Array, shape: tuple[int, ...], span: float = 1.0, smooth: bool = False
) -> Array:
    """Resample a volume on its last three axes.

    `span` applies across the slices, and not along them.
    """
    for axis, share in ((-3, 1.0), (-2, span), (-1, span)):
        volume = regrid(volume, axis, shape[axis], share, smooth)
    return volume


def resample_affine(volume: Array, mapping: Array, shape: tuple[int, ...], smooth: bool) -> Array:
    """`mapping`, (3, 4), takes new indices to old ones. The end slices go on; beside is zero.

    With `smooth` a new voxel is about the mean of what it covers, and otherwise the nearest value.
    """
    from scipy import ndimage

    volume = volume.astype(np.float32)
    spans = abs(mapping[:, :3]).max(axis=1)
    for axis in np.flatnonzero((spans > 1.05) & smooth):
        span = min(spans[axis], 2 * volume.shape[axis])
        box = np.clip(span / 2 + 0.5 - abs(np.arange(-int(span), int(span) + 1)), 0, 1)
        volume = ndimage.convolve1d(
            volume, box / box.sum(), axis, mode="constant" if axis else "nearest"
        )
    bordered, offset = np.pad(volume, ((0, 0), (1, 1), (1, 1))), np.add(mapping[:, 3], (0, 1, 1))
    # Rounded, so that an image on the very same grid comes back unchanged.
    steps, offset = mapping[:, :3].round(5), offset.round(3)
    return ndimage.affine_transform(
        bordered, steps, offset, shape, order=int(smooth), mode="nearest"
    )
