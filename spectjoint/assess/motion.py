"""Whether the patient moved: how far each view lies from where the result puts it.

The source bends to fit all positions, but it cannot follow a jump between neighbouring views. A
step leaves one when it happens, and a drift where one head's last view meets the other's first.
"""

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array
from spectjoint.physics.camera import Camera

_SMOOTH = 1.0  # σ in cm
_NOTABLE_PIXELS, _NOTABLE_CM = 0.5, 0.3
_CLEAR = 6.0  # times the usual jump
_RUN = 2  # views on each side of a jump
_FEWEST_VIEWS = 12


def motion_warnings(counts: Array, expected: Array, weights: Array, camera: Camera) -> list[str]:
    """All three arrays are (views, rows, bins)."""
    if len(counts) < _FEWEST_VIEWS:
        return []
    order = np.argsort(camera.acquisition.ranks())
    shifts = view_shifts(counts, expected, weights, camera)[order]
    after = np.mean([np.roll(shifts, -step, axis=0) for step in range(_RUN)], axis=0)
    jumps = np.linalg.norm(after - np.roll(after, _RUN, axis=0), axis=1)
    pixel, largest = max(camera.row_height, camera.acquisition.bin_width), jumps.argmax()
    if jumps[largest] <= max(_NOTABLE_PIXELS * pixel, _NOTABLE_CM, _CLEAR * np.median(jumps)):
        return []
    return [
        f"The patient seems to have moved, by about {10 * jumps[largest]:.0f} mm between views "
        f"{order[largest - 1]} and {order[largest]}. Motion is not corrected, and can draw false "
        "defects. Correct the projections on the camera's workstation, or repeat the scan."
    ]


def view_shifts(counts: Array, expected: Array, weights: Array, camera: Camera) -> Array:
    """In cm along the rows and the bins, as (views, 2), by least squares on the smoothed views."""
    pixel = np.array([camera.row_height, camera.acquisition.bin_width])
    shifts = np.zeros((len(counts), 2))
    for shift, *view, weight in zip(shifts, counts, expected, weights, strict=True):
        measured, modelled = (
            ndimage.gaussian_filter(v, _SMOOTH / pixel, mode="nearest") for v in view
        )
        # A view's own scale is fitted too, since a wrong map changes it.
        patterns = np.array([*np.gradient(-modelled, *pixel), modelled], float)
        weighted = patterns * weight / (modelled + 0.05 * modelled.max() + 1e-20)
        normal = (weighted[:, None] * patterns).sum(axis=(2, 3))
        slope = (weighted * (measured - modelled)).sum(axis=(1, 2))
        shift[:] = np.linalg.lstsq(normal, slope, rcond=1e-6)[0][:2]
    return shifts
