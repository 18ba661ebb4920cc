"""Each view's angle, radius and time, from the NM Detector and NM TOMO Acquisition modules."""

from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.files.isotopes import half_life
from spectjoint.files.scan import Timing


def need(dataset: Any, name: str, path: Path) -> Any:
    value = dataset.get(name)
    if value is None or value == "" or value == []:
        raise InputError(f"{path}: has no {name}: it is truncated or incomplete. Export it again.")
    return value


def numbers(dataset: Any, name: str) -> Array:
    """A field of any multiplicity; empty where it is absent."""
    value = dataset.get(name)
    return np.array([] if value is None or value == "" else value, float, ndmin=1)


def corrections(dataset: Any) -> list[str]:
    stated = dataset.get("CorrectedImage") or []
    return [word.upper() for word in ([stated] if isinstance(stated, str) else stated)]


class Views:
    """`places` holds each view's rotation, head and step, all from 0."""

    def __init__(self, dataset: Any, path: Path, places: Array) -> None:
        self._dataset, self._path, self.places = dataset, path, places
        self.rotations = need(dataset, "RotationInformationSequence", path)
        self.detectors = dataset.get("DetectorInformationSequence") or ()
        # Some writers give each head a rotation item of its own, which then holds its start.
        self._first = {head: places[places[:, 1] == head, 0].min() for head in set(places[:, 1])}

    def angles(self) -> tuple[Array, Array]:
        """Each view's start angle, and how far its head has turned since."""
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
            raise InputError(
                f"{path}: its RotationDirection is neither CW nor CC. Export it again."
            )
        step = motion.get("AngularStep") or need(motion, "ScanArc", path) / need(
            motion, "NumberOfFramesInRotation", path
        )
        return float(start), (-1 if direction == "CW" else 1) * abs(float(step)) * view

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
        raise InputError(
            f"{path}: gives no StartAngle or orientation of its own for head {head + 1}, so that "
            "head cannot be placed. Export it with the heads merged."
        )

    def radii(self) -> Array | None:
        """In cm. A head's own RadialPosition comes before its rotation's."""
        found = np.zeros(len(self.places))
        for index, (rotation, head, view) in enumerate(self.places):
            own = self.places[:, 1] == head
            for item in (*self.detectors[head : head + 1], self.rotations[rotation]):
                listed = numbers(item, "RadialPosition")
                choices = {len(own): index, own.sum(): own[:index].sum(), 1: 0}
                place = choices.get(len(listed), view)
                if place < len(listed):
                    found[index] = listed[place] / 10
                    break
        return found if ((found > 0) & (found < 1e4)).all() else None

    def timing(self) -> Timing:
        """Heads turn together, and rotations follow one another. Moving takes no time."""
        dataset, (rotation, head, view) = self._dataset, self.places.T
        stated = [
            r.get("ActualFrameDuration", dataset.get("ActualFrameDuration")) for r in self.rotations
        ]
        durations = np.array([float(stated[index] or 0) / 1000 for index in rotation])
        life = None if "DECY" in corrections(dataset) else _half_life(dataset)
        if not (np.isfinite(durations) & (durations > 0)).all():
            return Timing(half_life=life, clock=_clock(dataset))
        starts = np.zeros(len(view))
        for number in set(head):
            own = durations[head == number]
            starts[head == number] = np.cumsum(own) - own
        return Timing(durations, starts, life, _clock(dataset))


def _half_life(dataset: Any) -> float | None:
    for tracer in dataset.get("RadiopharmaceuticalInformationSequence") or ():
        if stated := tracer.get("RadionuclideHalfLife"):
            return float(stated) if stated > 1 else None
        names = [code.get("CodeMeaning") for code in tracer.get("RadionuclideCodeSequence") or ()]
        for name in (*names, tracer.get("Radiopharmaceutical")):
            if life := half_life(str(name)):
                return life
    windows = dataset.get("EnergyWindowInformationSequence") or ()
    return next(filter(None, (half_life(str(w.get("EnergyWindowName"))) for w in windows)), None)


def _clock(dataset: Any) -> float | None:
    from pydicom.valuerep import DA, TM

    try:
        day, time = DA(dataset.get("AcquisitionDate") or "20000101"), TM(dataset.AcquisitionTime)
        return 86400.0 * day.toordinal() + 3600 * time.hour + 60 * time.minute + time.second
    except (AttributeError, ValueError):
        return None
