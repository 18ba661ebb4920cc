"""Signs that a recovered map is one that no body or phantom could have.

An absurd map can fit the counts well, so these look at the map itself. docs/accuracy.md gives their
record. Volumes are (slices, size, size), and densities are relative to soft tissue.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Mask
from spectjoint.findings import Code, Finding
from spectjoint.methods.scan import outline
from spectjoint.methods.scan.problem import ScanProblem, ScanResult
from spectjoint.physics.geometry import Margins

_LARGEST_SECTION = 1500.0  # cm² of soft tissue, as in an ellipse of 55 × 35 cm
FULLEST = 0.93  # of the space inside the orbit; a body that keeps 1 cm clear fills under 0.9
_MOST_IN_AIR = 0.2  # of the source
_MOST_LOOSE = 0.45  # of the matter, outside the body; a couch and a head rest are under 0.3
_LIGHTEST = 0.45  # mean density inside the body; a thin chest has 0.55
_MATTER = 0.1  # the least density that is not air
_SOLID, _INSERT_DEPTH = 0.8, 1.5  # an insert is looked for in this density, and so many cm deep
_EVEN, _MOSTLY = 0.25, 0.8  # a filling is within this share of its median, in this share of it
_SMALLEST_INSERT = 100.0  # mL
_END_TERMS = "head_end", "foot_end"
FILLS_THE_ORBIT = "it fills all the space that the camera leaves"


def result_findings(problem: ScanProblem, found: ScanResult) -> list[Finding]:
    """Return what is implausible in a scan's recovered map and its camera's terms."""
    margins, camera = Margins.of(problem.live), problem.camera
    if found.widened:
        grid, attenuation, source = (
            found.widened.grid,
            found.widened.attenuation,
            found.widened.source,
        )
        inside_orbit = (np.hypot(*grid.centres()) < grid.width / 2) & camera.inside_orbit(grid)
    else:
        grid, rows = problem.grid, margins.rows_within(camera.rows)
        attenuation, source = found.result.attenuation[rows], found.result.source[rows]
        in_view = replace(camera, acquisition=margins.of_rays(camera.acquisition))
        inside_orbit = outline.within_orbit(in_view, grid) & camera.inside_orbit(grid)
    density = attenuation / problem.soft_tissue
    findings = map_findings(
        density, source, outline.filled(density, grid.pixel), inside_orbit, grid.pixel
    )
    if _ends_in_view(density) and all(name.endswith(_END_TERMS) for name in found.stuck):
        return findings  # no photons come from beyond such a phantom, so those terms say nothing
    return findings + _term_findings(found.stuck)


def cold_insert_findings(
    density: Array, source: Array, voxel: tuple[float, float, float]
) -> list[Finding]:
    """Name a large, cold part of an evenly filled phantom, whose density the counts cannot show."""
    clear = ndimage.minimum_filter(
        density, 2 * np.ceil(_INSERT_DEPTH / np.array(voxel)).astype(int) + 1, mode="constant"
    )
    if not (deep := clear > _SOLID).any():
        return []
    smooth = ndimage.gaussian_filter(source, 1 / np.array(voxel))
    level = smooth / max(np.median(smooth[deep]), 1e-30)
    parts, _ = ndimage.label(deep & (level < 1 - _EVEN))
    volume = np.bincount(parts.ravel())[1:].max(initial=0) * float(np.prod(voxel))
    if volume < _SMALLEST_INSERT or (abs(level[deep] - 1) < _EVEN).mean() < _MOSTLY:
        return []
    return [
        Finding(
            Code.COLD_INSERT,
            "A cold part of about {volume_ml:.0f} mL is taken to be as dense as water. If it is a "
            "light insert, the activity in it is too high: give reconstruct.known_attenuation.",
            volume_ml=round(volume, -1),
        )
    ]


def _ends_in_view(density: Array) -> bool:
    matter = density.sum(axis=(1, 2), dtype=float)
    return bool(max(matter[0], matter[-1]) < matter.max() / 2)


def map_findings(
    density: Array, source: Array, body: Mask, inside_orbit: Mask, pixel: float
) -> list[Finding]:
    """Name an absurd map, whose outline is `body`. `inside_orbit` holds only what is in view."""
    cause = _absurdity(density, source, body, inside_orbit, pixel)
    return [absurd_map(cause)] if cause else []


def absurd_map(cause: str) -> Finding:
    """Return the alarm for an impossible map. `cause` completes "since …"."""
    return Finding(
        Code.ABSURD_MAP,
        "Do not trust this result: no body or phantom has such a map, since {cause}. The activity "
        "was corrected with that attenuation map, and is wrong too. Counts that the model lacks, "
        "truncated views or a wrong geometry cause this. Give a CT, or the body's outline as "
        "reconstruct.support.",
        cause=cause,
    )


def _absurdity(
    density: Array, source: Array, body: Mask, inside_orbit: Mask, pixel: float
) -> str | None:
    if not source.any():
        return None
    sections = density.sum(axis=(1, 2), dtype=float) * pixel**2
    if (section := np.quantile(sections, 0.75)) > _LARGEST_SECTION:
        return f"a slice holds as much matter as {section:,.0f} cm² of tissue"
    if np.quantile(body[:, inside_orbit].mean(axis=1), 0.75) > FULLEST:
        return FILLS_THE_ORBIT
    held = ndimage.binary_dilation(density > _MATTER)
    if (in_air := source[~held].sum(dtype=float) / source.sum(dtype=float)) > _MOST_IN_AIR:
        return f"{in_air:.0%} of the activity lies in its air"
    if (loose := density[~body].sum(dtype=float) / density.sum(dtype=float)) > _MOST_LOOSE:
        return f"{loose:.0%} of its matter lies in shreds or haze outside any body"
    if (mean := density[body].mean(dtype=float)) < _LIGHTEST:
        return f"its body is mostly hollow, with a mean density of {mean:.2f}"
    return None


def _term_findings(stuck: Sequence[str]) -> list[Finding]:
    """One of several at its bound does little harm, since the others make up for it."""
    if len(stuck) < 2:
        return []
    return [
        Finding(
            Code.STUCK_TERMS,
            "Do not trust this result: the camera's terms are stuck at their bounds ({terms}). "
            "These are fitted parameters of the camera's model, so the counts hold something that "
            "the model lacks, and the map and the activity may be far off. Check the windows, the "
            "isotope and the collimator, and whether the patient moved or is cut off.",
            terms=tuple(stuck),
        )
    ]
