"""What a reader of a heart's segments must be told: of its place, its neighbours and its scan."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress

import numpy as np

from spectjoint.assess.heart import contradicts_image, is_a_ventricle
from spectjoint.assess.segments import NAMES, Wall, polar_map, read_wall
from spectjoint.assess.ventricle import Fit, Image, Ventricle
from spectjoint.findings import Code, Finding
from spectjoint.messages import Message

_MATTERS = 10  # percentage points of a segment
# The scan's warnings that can make or hide a defect. A stored finding's own words may name a file,
# and so a patient, which is why the figure has words of its own.
_ON_THE_FIGURE = {
    "The scan's orientation or geometry is in doubt, which can mirror or distort the wall.": (
        *(Code.NO_ANGLES, Code.ANGLES_ASSUMED, Code.ORIENTATION, Code.OFFSET, Code.GEOMETRY),
        Code.FIELD_NOT_APPLIED,
    ),
    "Some views are blank, which can distort the wall.": (Code.BLANK_VIEWS,),
    "A part of the camera counted too little, which can mimic a defect.": (
        *(Code.DEAD_BINS, Code.DEAD_PATCH, Code.UNEQUAL_HEADS),
    ),
    "The counts are too few, or were altered before they were read.": (
        *(Code.ONLY_NOISE, Code.LOSSY, Code.OVERFLOW_REPAIRED, Code.ALREADY_CORRECTED),
    ),
    "The tracer changed during the scan, which can distort the wall.": (Code.TRACER_CHANGES,),
    "The body is not whole in every view, so the attenuation correction may be uneven.": (
        *(Code.TRUNCATED, Code.WIDE_OUTLINE, Code.ACTIVITY_OUTSIDE_GRID),
    ),
    "The attenuation map may lie in the wrong place, which can mimic a defect.": (
        *(Code.MAP_MISALIGNED, Code.IMAGE_PLACED, Code.IMAGE_TOO_SHORT),
    ),
    "The CT may not suit this scan, so the attenuation correction may be uneven.": (
        *(Code.CT_OTHER_PATIENT, Code.CT_MISFIT, Code.CT_TOO_SHORT, Code.CT_CUT_OFF),
        Code.CT_SLICES,
    ),
    "The lungs in the attenuation map are in doubt, and with them the corrected segments.": (
        *(Code.LUNGS_UNSURE, Code.SOLID_BODY),
    ),
    "Attenuation is not corrected.": (Code.UNCORRECTED,),
    "Scatter or blur is not fully corrected, which can hide a defect.": (
        *(Code.SCATTER_WINDOW, Code.SLICE_BY_SLICE),
    ),
    "The reconstruction fits the counts poorly, or did not converge.": (
        *(Code.POOR_FIT, Code.ITERATION_CAP),
    ),
    "The reconstruction was made with other settings than the config now has.": (
        Code.SETTINGS_CHANGED,
    ),
    "The stored reconstruction has warnings.": (Code.EARLIER_WARNING,),
}


def bearing_on_heart(of_scan: Sequence[Finding]) -> list[Finding]:
    """Return the reconstruction's warnings that belong on heart.png, in words that name no file."""
    shown = [finding for finding in of_scan if finding.code == Code.MOTION]
    for words, codes in _ON_THE_FIGURE.items():
        if found := next((finding.code for finding in of_scan if finding.code in codes), None):
            shown.append(
                Finding(found, "{words} See {key} in report.json.", words=words, key=found)
            )
    return shown


def about_neighbours(walls: Iterable[Wall]) -> Iterator[Finding]:
    """Name the segments that a hot organ touches in any of the images."""
    touched = np.any([wall.touched for wall in walls], axis=0)
    if numbered := list(compress(enumerate(NAMES, 1), touched)):
        yield Finding(
            Code.HEART_NEIGHBOUR,
            "Hot gut or liver touches the wall at these segments: {segments} ({names}). Its counts "
            "were estimated and subtracted from the segments, but the two cannot be told apart "
            "fully, so a defect there may be hidden or mimicked. Check the slices in heart.png, or "
            "scan again later.",
            names=tuple(name for _, name in numbered),
            segments=tuple(number for number, _ in numbered),
        )


def about_given_place(fit: Fit, image: Image) -> Iterator[Finding]:
    """Compare a fit that keeps the config's values with the one that the image alone gives."""
    if fit.unaided is None:
        if not is_a_ventricle(fit):
            yield _doubt(Message("No ventricle's wall shows at the given centre."))
        return
    given, found = fit.ventricle, fit.unaided.ventricle
    if contradicts_image(fit):
        outcome = Message("The given values miss the wall, so the fitted ones were used instead")
    elif not is_a_ventricle(fit):
        outcome = Message("The given values were used, though no ventricle's wall shows there")
    else:
        own, other = (read_wall(image, ventricle).segments for ventricle in (given, found))
        if (change := float(abs(own - other).max())) <= _MATTERS:
            return
        outcome = Message(
            "The given values were used, and change a segment by up to {points:.0f} points",
            points=change,
        )
    yield _doubt(
        Message(
            "evaluate.heart gives a ventricle whose centre is {distance:.0f} mm, whose axis is "
            "{angle:.0f}° and whose base_mm is {base:.0f} mm off those that the image shows: "
            "{place}. {outcome}. Correct the given values (LPS), or set evaluate.heart to auto.",
            base=10 * abs(given.base - found.base),
            distance=10 * np.linalg.norm(given.centre - found.centre),
            angle=np.degrees(np.arccos(np.clip(given.axis @ found.axis, -1, 1))),
            place=_as_keys(found),
            outcome=outcome,
        )
    )


def about_position(ventricle: Ventricle, measured: Image) -> Iterator[Finding]:
    """Warn of a ventricle that is cut off or mirrored. `measured` is 1 within the scan."""
    if polar_map(measured, ventricle).min() < 0.5:
        yield _doubt(Message("A part of the ventricle lies beyond the scan, and reads too low."))
    if ventricle.is_mirrored:
        yield _doubt(
            Message(
                "The apex points to the patient's right. The images are mirrored to look as usual; "
                "if this heart does not lie so, the scan's left and right are swapped."
            )
        )


def _as_keys(ventricle: Ventricle) -> str:
    centre, axis = (10 * ventricle.centre).round().astype(int), ventricle.axis.round(2)
    base = f"{10 * ventricle.base:.0f}"
    return f"centre_mm {centre.tolist()}, axis {axis.tolist()} and base_mm {base}"


def _doubt(doubt: Message) -> Finding:
    return Finding(Code.HEART_DOUBTFUL, "{doubt} Check heart.png.", doubt=doubt)
