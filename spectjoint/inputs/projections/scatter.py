"""What `data.scatter` asks for: the windows beside the photopeak, and the estimate from them."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.config.schema import DataSettings, ScatterSettings
from spectjoint.errors import InputError
from spectjoint.files import windows
from spectjoint.files.projections import ProjectionSet
from spectjoint.files.report import digest_files
from spectjoint.findings import Code, Finding
from spectjoint.inputs.projections.decay import evened
from spectjoint.inputs.projections.formats import read_projections
from spectjoint.inputs.projections.heads import with_even_heads
from spectjoint.inputs.projections.live import filled_in
from spectjoint.physics.geometry import Margins


@dataclass(frozen=True)
class Sides:
    """The windows below and above the photopeak, and the scatter that they suggest."""

    automatic: bool = False  # the scatter may be modelled, in place of the estimate
    lower: windows.Band | None = None
    upper: windows.Band | None = None
    estimate: Array | None = None  # of the photopeak's scatter, smoothed along the bins
    inputs: dict[str, str] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()


def read_sides(projections: ProjectionSet, peak: int, data: DataSettings) -> Sides:
    """Find the windows beside a photopeak, in the scan or in files of their own."""
    settings = ScatterSettings() if data.scatter == "auto" else data.scatter
    if settings is None:
        return Sides()
    automatic = settings.method == "auto"
    if "SCAT" in projections.corrected and automatic:
        return Sides()
    inputs, limits = {}, projections.windows[peak - 1].limits

    def side(name: str, given: int | str | None) -> windows.Band | None:
        if given is None:
            stated = limits or not (automatic or settings.lower or settings.upper)
            several = len(projections.windows) > 1
            return (
                windows.neighbour(projections, peak, name == "upper")
                if stated and several
                else None
            )
        if given == peak:
            raise InputError(
                "{side} is window {peak}, the photopeak itself. Name another",
                side=name,
                peak=peak,
            )
        if isinstance(given, int):
            return windows.band(projections, given)
        other = read_projections(Path(given))
        if (
            not other
            or other.counts[1:].size
            or other.counts.shape[1:] != projections.counts.shape[1:]
        ):
            raise InputError(
                "{file} is not one window of the same scan. Check the path", file=Path(given)
            )
        inputs[f"data.scatter.{name}"] = digest_files([other.path, *other.parts])
        _check_same_views(other, projections)
        other = replace(other, isotopes=projections.isotopes)
        other = replace(other, timing=replace(other.timing, decays=projections.timing.decays))
        other = replace(evened(other, other, data.frame_duration), live=projections.live)
        if projections.loss_factors is not None:  # a head is dead to all its windows at once
            other = replace(other, counts=other.counts * projections.loss_factors[:, None, None])
        other, _ = with_even_heads(other, 1, other.angles(data.start_angle, data.direction))
        counts, own_limits = windows.band(other, 1)
        return counts if projections.live is None else counts * projections.live, own_limits

    lower = side("lower", settings.lower)
    upper = side("upper", settings.upper) if settings.method != "dual" else None
    if automatic:  # a window that holds nothing was not really acquired
        lower, upper = (band if band and band[0].any() else None for band in (lower, upper))
    lower, upper = (
        band and (filled_in(band[0], projections.live), band[1]) for band in (lower, upper)
    )
    bands, findings = [band for band in (lower, upper) if band], tuple[Finding, ...]()
    if not bands and automatic:
        unused = len(projections.windows) > 1 and not limits
        finding = Finding(
            Code.SCATTER_WINDOW,
            "{scan} does not state its windows' limits, so the others are not used. Scatter is "
            "then not corrected, and the activity is too high. Name a scatter window, as in "
            "data.scatter: {{method: dual, lower: 2}}.",
            scan=projections.path,
        )
        return Sides(True, findings=(finding,) if unused else ())
    if not bands:
        raise InputError(
            "{scan} has no scatter window beside window {peak}. Name one by number or by "
            "file, as in {{method: dual, lower: scatter.h00}}, or remove the key",
            scan=projections.path,
            peak=peak,
        )
    if settings.method == "dual":
        estimate = settings.factor * bands[0][0]
    else:
        estimate = windows.triple_window_scatter(limits, bands, projections.path)
        if len(bands) == 1 and not automatic:
            findings = (
                Finding(
                    Code.SCATTER_WINDOW,
                    "data.scatter has one side window; the other is taken as empty. That is usual "
                    "for the upper window of Tc-99m. Otherwise too little scatter is subtracted, "
                    "and the activity is too high: name both windows.",
                ),
            )
    from scipy import ndimage

    smooth, kept = np.maximum(estimate, 0), Margins.of(projections.live).of_views(estimate.shape)
    smooth[kept] = ndimage.gaussian_filter(smooth[kept], (0, 0, 1.5), mode="nearest")
    return Sides(automatic, lower, upper, smooth, inputs, findings)


def _check_same_views(other: ProjectionSet, projections: ProjectionSet) -> None:
    apart = abs((np.subtract(other.angles(), projections.angles()) + 180) % 360 - 180).max()
    if apart > 0.5:
        raise InputError(
            "{file} is not a window of the same scan: its angles differ from those of {scan} "
            "by up to {apart:.3g}°. Check its header",
            file=other.path,
            scan=projections.path,
            apart=apart,
        )
    sizes = [(s.bin_width, s.row_height) for s in (other, projections)]
    if not np.allclose(sizes[0], sizes[1], rtol=0.01):
        raise InputError(
            "{file} is not a window of the same scan: its pixel size is {sizes}. Check the path",
            file=other.path,
            sizes="{:.4g} × {:.4g} cm, against {:.4g} × {:.4g}".format(*sizes[0], *sizes[1]),
        )
