"""`calibrate`: a camera's sensitivity and penetration, from a phantom of known activity."""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from spectjoint.arrays import Volume
from spectjoint.config.document import Document
from spectjoint.errors import InputError
from spectjoint.files.output import Destination
from spectjoint.files.report import read_output
from spectjoint.findings import Code, Finding
from spectjoint.inputs.job import Job
from spectjoint.inputs.preparation import prepare
from spectjoint.physics import clock
from spectjoint.running import pipeline
from spectjoint.running.listener import Listener
from spectjoint.running.workers import Placement
from spectjoint.steps.reconstruct import volume_files

_MOST_HALF_LIVES = 10
_SOON_AFTER = clock.HOUR  # the scan's start: a phantom's activity is measured as it is filled
_AT_AN_END = 0.25  # of the fullest slice's activity


class Calibration(NamedTuple):
    sensitivity: float  # counts per second per MBq, through the collimator's holes
    penetration: float | None  # where the scan is modelled with one


def calibrate(
    document: Document,
    activity: float,
    measured_at: str | None,
    destination: Destination,
    placement: Placement,
    listener: Listener,
) -> Calibration:
    """`activity` is in MBq: at that time, or at the scan's start."""
    if not 0 < activity < math.inf:
        found = f"found {activity:g}, expected the phantom's activity in MBq, above 0"
        raise InputError(f"{document.name}: --activity: {found}.")
    job = prepare(document, ["reconstruct"])
    seconds = _checked_duration(job, document.name)
    if measured_at is not None:
        activity *= _decay(job, document.name, measured_at, listener)
    destination = replace(destination, part="calibrate")
    pipeline.perform(document, "reconstruct", destination, placement, listener)
    result = read_output(destination.folder / "reconstruct")
    assert result
    source = result.array("source")
    if _reaches_an_end(source[job.geometry.live_slices]):
        listener.found(
            Finding(
                Code.PHANTOM_CUT_OFF,
                "Do not trust this sensitivity: the activity in {scan} reaches an end of the scan, "
                "and what lies beyond is not counted. Scan a phantom that is wholly in view.",
                scan=Path(document.name),
            )
        )
    _, at_unit_sensitivity = volume_files.activity(source, job.geometry, seconds)
    model = result.report["model"]
    return Calibration(at_unit_sensitivity / activity, model["penetration"] if model else None)


def _checked_duration(job: Job, name: str) -> float:
    scan = job.measurement and job.measurement.scan
    if not scan:
        raise InputError(f"{name}: names no scanner's file. Give the phantom's projections.")
    if scan.seconds is None:
        advice = "Give the seconds, as in --set data.frame_duration=20"
        raise InputError(f"{name}: does not state how long each view took. {advice}.")
    if job.config.data.slices is not None:
        raise InputError(f"{name}: data.slices: leaves out some of the activity. Remove it.")
    if not job.corrects_attenuation:
        advice = "Set reconstruct.support to body, or leave out reconstruct.method"
        raise InputError(f"{name}: reconstruct.method: mlem alone corrects nothing. {advice}.")
    return scan.seconds


def _decay(job: Job, name: str, measured_at: str, listener: Listener) -> float:
    """Return the share of the activity that is left from that time to the scan's start."""
    scan, instead = job.data.scan, "leave out --at and give the activity at the scan's start"
    assert scan
    try:
        measured = clock.parse_time(measured_at)
    except ValueError:
        expected = f"a date and a time by the camera's clock, as in {clock.EXAMPLE}"
        raise InputError(f"{name}: --at: found {measured_at!r}, expected {expected}.") from None
    if scan.clock is None or not scan.clock.has_date:
        raise InputError(f"{name}: --at: the scan states no date and time, so {instead}.")
    if not (scan.isotope and scan.isotope.half_life):
        raise InputError(
            f"{name}: --at: the scan names no isotope. Set data.isotope, or {instead}."
        )
    if measured.utc_offset is not None and scan.clock.utc_offset is None:
        found = f"found {measured_at}, but the scan states no offset from UTC"
        raise InputError(f"{name}: --at: {found}. Give the time by the camera's clock, with none.")
    delay = scan.clock.since(measured)
    half_lives = delay / scan.isotope.half_life
    if abs(half_lives) > _MOST_HALF_LIVES:
        found = f"found {measured_at}, which is {abs(half_lives):.0f} half-lives from the scan"
        raise InputError(f"{name}: --at: {found}. Check the date.")
    if delay < -_SOON_AFTER:
        listener.found(
            Finding(
                Code.CALIBRATION_TIME,
                "--at is {hours:.1f} hours after the scan began, so the activity is taken to have "
                "been {factor:.3g} times as high during it. Check the date and the time.",
                hours=-delay / clock.HOUR,
                factor=2**-half_lives,
            )
        )
    return 2**-half_lives


def _reaches_an_end(source: Volume) -> bool:
    by_slice = source.sum(axis=(1, 2), dtype=float)
    return bool(max(by_slice[0], by_slice[-1]) > _AT_AN_END * by_slice.max())
