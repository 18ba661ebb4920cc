"""What SUV divides by: the injected dose at the scan's start, and the body's weight."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from spectjoint.config.vois import DOSES_MBQ, WEIGHTS_KG, SuvSettings
from spectjoint.errors import InputError
from spectjoint.files.dicom.injection import DURING_THE_SCAN, Injection, supersedes
from spectjoint.findings import Code, Finding
from spectjoint.inputs.projections.measurement import WholeScan
from spectjoint.physics.clock import DAY, HOUR, Moment, parse_time

_SAME_DAY = 12 * HOUR  # the longest half-life for which a time with no date is enough
_MOST_HALF_LIVES = 20
_CLOCKS_DIFFER = 1.5 * HOUR  # at most, as where a camera's clock lacks summer time
_KEYS = "evaluate.suv"


@dataclass(frozen=True)
class Dose:
    """A patient's injection and weight, as far as they are known."""

    injected_mbq: float | None = None
    left: float | None = None  # the share of that at the scan's start
    weight_kg: float | None = None
    lacks: Sequence[str] = ()  # what SUV needs beside these, each with the key that gives it
    is_in_header: bool = False  # whether the header says anything of the injection
    findings: Sequence[Finding] = ()
    hours: float | None = None  # from the injection to the scan's start
    injected: Moment | None = None  # where there are hours; it goes into no report
    half_life: float | None = None  # seconds

    @property
    def unit_uptake(self) -> float | None:
        """Return the Bq/mL that has an SUV of 1, with 1 g for 1 mL."""
        if not (self.injected_mbq and self.left and self.weight_kg):
            return None
        return 1e6 * self.injected_mbq * self.left / (1000 * self.weight_kg)


def read_dose(scan: WholeScan | None, given: SuvSettings) -> Dose:
    """Return a scan's dose. The config comes before the header, but for another cycle's scan."""
    header, findings = scan.injection if scan else Injection(), list[Finding]()
    start = scan.clock if scan else None
    half_life = scan.isotope.half_life if scan and scan.isotope else None
    given = _for_this_cycle(given, header, start, half_life, findings)
    weight = given.weight_kg or _within(header.weight, WEIGHTS_KG)
    dose = given.dose_mbq or stated_dose(header, findings)
    lacks = []
    if weight is None:
        lacks.append(f"the patient's weight ({_KEYS}.weight_kg)")
    if dose is None:
        lacks.append(f"the injected dose ({_KEYS}.dose_mbq)")
    injected = parse_time(given.injected) if given.injected else header.clock
    delay = _delay(start, half_life, injected, given, lacks, findings)
    left = 2 ** (-delay / half_life) if half_life and delay is not None else None
    known = Dose(dose, left, weight, lacks, bool(header.dose or header.clock), findings)
    if start is None or delay is None:
        return known
    # Counted back from the scan, it has a date even where the header gives a time alone.
    injected = replace(start, seconds=start.seconds - delay)
    return replace(known, hours=delay / HOUR, injected=injected, half_life=half_life)


def _for_this_cycle(
    given: SuvSettings,
    header: Injection,
    start: Moment | None,
    half_life: float | None,
    findings: list[Finding],
) -> SuvSettings:
    """Drop the config's injection where the header states that of another cycle."""
    if not (given.injected and header.clock and header.clock.has_date):
        return given
    injected = parse_time(given.injected)
    later = header.clock.since(injected)
    if not supersedes(header.clock, injected, start, half_life):
        if later > _CLOCKS_DIFFER:
            findings.append(
                Finding(
                    Code.OTHER_INJECTION,
                    "The header states an injection {hours:.1f} hours later than "
                    "evaluate.suv.injected, which is taken to correct it: the hours and the SUV "
                    "count from the config's time. If the patient was injected again, remove that "
                    "key.",
                    hours=later / HOUR,
                )
            )
        return given
    findings.append(
        Finding(
            Code.OTHER_INJECTION,
            "The header states an injection {days:.1f} days {side} than evaluate.suv.injected, so "
            "this scan is of another cycle. Its hours and its SUV count from the header's "
            "injection, with {dose}. Check that the header's date is right.",
            days=abs(later) / DAY,
            side="later" if later > 0 else "earlier",
            dose="the header's dose" if header.dose else "evaluate.suv.dose_mbq, if it is given",
        )
    )
    dose = None if header.dose else given.dose_mbq
    return given.model_copy(update={"injected": None, "dose_mbq": dose})


def stated_dose(header: Injection, findings: list[Finding]) -> float | None:
    """Return the header's dose in MBq, and add a finding where it is in doubt."""
    if header.other_isotope:
        findings.append(
            Finding(
                Code.DOSE,
                "The header's dose is of {isotope}, which this window does not count, so it is "
                "not used. For SUV, give evaluate.suv.dose_mbq and evaluate.suv.injected.",
                isotope=header.other_isotope,
            )
        )
    if dose := _within(header.dose, DOSES_MBQ):
        return dose
    _, most = DOSES_MBQ
    if dose := _within((header.dose or 0) / 1e6, (1, most)):
        findings.append(
            Finding(
                Code.DOSE,
                "The header's RadionuclideTotalDose is too high for MBq, and is taken as Bq. If "
                "it is in another unit, SUV is wrong by that factor: give evaluate.suv.dose_mbq.",
            )
        )
    return dose


def _within(value: float | None, limits: tuple[float, float]) -> float | None:
    least, most = limits
    return value if value and least <= value <= most else None


def _delay(
    start: Moment | None,
    half_life: float | None,
    injected: Moment | None,
    given: SuvSettings,
    lacks: list[str],
    findings: list[Finding],
) -> float | None:
    """Return the seconds since the injection, and add to `lacks` what the decay since lacks."""
    if half_life is None:
        lacks.append("the isotope (data.isotope)")
    if start is None:
        lacks.append("the scan's AcquisitionTime")
    if injected is None:
        lacks.append(f"the injection time ({_KEYS}.injected)")
    if not (start and injected and (half_life or (start.has_date and injected.has_date))):
        return None
    if given.injected and injected.utc_offset is not None and start.utc_offset is None:
        raise InputError(
            "has an offset, but the scan states no offset from UTC. Give the time by the "
            "camera's clock, with none"
        )
    is_dated = start.has_date and injected.has_date
    half_life = half_life or math.inf
    if not is_dated and half_life >= _SAME_DAY:
        undated = f"the injection's date ({_KEYS}.injected)"
        lacks.append(undated if start.has_date else "the scan's AcquisitionDate")
        return None
    delay = start.since(injected)
    if not is_dated and delay < -DURING_THE_SCAN:
        delay += DAY
    if -DURING_THE_SCAN <= delay < _MOST_HALF_LIVES * half_life:
        findings += _about_the_delay(delay, start, injected)
        return delay
    if given.injected:
        # The time itself is not repeated, since a batch's table may hold no date.
        raise InputError(
            "found a time {hours:.1f} hours {side} the scan began. Check the date",
            hours=abs(delay) / HOUR,
            side="after" if delay < 0 else "before",
        )
    lacks.append(f"an injection time that can be this scan's ({_KEYS}.injected)")
    return None


def _about_the_delay(delay: float, start: Moment, injected: Moment) -> list[Finding]:
    code, findings = Code.TIME_ASSUMED, []
    if delay < 0:
        findings.append(
            Finding(
                code,
                "The injection is timed {minutes:.0f} min after the scan's start, and that time "
                "is used. If it was on the day before, SUV is too low: give evaluate.suv.injected.",
                minutes=-delay / 60,
            )
        )
    elif delay > DAY / 2 and not (start.has_date and injected.has_date):
        findings.append(
            Finding(
                code,
                "With no date to go by, the injection is taken to be {hours:.1f} hours before the "
                "scan. If that is wrong, so is the decay correction of SUV: give "
                "evaluate.suv.injected.",
                hours=delay / HOUR,
            )
        )
    if injected.utc_offset is not None and start.utc_offset is None:
        findings.append(
            Finding(
                code,
                "The injection's time has an offset from UTC and the scan's has none, so both are "
                "read on one clock. If the camera's clock is in another time zone, the decay "
                "correction of SUV is wrong: give evaluate.suv.injected by the camera's clock.",
            )
        )
    return findings
