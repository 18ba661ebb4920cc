"""What the NM Isotope module says of the tracer, and the patient's weight: all that SUV needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spectjoint.files.dicom.dataset import item, optional_number, read_dataset, text
from spectjoint.files.dicom.times import date_and_time, offset_text
from spectjoint.files.stored import reading
from spectjoint.physics.clock import DAY, HOUR, Moment
from spectjoint.physics.isotopes import Isotope, identified

DURING_THE_SCAN = HOUR  # the longest by which an injection may follow the scan's start
_ONE_CYCLE = 3 * DAY  # no therapy is repeated sooner


@dataclass(frozen=True)
class Injection:
    """The injection is kept as the header states it, in whatever unit that is.

    It goes into no report.
    """

    weight: float | None = None  # should be kg
    dose: float | None = None  # should be MBq, where PET has Bq
    clock: Moment | None = None
    other_isotope: str | None = None  # where the header has a dose only of that one


def are_one_injection(one: Moment, other: Moment, half_life: float | None) -> bool:
    """Tell whether two times are near enough for one to be a correction of the other."""
    return abs(one.since(other)) < min(half_life or _ONE_CYCLE, _ONE_CYCLE)


def supersedes(
    stated: Moment | None, given: Moment, start: Moment | None, half_life: float | None
) -> bool:
    """Tell whether a scan that began at `start` follows a header's injection, and not a given one.

    A scan belongs to the last injection before it, and one given time cannot be every cycle's.
    """
    if not (stated and start and stated.has_date and start.has_date):
        return False
    if are_one_injection(stated, given, half_life) or start.since(stated) < -DURING_THE_SCAN:
        return False
    if stated.since(given) < 0:
        return start.since(given) < -DURING_THE_SCAN
    # A camera that is told no date writes the scan's own, also days after the injection.
    is_on_scans_day = stated.seconds // DAY == start.seconds // DAY
    return not (is_on_scans_day and stated.since(given) < 2 * (half_life or 0))


def tracers_isotope(tracer: Any) -> Isotope | None:
    """Identify a tracer's isotope by its code, its name or its half-life."""
    codes = tracer.get("RadionuclideCodeSequence") or ()
    names = [text(code, field) for code in codes for field in ("CodeMeaning", "CodeValue")]
    names.append(text(tracer, "Radiopharmaceutical"))
    half_life = optional_number(tracer, "RadionuclideHalfLife")
    return identified(text(codes[0], "CodeValue") if codes else "", names, half_life)


def read_injection(path: Path, isotope: Isotope | None) -> Injection:
    """Read the injection of the tracer that has this isotope.

    If there are several such injections, none is read.
    """
    with reading(path, "DICOM"):
        return _injection(read_dataset(path, pixels=False), isotope)


def _injection(dataset: Any, isotope: Isotope | None) -> Injection:
    weight = optional_number(dataset, "PatientWeight")
    tracers = list(dataset.get("RadiopharmaceuticalInformationSequence") or ())
    own = _tracers_of(isotope, tracers)
    if not own:
        dosed = (t for t in tracers if optional_number(t, "RadionuclideTotalDose"))
        other = next(filter(None, map(tracers_isotope, dosed)), None)
        return Injection(weight, other_isotope=other.name if other else None)
    if len(own) > 1:
        return Injection(weight)
    (tracer,) = own
    both, time = (text(tracer, f"RadiopharmaceuticalStart{n}") for n in ("DateTime", "Time"))
    dose = optional_number(tracer, "RadionuclideTotalDose")
    return Injection(weight, dose, date_and_time(dataset, both, time))


def with_injection(
    identity: dict[str, Any],
    given: Injection,
    isotope: Isotope | None,
    isotope_is_given: bool,
    scan_clock: Moment | None,
) -> dict[str, Any]:
    """Put what a config gives in place of the header's, in an identity in DICOM's JSON form.

    The injection of another cycle is left as the header states it.
    """
    from pydicom import Dataset

    dataset: Any = Dataset.from_json(identity)
    stated, half_life = _injection(dataset, isotope), isotope.half_life if isotope else None
    if given.clock and supersedes(stated.clock, given.clock, scan_clock, half_life):
        given = Injection(given.weight, None if stated.dose else given.dose)
    if given.weight:
        dataset.PatientWeight = f"{given.weight:.9g}"
    if given.dose or given.clock or isotope_is_given:
        # Viewers read the first item alone, so it must be the one that the activity is of.
        own = _tracers_of(isotope, dataset.get("RadiopharmaceuticalInformationSequence") or [])
        if given.dose or given.clock:  # of several injections, none is known to be the given one
            own = own if len(own) == 1 else []
        for tracer in (own := own or [item()]):
            _name_isotope(tracer, isotope)
            if given.dose:
                tracer.RadionuclideTotalDose = f"{given.dose:.9g}"
            if given.clock:
                _set_start(tracer, given.clock, scan_clock)
        dataset.RadiopharmaceuticalInformationSequence = own
    return dict(dataset.to_json_dict())


def _name_isotope(tracer: Any, isotope: Isotope | None) -> None:
    tracer.setdefault("RadionuclideCodeSequence", [])
    if not (isotope and isotope.is_known):
        return
    if "RadionuclideHalfLife" in tracer or not isotope.codes:
        tracer.RadionuclideHalfLife = f"{isotope.half_life:.9g}"
    code, *_ = isotope.codes or (isotope.name,)
    # Holmium has only the NCI's code. A scheme that begins with 99 is private.
    scheme = "SCT" if code.isdigit() else "NCIt" if isotope.codes else "99SPECTJOINT"
    _, mass = isotope.name.split("-")
    meaning = f"^{mass}^{isotope.element.capitalize()}"
    tracer.RadionuclideCodeSequence = [
        item(CodeValue=code, CodingSchemeDesignator=scheme, CodeMeaning=meaning)
    ]


def _set_start(tracer: Any, injected: Moment, scan_clock: Moment | None) -> None:
    """Write the injection's time by the scan's clock, since a time alone can bear no offset."""
    if scan_clock and scan_clock.utc_offset is not None:
        injected = Moment(
            scan_clock.seconds - scan_clock.stated_since(injected), scan_clock.utc_offset
        )
    start = injected.as_datetime()
    offset = "" if injected.utc_offset is None else offset_text(injected.utc_offset)
    tracer.RadiopharmaceuticalStartTime = f"{start:%H%M%S}"
    tracer.RadiopharmaceuticalStartDateTime = f"{start:%Y%m%d%H%M%S}{offset}"
    for name in ("RadiopharmaceuticalStopTime", "RadiopharmaceuticalStopDateTime"):
        tracer.pop(name, None)  # they belong to the start that was replaced


def _tracers_of(isotope: Isotope | None, tracers: Sequence[Any]) -> list[Any]:
    if len(tracers) == 1 and not _is_known(tracers_isotope(tracers[0])):
        return list(tracers)
    return [tracer for tracer in tracers if tracers_isotope(tracer) == isotope]


def _is_known(isotope: Isotope | None) -> bool:
    """A private code, with no name and no half-life, may stand for any isotope."""
    return bool(isotope and (isotope.is_known or isotope.half_life))
