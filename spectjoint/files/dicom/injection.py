"""What the NM Isotope module says of the tracer, and the patient's weight: all that SUV needs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spectjoint.files.dicom.dataset import optional_number, read_dataset, text
from spectjoint.files.dicom.views import clock_of
from spectjoint.files.stored import reading
from spectjoint.physics.isotopes import Isotope, identified


@dataclass(frozen=True)
class Injection:
    """As the header states it, in whatever unit that is. It goes into no report."""

    weight: float | None = None  # should be kg
    dose: float | None = None  # should be MBq, where PET has Bq
    clock: float | None = None  # as in `physics/clock.py`


def tracers_isotope(tracer: Any) -> Isotope | None:
    codes = tracer.get("RadionuclideCodeSequence") or ()
    names = [text(code, field) for code in codes for field in ("CodeMeaning", "CodeValue")]
    names.append(text(tracer, "Radiopharmaceutical"))
    half_life = optional_number(tracer, "RadionuclideHalfLife")
    return identified(text(codes[0], "CodeValue") if codes else "", names, half_life)


def read_injection(path: Path, isotope: Isotope | None) -> Injection:
    """Of several tracers, the one with this isotope. Of several injections of it, none."""
    with reading(path, "DICOM"):
        dataset = read_dataset(path, pixels=False)
        weight = optional_number(dataset, "PatientWeight")
        tracers = list(dataset.get("RadiopharmaceuticalInformationSequence") or ())
        if len(tracers) > 1:
            tracers = [tracer for tracer in tracers if tracers_isotope(tracer) == isotope]
        if len(tracers) != 1:
            return Injection(weight)
        (tracer,) = tracers
        both = text(tracer, "RadiopharmaceuticalStartDateTime")
        time = both[8:] or text(tracer, "RadiopharmaceuticalStartTime")
        dose = optional_number(tracer, "RadionuclideTotalDose")
        return Injection(weight, dose, clock_of(both[:8], time))
