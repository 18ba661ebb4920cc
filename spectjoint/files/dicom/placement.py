"""Where a scan lies in the patient's frame, from each head's position and orientation.

That frame runs to the patient's left, back and head, in mm.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.files.dicom.views import Views, numbers
from spectjoint.files.scan import Scan
from spectjoint.physics.geometry import Position

_AGREE = 10.0  # degrees


def placed(scan: Scan, dataset: Any, views: Views) -> Scan:
    """The scan with its views turned upright, and its position if it states one."""
    heads = [
        (head, views.detectors[head])
        for head in sorted(set(views.places[:, 1]))
        if head < len(views.detectors)
    ]
    stated = [(head, item, numbers(item, "ImageOrientationPatient")) for head, item in heads]
    stated = [entry for entry in stated if len(entry[2]) == 6 and entry[2][:2].any()]
    if not stated or not all(np.isfinite(entry[2]).all() for entry in stated):
        return scan
    head, _, orientation = stated[0]
    scan = _oriented(scan, dataset, orientation, scan.starts[views.places[:, 1] == head][0])
    corners = [numbers(item, "ImagePositionPatient") for _, item, _ in stated]
    if not all(len(corner) == 3 and (abs(corner) < 1e6).all() for corner in corners):
        return scan
    across = np.array([entry[2][:2] / np.hypot(*entry[2][:2]) for entry in stated])
    half = 10 * scan.bin_width * (scan.counts.shape[-1] - 1) / 2
    axis, rule = _axis(np.array(corners)[:, :2], across, half, 10 * scan.bin_width)
    return replace(scan, position=Position((*axis.tolist(), float(corners[0][2])), rule))


def _oriented(scan: Scan, dataset: Any, orientation: Array, start: float) -> Scan:
    """A camera at α that has the head at the top sees rows run along (−cos α, sin α, 0)."""
    feet_first = bool(orientation[5] > 0.5)
    seen_from = np.degrees(np.arctan2(orientation[1], -orientation[0])) + 180 * feet_first
    turn = (seen_from - start + 180) % 360 - 180
    # Upside down, a view's bins run the other way too.
    counts = scan.counts[..., ::-1] if feet_first else scan.counts
    scan = replace(scan, counts=counts, feet_first=feet_first)
    if abs(turn) < _AGREE:
        return scan
    found = (
        f"{scan.path}: by its ImageOrientationPatient the first view is from {seen_from % 360:.0f}°"
    )
    found += f", and by its StartAngle from {start % 360:.0f}°."
    if feet_first or _is_turned_over(dataset):
        note = f"{found} The patient is not head first and supine, so the orientation is used."
        scan = replace(scan, starts=scan.starts + turn)
    else:
        note = f"{found} StartAngle is used; data.start_angle overrides it."
    mirrored = "ImageOrientationPatient" if abs(turn) > 180 - _AGREE else None
    return replace(scan, warnings=(*scan.warnings, note), maybe_mirrored=mirrored)


def _is_turned_over(dataset: Any) -> bool:
    words = [
        str(modifier.get("CodeMeaning")).lower()
        for code in dataset.get("PatientOrientationCodeSequence") or ()
        for modifier in code.get("PatientOrientationModifierCodeSequence") or ()
    ]
    lying = str(dataset.get("PatientPosition") or "HFS").upper()
    return lying != "HFS" or any("prone" in word or "decubitus" in word for word in words)


def _axis(corners: Array, across: Array, half: float, pixel: float) -> tuple[Array, str]:
    """x and y of the axis, from each head's first pixel and the direction of its rows."""
    middles = corners + half * across
    if np.ptp(middles, axis=0).max() <= pixel:
        return middles.mean(axis=0), "the first view lies on a plane through the axis"
    if np.ptp(corners, axis=0).max() <= pixel:
        return corners[0] + half, "ImagePositionPatient is the volume's corner"
    # The point nearest to every head's central ray; between two opposite heads, the middle.
    middle = middles.mean(axis=0)
    shift = np.linalg.lstsq(across, ((middles - middle) * across).sum(axis=1), rcond=0.1)[0]
    return middle + shift, "the heads' central rays meet at the axis"
