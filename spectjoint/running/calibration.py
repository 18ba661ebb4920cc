"""`calibrate`: a camera's sensitivity and penetration, from a phantom of known activity."""

from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import NamedTuple

from spectjoint.arrays import Volume
from spectjoint.config.document import Document
from spectjoint.config.vois import DOSES_MBQ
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
from spectjoint.text import brief

_MOST_HALF_LIVES = 10
_SOON_AFTER = clock.HOUR  # the scan's start: a phantom's activity is measured as it is filled
_AT_AN_END = 0.25  # of the fullest slice's activity


class Calibration(NamedTuple):
    """What `calibrate` finds, as `data.sensitivity` and `camera.penetration` take it."""

    sensitivity: float  # counts per second per MBq, through the collimator's holes
    penetration: float | None  # where the scan is modelled with one


class Filling(NamedTuple):
    """The phantom's activity, as the caller gave it."""

    activity: float  # MBq
    at: str | None  # when that was measured; None for the scan's start
    prefix: str = ""  # of those two names in messages: the command line's is --


def calibrate(
    document: Document,
    filling: Filling,
    destination: Destination,
    placement: Placement,
    listener: Listener,
) -> Calibration:
    """Reconstruct a phantom's scan, and compare its counts with its activity."""
    activity = _checked_activity(filling, document.name)
    job = prepare(document, ["reconstruct"])
    seconds = _checked_duration(job, document.name)
    if filling.at is not None:
        activity *= _decay(job, document.name, filling, listener)
    destination = replace(destination, part="calibrate")
    pipeline.perform(document, "reconstruct", destination, placement, listener)
    result = read_output(destination.folder / "reconstruct")
    assert result
    source = result.array("source")
    if _reaches_an_end(source[job.geometry.live_slices]):
        listener.found(
            Finding(
                Code.PHANTOM_CUT_OFF,
                "Do not trust this sensitivity: the activity in {scan} reaches an end of the "
                "scan, and what lies beyond is not counted. The sensitivity is then too low, and "
                "activities that use it too high. Scan a phantom that is wholly in view.",
                scan=Path(document.name),
            )
        )
    _, at_unit_sensitivity = volume_files.activity(source, job.geometry, seconds)
    model = result.report["model"]
    return Calibration(at_unit_sensitivity / activity, model["penetration"] if model else None)


def _checked_activity(filling: Filling, name: str) -> float:
    activity, (least, most) = filling.activity, DOSES_MBQ
    is_number = isinstance(activity, Real) and not isinstance(activity, bool)
    if is_number and least <= activity <= most:
        return float(activity)
    found = f"{float(activity):g}" if is_number else brief(activity)
    raise InputError(
        "{scan}: {prefix}activity: found {found}, expected the phantom's activity in MBq, as a "
        "number from {least:g} to {most:,.0f}.",
        scan=Path(name),
        prefix=filling.prefix,
        found=found,
        least=least,
        most=most,
    )


def _checked_duration(job: Job, name: str) -> float:
    scan = job.measurement and job.measurement.scan
    if not scan:
        raise InputError(
            "{scan}: names no scanner's file. Give the phantom's projections.", scan=Path(name)
        )
    if scan.seconds is None:
        advice = "Set data.frame_duration to the seconds"
        raise InputError(
            "{scan}: does not state how long each view took. {advice}.",
            scan=Path(name),
            advice=advice,
        )
    if job.config.data.slices is not None:
        raise InputError(
            "{scan}: data.slices: leaves out some of the activity. Remove it.", scan=Path(name)
        )
    if not job.corrects_attenuation:
        advice = "Set reconstruct.support to body, or leave out reconstruct.method"
        raise InputError(
            "{scan}: reconstruct.method: mlem alone corrects nothing. {advice}.",
            scan=Path(name),
            advice=advice,
        )
    return scan.seconds


def _decay(job: Job, name: str, filling: Filling, listener: Listener) -> float:
    """Return the share of the activity that is left from that time to the scan's start."""
    scan, measured_at, at = job.data.scan, filling.at, f"{filling.prefix}at"
    instead = f"leave out `{at}` and give the activity at the scan's start"
    assert scan
    try:
        measured = clock.parse_time(str(measured_at))
    except ValueError:
        expected = f"a date and a time by the camera's clock, as in {clock.EXAMPLE}"
        raise InputError(
            "{scan}: {at}: found {measured_at}, expected {expected}.",
            scan=Path(name),
            at=at,
            measured_at=repr(measured_at),
            expected=expected,
        ) from None
    if scan.clock is None or not scan.clock.has_date:
        raise InputError(
            "{scan}: {at}: the scan states no date and time, so {instead}.",
            scan=Path(name),
            at=at,
            instead=instead,
        )
    if not (scan.isotope and scan.isotope.half_life):
        raise InputError(
            "{scan}: {at}: the scan names no isotope. Set data.isotope, or {instead}.",
            scan=Path(name),
            at=at,
            instead=instead,
        )
    if measured.utc_offset is not None and scan.clock.utc_offset is None:
        found = f"found {measured_at}, but the scan states no offset from UTC"
        raise InputError(
            "{scan}: {at}: {found}. Give the time by the camera's clock, with none.",
            scan=Path(name),
            at=at,
            found=found,
        )
    delay = scan.clock.since(measured)
    half_lives = delay / scan.isotope.half_life
    if abs(half_lives) > _MOST_HALF_LIVES:
        found = f"found {measured_at}, which is {abs(half_lives):.0f} half-lives from the scan"
        raise InputError(
            "{scan}: {at}: {found}. Check the date.", scan=Path(name), at=at, found=found
        )
    if delay < -_SOON_AFTER:
        listener.found(
            Finding(
                Code.CALIBRATION_TIME,
                "{at} is {hours:.1f} hours after the scan began, so the activity is taken to have "
                "been {factor:.3g} times as high during it. If that is wrong, so is the "
                "sensitivity. Check the date and the time.",
                at=at if filling.prefix else f"`{at}`",
                hours=-delay / clock.HOUR,
                factor=2**-half_lives,
            )
        )
    return 2**-half_lives


def _reaches_an_end(source: Volume) -> bool:
    by_slice = source.sum(axis=(1, 2), dtype=float)
    return bool(max(by_slice[0], by_slice[-1]) > _AT_AN_END * by_slice.max())
