"""Interfile projections. Each writer has its own convention: docs/scanner-files.md lists them."""

import re
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.files.interfile.header import Header, squash
from spectjoint.files.isotopes import half_life
from spectjoint.files.scan import Scan, Timing, Window
from spectjoint.files.stored import check_size
from spectjoint.text import brief


def read_scan(path: Path) -> Scan:
    header = Header(path)
    _check_kind(header)
    windows, writer = header.count("number of energy windows", 1), header.writer
    rows, bins = header.count("matrix size [2]"), header.count("matrix size [1]")
    views, extent = header.count("number of projections"), header.number("extent of rotation")
    check_size((windows, views, rows, bins), path)
    if writer == "GATE":  # a negative orbit speed gives a negative extent, and the direction too
        extent = abs(extent)
    if extent <= 0:
        raise header.refuse("'extent of rotation' is not above 0, so this is no tomographic scan")
    signs, notes = _signs(header), list[str]()
    starts = _starts(header, windows, views, signs[0] * extent, notes)
    heads = len(starts)
    counts = header.read_values((windows, heads * views, rows, bins))
    if writer == "GATE" and header.number(";head x translation (cm)", 0) < 0:
        counts = counts[..., ::-1]  # bins follow the head's own y axis
    turns = np.outer(np.resize(signs, heads), extent / views * np.arange(views)).ravel()
    names = (
        header.texts("collimator name") + header.texts("collimator") + header.texts(";collimator")
    )
    return Scan(
        path,
        writer,
        counts,
        tuple(_window(header, number) for number in range(1, windows + 1)),
        heads,
        np.repeat(starts, views),
        turns,
        header.pixel(1),
        header.pixel(2),
        (header.data_file(),),
        (*notes, *_unapplied(header, starts[0])),
        _radii(header, heads, views),
        next(iter(names), ""),
        _holes(header),
        _timing(header, heads, views),
        corrected=_corrected(header),
        offset=_offset(header),
    )


def _starts(header: Header, windows: int, views: int, arc: float, notes: list[str]) -> list[float]:
    """One for each head."""
    path, starts = header.path, header.numbers("start angle")
    stated = header.count("number of detector heads", 1)
    if not starts:
        notes.append(f"{path} gives no start angle, so 0 is used. data.start_angle overrides it.")
    # Blocks repeat for each window; merged heads have a single block.
    blocks = max(1, len(starts) // windows if len(starts) >= windows * stated else len(starts))
    if header.writer == "MedCon":
        blocks = len(dict.fromkeys(starts)) or 1
    starts = starts[:blocks] or [0.0]
    if stated <= blocks or header.count("number of images/energy window", views) == views:
        return starts
    if header.writer != "MedCon" or blocks > 1 or stated > 8:
        raise header.refuse(f"has {stated} heads but a start angle for only {blocks}")
    apart = 360 / stated if abs(arc) * stated > 359 else abs(arc)
    notes.append(
        f"{path} gives no start angle for head 2, as (X)MedCon leaves it out. Each head is taken "
        f"to start {apart:g}° after the one before. If that is wrong, use the DICOM file."
    )
    return [starts[0] - np.sign(arc) * apart * head for head in range(stated)]


def _check_kind(header: Header) -> None:
    advice = "Give the projections of a parallel-hole SPECT scan"
    kind = header.word("type of data")
    if header.is_reconstructed:
        raise header.refuse("is an image that is already reconstructed", advice)
    if "gated" in kind or "gspect" in kind or header.number("number of time windows", 1) > 1:
        raise header.refuse("is a gated study", "Sum the gates first")
    if header.number("number of time frames", 1) > 1:
        raise header.refuse("is a dynamic study, with several time frames", "Export one frame")
    if kind in ("static", "dynamic", "planar", "roi", "curve"):
        raise header.refuse(f"is a planar study ({kind})", advice)
    if kind not in ("", "tomographic"):
        raise header.refuse(f"its type of data is {brief(kind)}, not Tomographic", advice)
    # Interfile has no key for the collimator, so known pinhole cameras go by their names.
    about = ("collimator", "pinhole", "originatingsystem")
    if any(header.mentions(word, *about) for word in ("pinhole", "cubresa", "nanospect", "milabs")):
        raise header.refuse("comes from a pinhole camera", advice)
    if any(header.mentions(word, "collimator") for word in ("fanbeam", "conebeam", "converging")):
        raise header.refuse("comes from a converging collimator", advice)


def _signs(header: Header) -> list[int]:
    words = [squash(text) for text in header.texts("direction of rotation")]
    if not words or not set(words) <= {"cw", "ccw", "cc"}:
        found = brief(words[0] if words else None)
        raise header.refuse(f"'direction of rotation' is {found}, expected CW or CCW")
    return [-1 if word == "cw" else 1 for word in words]


def _window(header: Header, number: int) -> Window:
    for form in (f"energy window {{}} level [{number}]", "energy window {} level"):
        for key in (form, ";" + form):
            lower, upper = (header.numbers(key.format(side)) for side in ("lower", "upper"))
            index = 0 if "[" in key else number - 1
            if min(len(lower), len(upper)) > index and 1e6 > upper[index] > lower[index] >= 0:
                return lower[index], upper[index]
    return None


def _listed(header: Header, *keys: str) -> Array:
    """Every number under the first of these keys that is given; none if any cannot be read."""
    texts = next(filter(None, map(header.texts, keys)), [])
    try:
        values = np.array(re.findall(r"[^\s,{}]+", " ".join(texts)), float)
    except ValueError:
        return np.empty(0)
    return values if (abs(values) < 1e9).all() else np.empty(0)


def _radii(header: Header, heads: int, views: int) -> Array | None:
    listed = _listed(header, "radii")
    if len(listed) and len(listed) % views == 0:
        radii = np.resize(listed, heads * views)
    elif len(listed := _listed(header, "radius", ";radius")):
        radii = np.resize(listed, heads).repeat(views)
    else:
        return None
    # The standard has mm, but SIMIND wrote cm until version 8; no clinical orbit is under 60 mm.
    radii = radii if header.writer == "SIMIND" and radii.max() < 60 else radii / 10
    return radii if radii.min() > 0 else None


def _holes(header: Header) -> tuple[float, float] | None:
    """From SIMIND's comments, in cm."""
    sizes = [_listed(header, f";collimator {name}") for name in ("hole diameter", "thickness")]
    if not all(len(size) for size in sizes) or not 0 < 3 * sizes[0][0] < sizes[1][0] < 120:
        return None
    unit = 10 if sizes[1][0] > 12 else 1  # mm from version 8 on
    return float(sizes[0][0]) / unit, float(sizes[1][0]) / unit


def _timing(header: Header, heads: int, views: int) -> Timing:
    stated = _listed(header, "isotope gamma halflife (sec)")
    life = float(stated[0]) if len(stated) and stated[0] > 1 else None
    life = life or half_life(header.word("isotope name") or header.word("isotope"))
    if header.word("decay corrected").startswith("y") or header.writer == "SIMIND":
        life = None  # SIMIND's source does not decay
    seconds = _listed(header, "time per projection (sec)")
    if header.writer == "MedCon":  # it writes DICOM's frame duration as the study's
        seconds = _listed(header, "study duration (sec)")
    if not len(seconds):
        seconds = _listed(header, "image duration (sec) [1]") / views
    if not len(seconds) or seconds.min() <= 0:
        return Timing(half_life=life)
    durations = np.resize(seconds, heads).repeat(views)
    return Timing(durations, durations * np.tile(np.arange(views), heads), life)


def _corrected(header: Header) -> tuple[str, ...]:
    words = {"ATTN": "attenuation", "SCAT": "scatter"}
    return tuple(
        name
        for name, word in words.items()
        if header.word(f"{word} corrected").startswith("y")
        or word in header.word("applied corrections") + header.word("preprocessed")
        or header.word(f"method of {word} correction") not in ("", "none", "unknown")
    )


def _offset(header: Header) -> tuple[str, float] | None:
    shifts = _listed(header, "X_offset")
    if not shifts.any() or header.word("centre_of_rotation") == "corrected":
        return None
    return "X_offset", float(shifts.mean()) / 10


def _unapplied(header: Header, start: float) -> list[str]:
    """The keys that may bear on the geometry, but whose meaning writers disagree on."""
    notes, path = [], header.path
    lying = {"patient orientation": "headin", "patient rotation": "supine"}
    for key, usual in lying.items():
        if header.word(key) not in ("", "unknown", usual):
            notes.append(
                f"{path} gives the {key} as {brief(header.texts(key)[0])}, which is not applied: "
                "the result lies as the scanner saw it, and left, front and head may be swapped."
            )
    first = _listed(header, "first projection angle in data set")
    if len(first) and abs((first[0] - start + 180) % 360 - 180) > 0.5:
        notes.append(
            f"{path} has a 'first projection angle in data set' of {first[0]:g}, but the start "
            f"angle of {start:g} is used. If the result is turned, set data.start_angle."
        )
    if len(shifts := _listed(header, "X_offset")) and np.ptp(shifts) > 0.5:
        notes.append(f"{path} has an X_offset that varies by view or head; only its mean is used.")
    if _listed(header, "Y_offset").any():
        notes.append(f"{path} has a Y_offset, along the axis, which is not applied.")
    return notes
