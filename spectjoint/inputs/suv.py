"""The concentration that has an SUV of 1: the dose at the scan's start, over the body's weight."""

from spectjoint.config.vois import DOSES_MBQ, WEIGHTS_KG, SuvSettings
from spectjoint.errors import InputError
from spectjoint.files.dicom.injection import Injection
from spectjoint.findings import Code, Finding
from spectjoint.inputs.projections.measurement import WholeScan
from spectjoint.physics.clock import DAY, has_date, parse_time

_SAME_DAY = 12 * 3600.0  # the longest half-life for which a time with no date is enough
_MOST_HALF_LIVES = 20
_KEYS = "evaluate.suv"


def unit_uptake(
    scan: WholeScan | None, given: SuvSettings, findings: list[Finding]
) -> float | None:
    """In Bq/mL, with 1 g for 1 mL. What is missing is named in `findings`."""
    header = scan.injection if scan else Injection()
    weight = given.weight_kg or _within(header.weight, WEIGHTS_KG)
    dose = given.dose_mbq or _within(header.dose, DOSES_MBQ)
    if dose is None and (dose := _within((header.dose or 0) / 1e6, (1, DOSES_MBQ[1]))):
        findings.append(
            Finding(
                Code.DOSE,
                "The header's RadionuclideTotalDose is too high for MBq, and is taken as Bq.",
            )
        )
    half_life = scan.isotope.half_life if scan and scan.isotope else None
    injected = parse_time(given.injected) if given.injected else header.clock
    start, missing = scan.clock if scan else None, []
    if weight is None:
        missing.append(f"the patient's weight ({_KEYS}.weight_kg)")
    if dose is None:
        missing.append(f"the injected dose ({_KEYS}.dose_mbq)")
    if half_life is None:
        missing.append("the isotope (data.isotope)")
    if start is None:
        missing.append("the scan's AcquisitionTime")
    if injected is None:
        missing.append(f"the injection time ({_KEYS}.injected)")
    if start is not None and injected is not None and half_life:
        delay = _delay(start, injected, half_life)
        is_possible = delay is not None and 0 <= delay < _MOST_HALF_LIVES * half_life
        if delay is None:
            lacks = f"the injection's date ({_KEYS}.injected)"
            missing.append(lacks if has_date(start) else "the scan's AcquisitionDate")
        elif not is_possible and given.injected:
            side = "after" if delay < 0 else "before"
            found = f"found {given.injected}, {abs(delay) / 3600:.1f} hours {side} the scan began"
            raise InputError(f"{found}. Check the date")
        elif not is_possible:
            missing.append(f"an injection time that can be this scan's ({_KEYS}.injected)")
        elif weight and dose:
            return 1e6 * dose * 2 ** (-delay / half_life) / (1000 * weight)
    findings.append(
        Finding(
            Code.NO_SUV, "SUV is left empty, since it lacks {missing}.", missing="; ".join(missing)
        )
    )
    return None


def _within(value: float | None, limits: tuple[float, float]) -> float | None:
    return value if value and limits[0] <= value <= limits[1] else None


def _delay(start: float, injected: float, half_life: float) -> float | None:
    if has_date(start) and has_date(injected):
        return start - injected
    # A later time of day is then yesterday's.
    return (start - injected) % DAY if half_life < _SAME_DAY else None
