"""What a data file holds, as spectjoint understands it."""

from pathlib import Path

import numpy as np

from spectjoint.errors import InputError
from spectjoint.files import interfile
from spectjoint.files.arrays import file_format, read_array
from spectjoint.files.dicom.folder import is_export
from spectjoint.files.projections import ProjectionSet
from spectjoint.files.windows import describe_windows
from spectjoint.findings import Finding, Severity, gravest_first
from spectjoint.inputs.projections.decay import decay_findings
from spectjoint.inputs.projections.formats import read_projections
from spectjoint.inputs.projections.live import describe_live, with_live_pixels
from spectjoint.inputs.projections.photopeaks import choose_photopeaks
from spectjoint.inputs.projections.protocol import read_protocol
from spectjoint.inputs.projections.spectrum import spectrum_findings
from spectjoint.inputs.projections.study import Corrections, Export, read_export
from spectjoint.physics.collimator import collimator_class
from spectjoint.text import brief, exists, find_path


def inspect(file: str, variable: str | None = None) -> list[tuple[str, str]]:
    """Return pairs of a name and a description."""
    path = find_path(file, Path.cwd())
    if exists(path) and is_export(path):
        return _describe_export(read_export(path))
    kind = file_format(path)
    is_image = kind == "Interfile" and interfile.Header(path).is_reconstructed
    projections = None if is_image else read_projections(path)
    if projections:
        return [("format", kind), *_describe(with_live_pixels(projections))]
    stored = read_array(path, variable)
    values = stored.values
    lines = [("format", kind), ("shape", " × ".join(map(str, values.shape)))]
    if is_image or kind in ("NIfTI", "NRRD"):
        lines.append(("content", "a reconstructed image: a map or truth, but not data.file"))
    else:
        names = ("rows", "views", "bins")[-values.ndim :]
        lines += [(name, str(size)) for name, size in zip(names, values.shape, strict=True)]
        lines.append(("angles", "not in the file: give acquisition.angles"))
    if stored.pixel:
        lines.append(("pixel", "{:.4g} × {:.4g} cm".format(*stored.pixel)))
    lines.append(("values", f"{values.min():.4g} to {values.max():.4g}"))
    return [*lines, ("sum", f"{values.sum(dtype=float):.6g}")]


def _describe_export(export: Export) -> list[tuple[str, str]]:
    lines = [("format", f"an export, with {export.other_files:,} files that are passed over")]
    lines += [("scan", line) for line in export.listing()]
    if len(export.scans) == 1:
        return [*lines, *_describe(export.joined(None, Corrections()))]
    lines.append(("choose", export.advice()))
    return [*lines, *(("warning", str(finding)) for finding in export.findings)]


def _describe(projections: ProjectionSet) -> list[tuple[str, str]]:
    _, views, rows, bins = projections.counts.shape
    angles = [f"{angle:.5g}" for angle in projections.angles()]
    listed = angles if views <= 8 else [*angles[:4], "...", *angles[-2:]]
    starts = ", ".join(f"{start:g}" for start in dict.fromkeys(projections.starts.tolist()))
    durations = projections.timing.durations
    active = np.flatnonzero(projections.counts.any(axis=(0, 1, 3)))
    counted = f"; counts in rows {active[0]} to {active[-1]}" if len(active) else ""
    protocol = read_protocol(projections.path)
    state = "neither stress nor rest" if protocol.state == "other" else protocol.state
    return [
        ("series", brief(protocol.description) if protocol.description else "no description"),
        ("state", state or "not stated"),
        ("convention", f"{projections.convention}; bins are reversed on reading"),
        ("heads", str(projections.heads)),
        ("views", str(views)),
        ("bins", f"{bins} of {projections.bin_width:.4g} cm"),
        ("rows", f"{rows} of {projections.row_height:.4g} cm{counted}"),
        *(("live", line) for line in describe_live(projections)),
        ("rotation", f"{projections.direction} from {starts} degrees, as the file states it"),
        ("angles", f"ω = {', '.join(listed)} degrees"),
        (
            "orbit",
            "not stated"
            if projections.radii is None
            else f"radius {projections.radii.min():.3g} to {projections.radii.max():.3g} cm",
        ),
        ("maker", projections.vendor.name if projections.vendor else "not known"),
        ("collimator", _collimator(projections)),
        ("isotope", ", ".join(isotope.name for isotope in projections.isotopes) or "not stated"),
        *([("gates", f"{projections.gates}, which are summed")] if projections.gates > 1 else []),
        (
            "duration",
            "not stated" if durations is None else f"{durations[0]:g} s for the first view",
        ),
        ("position", projections.position.rule if projections.position else "not stated"),
        *(("window", line) for line in describe_windows(projections)),
        ("counts", f"{projections.counts.sum(dtype=float):,.0f}"),
        *(
            ("note" if finding.severity == Severity.NOTE else "warning", str(finding))
            for finding in gravest_first(
                [*projections.findings, *_about_the_photopeak(projections)]
            )
        ),
    ]


def _collimator(projections: ProjectionSet) -> str:
    if projections.holes:
        return "holes stated"
    if projections.vendor and (listed := projections.vendor.holes(projections.collimator)):
        name, (diameter, length) = listed
        return f"{name}, with holes of {10 * diameter:g} × {10 * length:g} mm"
    return collimator_class(projections.collimator) or "not known"


def _about_the_photopeak(projections: ProjectionSet) -> list[Finding]:
    try:
        peak, *_ = choose_photopeaks(projections, None)
    except InputError:
        return []
    return [
        *decay_findings(projections, projections.windows[peak - 1]),
        *spectrum_findings(projections, peak),
    ]
