"""Each view's angle, radius and time, from the NM Detector and NM TOMO Acquisition modules."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import bad_file
from spectjoint.files.dicom.dataset import need, numbers, words
from spectjoint.files.dicom.times import acquisition_start
from spectjoint.files.projections import Timing, starts_in_turn

# GE's private sequence of detectors, and in its first item three offsets in mm for each view.
_GE_DETECTORS, _GE_VIEW_OFFSETS = (0x0055, 0x1022), (0x0013, 0x101E)


class Views:
    """`places` holds each view's rotation, head and step, all from 0."""

    def __init__(self, dataset: Any, path: Path, places: Array) -> None:
        self._dataset, self._path, self.places = dataset, path, places
        self.rotations = need(dataset, "RotationInformationSequence", path)
        self.detectors = dataset.get("DetectorInformationSequence") or ()
        self.rotation, self.head, self.step = places.T
        self.sweeps = "CONTINUOUS" in words(dataset, "TypeOfDetectorMotion")
        self.heads = np.unique(self.head).tolist()
        # Some writers give each head a rotation item of its own, which then holds its start.
        self._first = {head: self.rotation[self.head == head].min() for head in self.heads}

    def angles(self) -> tuple[Array, Array]:
        """Return each view's start angle, and how far its head has turned since."""
        starts, turns = np.array([self._angle(*place) for place in self.places]).T
        return starts, turns

    def _angle(self, rotation: int, head: int, view: int) -> tuple[float, float]:
        path, motion, first = self._path, self.rotations[rotation], self._first[head]
        start = self.detectors[head].get("StartAngle") if head < len(self.detectors) else None
        if start is None and head > 0 and first == 0:
            start = self._start_from_orientation(head)
        elif start is None:
            start = need(self.rotations[first], "StartAngle", path)
        if rotation > first:
            start += need(motion, "StartAngle", path) - need(
                self.rotations[first], "StartAngle", path
            )
        direction = need(motion, "RotationDirection", path)
        if direction not in ("CW", "CC", "CCW"):
            raise bad_file(path, "its RotationDirection is neither CW nor CC. Export it again.")
        step = motion.get("AngularStep") or need(motion, "ScanArc", path) / need(
            motion, "NumberOfFramesInRotation", path
        )
        steps = view + 0.5 if self.sweeps else view
        return float(start), (-1 if direction == "CW" else 1) * abs(float(step)) * steps

    def _start_from_orientation(self, head: int) -> float:
        """The standard prefers no StartAngle for each head; their row directions then tell."""
        detectors, path = self.detectors, self._path
        rows = [
            detectors[i].get("ImageOrientationPatient") for i in (0, head) if i < len(detectors)
        ]
        if len(rows) == 2 and all(rows):
            # The patient's y axis points to the back, so it is turned over to match the display.
            first, this = (complex(float(row[0]), -float(row[1])) for row in rows)
            if abs(this - first) > 0.1 and first:
                turn = np.angle(this / first, deg=True)
                return float(need(self.rotations[0], "StartAngle", path) + turn)
        raise bad_file(
            path,
            f"gives no StartAngle or orientation of its own for head {head + 1}, so that "
            "head cannot be placed. Export it with the heads merged.",
        )

    def radii(self) -> Array | None:
        """Return the radius of the orbit at each view, in cm.

        A head's own RadialPosition comes before its rotation's.
        """
        found = np.zeros(len(self.places))
        for index, (rotation, head, step) in enumerate(self.places):
            own = self.head == head
            # Some writers list a rotation item for each head, and point to the first alone.
            per_head = len(self.rotations) == len(self.heads) and not self.rotation.any()
            motion = self.rotations[self.heads.index(head) if per_head else rotation]
            for item in (*self.detectors[head : head + 1], motion):
                listed = numbers(item, "RadialPosition")
                place_by_length = {len(own): index, own.sum(): own[:index].sum(), 1: 0}
                place = place_by_length.get(len(listed), step)
                if place < len(listed):
                    found[index] = listed[place] / 10
                    break
        return found if ((found > 0) & (found < 1e4)).all() else None

    def private_radial_offsets(self) -> Array | None:
        """Return what GE adds to its one RadialPosition, in cm, for as many views as it lists."""
        if _GE_DETECTORS not in self._dataset:
            return None
        offsets: list[float] = []
        for item in _items(self._dataset[_GE_DETECTORS].value):
            if _GE_VIEW_OFFSETS in item and len(offsets) < len(self.places):
                value = item[_GE_VIEW_OFFSETS].value
                # Without explicit types, a private value arrives as bytes.
                if isinstance(value, bytes):
                    value = np.frombuffer(value, "<f8")
                offsets += np.array(value, float, ndmin=1)[2::3].tolist()
        return np.array(offsets) / 10 if offsets else None

    def timing(self) -> Timing:
        """Heads turn together, and rotations follow one another. Moving takes no time."""
        dataset = self._dataset
        stated = [
            r.get("ActualFrameDuration", dataset.get("ActualFrameDuration")) for r in self.rotations
        ]
        durations = np.array([float(stated[index] or 0) / 1000 for index in self.rotation])
        corrected = words(dataset, "CorrectedImage")
        untimed = Timing(
            clock=acquisition_start(dataset),
            decays="DECY" not in corrected,
            loses_counts="DTIM" not in corrected,
        )
        if not (np.isfinite(durations) & (durations > 0)).all():
            return untimed
        return replace(untimed, durations=durations, starts=starts_in_turn(durations, self.head))


def _items(sequence: Any) -> Any:
    if not isinstance(sequence, bytes):
        return sequence or ()
    from pydicom.values import convert_SQ

    return convert_SQ(sequence, is_implicit_VR=True, is_little_endian=True)
