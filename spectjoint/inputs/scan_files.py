"""Reads a scanner's files as one scan: every view to the same exposure, and beds side by side."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.files import dicom, interfile, metaimage
from spectjoint.files.arrays import checked, file_format
from spectjoint.files.scan import Scan
from spectjoint.files.stored import check_size, reading

_READERS = {
    "DICOM": dicom.read_scan,
    "Interfile": interfile.read_scan,
    "MetaImage": metaimage.read_scan,
}


def is_scanner_file(path: Path) -> bool:
    try:
        return path.suffix.lower() not in (".yaml", ".yml") and file_format(path) in _READERS
    except InputError:  # reading it as a config says what is wrong
        return False


def read_scan(path: Path) -> Scan | None:
    """None for a file that is not a scanner's."""
    kind = file_format(path)
    if kind not in _READERS:
        return None
    with reading(path, kind):
        scan = _READERS[kind](path)
    _, views, _, bins = scan.counts.shape
    if views > limits.VIEWS or not 4 <= bins <= limits.BINS:
        raise InputError(
            f"{path}: has {views:,} views of {bins:,} bins; the limit is {limits.VIEWS:,} views "
            f"of 4 to {limits.BINS:,} bins. Check the file."
        )
    return replace(scan, counts=checked(scan.counts, path, dimensions=(4,)))


def evened(scan: Scan, first: Scan, duration: float | None) -> Scan:
    """As if each view had lasted as long as `first`'s first, with no decay since that began.

    `duration` replaces the stated durations.
    """
    timing, views = scan.timing, len(scan.turns)
    durations, starts, reference = timing.durations, timing.starts, first.timing.durations
    if duration is not None:
        durations = reference = np.full(views, duration)
        starts = duration * (np.arange(views) % max(views // scan.heads, 1))
    if durations is None or starts is None or reference is None:
        return scan
    factors, notes = reference[0] / durations, scan.warnings
    if timing.half_life:
        later = 0.0
        if timing.clock is not None and first.timing.clock is not None:
            later = timing.clock - first.timing.clock
        elif scan is not first:
            notes += (f"{scan.path} has no AcquisitionTime: decay between beds is not corrected.",)
        factors *= 2 ** np.clip((later + starts + durations / 2) / timing.half_life, -10, 10)
    counts = scan.counts * factors.astype(np.float32)[:, None, None]
    timing = replace(timing, durations=np.full(views, reference[0]))
    return replace(scan, counts=counts, timing=timing, warnings=notes)


def joined(beds: Sequence[Scan], duration: float | None) -> Scan:
    """One scan of all the rows. Where beds overlap, each fades out towards its own end."""
    earliest = min(beds, key=lambda bed: bed.timing.clock or 0)
    beds = [evened(bed, earliest, duration) for bed in beds]
    if len(beds) == 1:
        return beds[0]
    first = beds[0]
    beds = [_like(bed, first) for bed in beds]
    along = 10 * first.row_height * (1 if first.feet_first else -1)
    places = np.array([bed.position.axis[2] / along for bed in beds if bed.position])
    top, places = beds[int(places.argmin())], places - places.min()
    rows = int(max(p + bed.counts.shape[2] for p, bed in zip(places, beds, strict=True)) + 0.5)
    shape = (*first.counts.shape[:2], rows, first.counts.shape[3])
    check_size(shape, first.path)
    total, weights = np.zeros(shape, np.float32), np.zeros(rows, np.float32)
    for bed, place in zip(beds, places, strict=True):
        counts, weight = _shifted(bed.counts, place, rows)
        total += counts * weight[:, None]
        weights += weight
    if not weights.all():
        gap = np.count_nonzero(weights == 0) * first.row_height
        raise InputError(f"the beds leave a gap of {gap:.3g} cm. List every bed of the study")
    radii = [bed.radii for bed in beds if bed.radii is not None]
    return replace(
        first,
        counts=total / weights[:, None],
        position=top.position,
        radii=np.mean(radii, axis=0) if len(radii) == len(beds) else None,
        parts=(*first.parts, *(path for bed in beds[1:] for path in (bed.path, *bed.parts))),
        warnings=tuple(warning for bed in beds for warning in bed.warnings),
    )


def _shifted(counts: Array, place: float, rows: int) -> tuple[Array, Array]:
    """A bed's counts on the whole scan's rows, and its weight in each."""
    own, last = np.arange(rows) - place, counts.shape[2] - 1
    index = np.clip(own, 0, last)
    low, share = index.astype(int), (index % 1).astype(np.float32)[:, None]
    moved = counts[:, :, low] * (1 - share) + counts[:, :, np.minimum(low + 1, last)] * share
    return moved, np.maximum(np.minimum(own, last - own) + 0.51, 0).astype(np.float32)


def _like(bed: Scan, first: Scan) -> Scan:
    """With its views in the first bed's order, if it is a bed of the same study."""
    if bed.position is None or first.position is None:
        path = first.path if first.position is None else bed.path
        raise InputError(
            f"{path} states no position, so the beds cannot be joined. "
            "List DICOM files that have ImagePositionPatient"
        )
    apart = abs((np.subtract.outer(first.angles(), bed.angles()) + 180) % 360 - 180)
    order = apart.argmin(axis=1)
    sizes = [(scan.bin_width, scan.row_height, scan.counts.shape[3]) for scan in (bed, first)]
    sideways = np.subtract(bed.position.axis, first.position.axis)[:2]
    alike = {
        "frame of reference": bed.frame_of_reference == first.frame_of_reference,
        "energy windows": bed.windows == first.windows,
        "pixels": np.allclose(sizes[0], sizes[1], rtol=1e-3) and bed.feet_first == first.feet_first,
        "angles": apart.shape[0] == apart.shape[1] and apart.min(axis=1).max() < 0.5,
        "table height": abs(sideways).max() < 5 * first.bin_width,
    }
    if unlike := [name for name, same in alike.items() if not same]:
        raise InputError(
            f"{bed.path} and {first.path} differ in their {unlike[0]}. List the beds of one study"
        )
    if (
        bed is not first
        and abs(bed.position.axis[2] - first.position.axis[2]) < 5 * first.row_height
    ):
        raise InputError(
            f"{bed.path} and {first.path} are at the same bed position. List one of them"
        )
    radii = None if bed.radii is None else bed.radii[order]
    return replace(bed, counts=bed.counts[:, order], radii=radii)
