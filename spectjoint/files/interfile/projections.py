"""Interfile projections. Each writer has its own convention: docs/scanner-files.md lists them."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.files.interfile.header import Header, squash
from spectjoint.files.interfile.orbit import orbit_file, read_radii
from spectjoint.files.projections import (
    EnergyWindow,
    ProjectionSet,
    Timing,
    about_sweep,
    check_gates,
    shares_of,
)
from spectjoint.files.report import digest
from spectjoint.files.stored import check_size
from spectjoint.findings import Code, Finding
from spectjoint.physics.clock import HOUR, Moment
from spectjoint.physics.isotopes import Isotope, identified
from spectjoint.text import brief


def read_projections(path: Path) -> ProjectionSet:
    """Read the projections that an Interfile header describes, by its writer's convention."""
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
    signs, findings = _signs(header), list[Finding]()
    starts = _starts(header, windows, views, signs[0] * extent, findings)
    heads = len(starts)
    gated, about_counts = _read_gates(header, (windows, heads, views, rows, bins))
    radii = read_radii(header, heads, views, findings)
    if header.is_from_simind and writer == "STIR":
        findings.append(
            Finding(
                Code.ANGLES_ASSUMED,
                "{scan} comes from SIMIND but has STIR's keys, so it is taken as converted, and "
                "read with STIR's angles. If the result is turned, set data.start_angle.",
                scan=path,
            )
        )
    if writer == "GATE" and header.number(";head x translation (cm)", 0) < 0:
        gated = gated[..., ::-1]  # bins follow the head's own y axis
    counts = gated.sum(axis=0, dtype=float) if len(gated) > 1 else gated[0]
    steps = np.arange(views, dtype=float)
    if header.word("acquisition mode") == "continuous":
        steps += 0.5
        findings.append(about_sweep(path))
    turns = np.outer(np.resize(signs, heads), extent / views * steps).ravel()
    names = (
        header.texts("collimator name") + header.texts("collimator") + header.texts(";collimator")
    )
    return ProjectionSet(
        path,
        writer,
        counts,
        tuple(_window(header, number) for number in range(1, windows + 1)),
        heads,
        np.repeat(starts, views),
        turns,
        header.pixel(1),
        header.pixel(2),
        parts=tuple(filter(None, [header.data_file(), orbit_file(header)])),
        findings=(*about_counts, *findings, *_unapplied(header, starts[0])),
        radii=radii,
        collimator=next(iter(names), ""),
        holes=_holes(header),
        timing=_timing(header, heads, views),
        isotopes=_isotopes(header),
        gates=len(gated),
        gate_shares=shares_of(gated),
        study=digest(repr(header.owner).encode()),
        study_time=_study_time(header),
        corrected=_corrected(header),
        offset=_offset(header),
    )


def _study_time(header: Header) -> Moment | None:
    stated = re.match(r"(\d\d?):(\d\d)(?::(\d\d))?", header.word("study time"))
    if stated is None or header.is_from_simind:
        return None
    hours, minutes, seconds = map(int, stated.groups("0"))
    return Moment(HOUR * hours + 60 * minutes + seconds)


def _is_gated(header: Header) -> bool:
    kind = header.word("type of data")
    return "gated" in kind or "gspect" in kind


def _read_gates(
    header: Header, shape: tuple[int, int, int, int, int]
) -> tuple[Array, list[Finding]]:
    """Read the counts as (gates, windows, all heads' views, rows, bins)."""
    windows, heads, views, rows, bins = shape
    gates = header.count("number of images in time window") if _is_gated(header) else 1
    check_gates(gates, header.path)
    if header.word("gated SPECT nesting outer level") == "spect":
        stored, gate_axis = (windows, heads, views, gates, rows, bins), 3
    else:
        stored, gate_axis = (windows, heads, gates, views, rows, bins), 2
    values, findings = header.read_counts(stored)
    values = np.moveaxis(values, gate_axis, 0)
    return values.reshape(gates, windows, heads * views, rows, bins), findings


def _starts(
    header: Header, windows: int, views: int, arc: float, findings: list[Finding]
) -> list[float]:
    """Return the start angle of each head."""
    path, starts = header.path, header.numbers("start angle")
    stated = header.count("number of detector heads", 1)
    if not starts:
        findings.append(
            Finding(
                Code.ANGLES_ASSUMED,
                "{scan} gives no start angle, so 0 is used. If the camera started elsewhere, the "
                "images are turned about the long axis: set data.start_angle.",
                scan=path,
            )
        )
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
    findings.append(
        Finding(
            Code.ANGLES_ASSUMED,
            "{scan} gives no start angle for head 2, as (X)MedCon leaves it out. Each head is "
            "taken to start {apart:g}° after the one before. If that is wrong, the images are "
            "doubled or smeared: use the DICOM file.",
            scan=path,
            apart=apart,
        )
    )
    return [starts[0] - np.sign(arc) * apart * head for head in range(stated)]


def _check_kind(header: Header) -> None:
    advice = "Give the projections of a parallel-hole SPECT scan"
    kind = header.word("type of data")
    if header.is_reconstructed:
        raise header.refuse("is an image that is already reconstructed", advice)
    if header.number("number of time windows", 1) > 1:
        raise header.refuse("is a gated study with several time windows", "Export one of them")
    if _is_gated(header) and not header.texts("number of images in time window"):
        raise header.refuse("is a gated study with no 'number of images in time window'", "Add it")
    if header.number("number of time frames", 1) > 1:
        raise header.refuse("is a dynamic study, with several time frames", "Export one frame")
    if kind in ("static", "dynamic", "planar", "roi", "curve"):
        raise header.refuse(f"is a planar study ({kind})", advice)
    if kind not in ("", "tomographic") and not _is_gated(header):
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


def _window(header: Header, number: int) -> EnergyWindow:
    name = next(iter(header.texts(f"energy window [{number}]")), "")
    for form in (f"energy window {{}} level [{number}]", "energy window {} level"):
        for key in (form, ";" + form):
            lower, upper = (header.numbers(key.format(side)) for side in ("lower", "upper"))
            index = 0 if "[" in key else number - 1
            if min(len(lower), len(upper)) > index and 1e6 > upper[index] > lower[index] >= 0:
                return EnergyWindow(((lower[index], upper[index]),), name)
    return EnergyWindow(name=name)


def _holes(header: Header) -> tuple[float, float] | None:
    """Read the holes' size from SIMIND's comments, in cm."""
    sizes = [header.listed(f";collimator {name}") for name in ("hole diameter", "thickness")]
    if not all(len(size) for size in sizes) or not 0 < 3 * sizes[0][0] < sizes[1][0] < 120:
        return None
    unit = 10 if sizes[1][0] > 12 else 1  # mm from version 8 on
    return float(sizes[0][0]) / unit, float(sizes[1][0]) / unit


def _isotopes(header: Header) -> tuple[Isotope, ...]:
    keys = "isotope name", "isotope name [1]", "isotope", "radionuclide name [1]", ";radionuclide"
    names = [name for key in (*keys, "radiopharmaceutical") for name in header.texts(key)]
    key = "isotope gamma halflife (sec)"
    stated = header.listed(key, f"{key} [1]", "radionuclide halflife (sec) [1]")
    isotope = identified("", names, float(stated[0]) if len(stated) else None)
    return (isotope,) if isotope else ()


def _timing(header: Header, heads: int, views: int) -> Timing:
    # SIMIND's source does not decay.
    decays = not (header.word("decay corrected").startswith("y") or header.is_from_simind)
    loses = not header.is_from_simind
    seconds = header.listed("time per projection (sec)")
    if header.writer == "MedCon":  # it writes DICOM's frame duration as the study's
        seconds = header.listed("study duration (sec)")
    if not len(seconds):
        seconds = header.listed("image duration (sec) [1]") / views
    if not len(seconds) or seconds.min() <= 0:
        return Timing(decays=decays, loses_counts=loses)
    durations = np.resize(seconds, heads).repeat(views)
    starts = durations * np.tile(np.arange(views), heads)
    return Timing(durations, starts, decays=decays, loses_counts=loses)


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
    shifts = header.listed("X_offset")
    if not shifts.any() or header.word("centre_of_rotation") == "corrected":
        return None
    return "X_offset", float(shifts.mean()) / 10


def _unapplied(header: Header, start: float) -> Iterator[Finding]:
    """Return the keys that may bear on the geometry, but whose meaning writers disagree on."""
    code, path = Code.FIELD_NOT_APPLIED, header.path
    lying = {"patient orientation": "headin", "patient rotation": "supine"}
    for key, usual in lying.items():
        if header.word(key) not in ("", "unknown", usual):
            yield Finding(
                code,
                "{scan} gives the {key} as {value}, which is not applied: the result lies as the "
                "scanner saw it, and left, front and head may be swapped. Check the orientation "
                "in a viewer before you read a side from the images.",
                scan=path,
                key=key,
                value=brief(header.texts(key)[0]),
            )
    first = header.listed("first projection angle in data set")
    if len(first) and abs((first[0] - start + 180) % 360 - 180) > 0.5:
        yield Finding(
            code,
            "{scan} has a 'first projection angle in data set' of {first:g}, but the start angle "
            "of {start:g} is used. If the result is turned, set data.start_angle.",
            scan=path,
            first=first[0],
            start=start,
        )
    if len(shifts := header.listed("X_offset")) and np.ptp(shifts) > 0.5:
        yield Finding(
            code,
            "{scan} has an X_offset that varies by view or head; only its mean is used. What is "
            "left blurs the images. Export the projections with the centre of rotation corrected.",
            scan=path,
        )
    if header.listed("Y_offset").any():
        yield Finding(
            code,
            "{scan} has a Y_offset, along the axis, which is not applied. The images may be "
            "shifted or blurred along the axis. Export the projections with that offset "
            "corrected.",
            scan=path,
        )
