"""What keeps SUV from being given, and doses and weights that cannot be right."""

from collections.abc import Iterator

from spectjoint.findings import Code, Finding
from spectjoint.inputs.dose import Dose

_MOST_IN_VIEW = 1.15  # of the dose: a phantom holds it all, and its activity is not found exactly
_LIGHTEST = 2.5  # kg; every height in metres is under this
_MOST_MATTER = 1.5  # in the map, over the weight; the map has the couch in it too
_LEAST_DOSE, _GROWN = 0.5, 20.0  # MBq per kg in nearly every SPECT study; from this weight on


def suv_findings(
    dose: Dose, is_asked_for: bool, activity_mbq: float | None, matter_kg: float
) -> Iterator[Finding]:
    """`activity_mbq` and `matter_kg` are those of the whole result."""
    if activity_mbq is None and not is_asked_for:
        return
    yield from dose.findings
    lacks = [*dose.lacks, *(["the activity"] if activity_mbq is None else [])]
    if lacks and (is_asked_for or dose.is_in_header):
        yield Finding(
            Code.NO_SUV if is_asked_for else Code.SUV_POSSIBLE,
            "SUV is left empty, since it lacks {lacks}. The other columns are not affected. Give "
            "what is missing, and run `spectjoint evaluate`.",
            lacks="; ".join(lacks),
        )
    if activity_mbq is not None:
        yield from _about_the_dose(dose, activity_mbq)
    if dose.weight_kg and not lacks:
        yield from _about_the_weight(dose.weight_kg, matter_kg)


def _about_the_dose(dose: Dose, activity_mbq: float) -> Iterator[Finding]:
    if dose.injected_mbq is None:
        return
    left, weight = dose.injected_mbq * (dose.left or 1), dose.weight_kg or 0
    if activity_mbq > _MOST_IN_VIEW * left:
        yield Finding(
            Code.DOSE,
            "The image holds {activity_mbq:.3g} MBq, but at most {left_mbq:.3g} MBq of the dose "
            "was left, so SUV or the activity is too high. Check that the dose is in MBq, and not "
            "in mCi or GBq; then check its time and data.sensitivity.",
            activity_mbq=activity_mbq,
            left_mbq=left,
        )
    elif dose.unit_uptake and weight >= _GROWN and dose.injected_mbq < _LEAST_DOSE * weight:
        yield Finding(
            Code.DOSE,
            "A dose of {dose_mbq:.3g} MBq is very low for {weight_kg:.3g} kg. If it is in mCi or "
            "GBq, SUV is 37 or 1,000 times too high: give evaluate.suv.dose_mbq.",
            dose_mbq=dose.injected_mbq,
            weight_kg=weight,
        )


def _about_the_weight(weight_kg: float, matter_kg: float) -> Iterator[Finding]:
    if weight_kg < _LIGHTEST or matter_kg > _MOST_MATTER * weight_kg:
        yield Finding(
            Code.WEIGHT,
            "A weight of {weight_kg:.3g} kg seems too low for this body, and would make SUV too "
            "low. It may be a height in metres. Give the weight as evaluate.suv.weight_kg.",
            weight_kg=weight_kg,
        )
