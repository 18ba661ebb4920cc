"""Whether projections are solved as a scan, in 3-D, and the problem that they then pose."""

from collections.abc import Mapping

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.config.schema import Config
from spectjoint.inputs.projections.measurement import WholeScan
from spectjoint.methods.scan.prepare import with_truncation
from spectjoint.methods.scan.problem import Photopeak, ScanProblem, Window
from spectjoint.physics.geometry import Geometry
from spectjoint.physics.noise import count_unit
from spectjoint.physics.tissue import USUAL_ENERGY, soft_tissue_of, usual_values

_FEWEST_ROWS, _FEWEST_VIEWS, _FEWEST_BINS, _FEWEST_COUNTS = 8, 4, 16, 10_000
_MOST_VOXELS = limits.ARRAY_VALUES // 4
_TISSUE = 0.05, 0.4  # 1/cm: soft tissue lies between these at any energy that cameras use


def _soft_tissue(config: Config, known: Array | None) -> float:
    if known is not None and known.any():
        return float(np.median(known[known > 0.45 * np.quantile(known[known > 0], 0.9)]))
    if config.reconstruct.soft_tissue != "auto":
        return config.reconstruct.soft_tissue
    return soft_tissue_of(np.array(config.values or (0, 0.15)))


def has_map(config: Config, maps: Mapping[str, Array]) -> bool:
    """Tell whether the source is corrected for any attenuation at all."""
    if (known := maps.get("reconstruct.known_attenuation")) is not None:
        return bool(known.any())
    return config.reconstruct.method != "mlem" or config.reconstruct.support != "none"


def why_slices(
    config: Config, geometry: Geometry, scan: WholeScan, maps: Mapping[str, Array]
) -> str | None:
    """Return what keeps a scan from being solved in 3-D, if anything."""
    keys, (views, rows, bins) = config.reconstruct, scan.camera.camera.shape
    live_rows = len(geometry.live_rows)
    known, camera = maps.get("reconstruct.known_attenuation"), scan.camera.camera
    plausible = _TISSUE[0] < _soft_tissue(config, known) < _TISSUE[1] or not has_map(config, maps)
    own = [stack for key, stack in maps.items() if key.startswith("reconstruct.")]
    lengths = np.array([camera.row_height, camera.acquisition.bin_width, geometry.grid.pixel])
    reasons = {
        "admm is the paper's method for single slices": keys.method == "admm",
        f"The scan has under {_FEWEST_ROWS} rows": live_rows < _FEWEST_ROWS,
        "The scan has too few views, bins or counts": views < _FEWEST_VIEWS
        or min(bins, geometry.grid.size) < _FEWEST_BINS
        or scan.peak.counts.sum(dtype=float) < _FEWEST_COUNTS * count_unit(scan.peak.counts),
        "The source is known": keys.known_source is not None,
        "The noise model is not poisson": config.noise.model != "poisson",
        "A map or mask has only the chosen slices": any(len(stack) != rows for stack in own),
        "The lowest admissible value is not 0": known is None
        and bool(config.values and config.values[0]),
        "The values or lengths are not those of tissue in cm": not plausible
        or lengths.max() > 8 * lengths.min()
        or not 2 < geometry.grid.width < 200,
        "The volume is too large": live_rows * geometry.grid.size**2 > _MOST_VOXELS,
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def scan_problem(
    config: Config, geometry: Geometry, scan: WholeScan, maps: Mapping[str, Array]
) -> ScanProblem:
    """Pose a scan's problem, from its windows, its camera and the maps that are given."""
    known = maps.get("reconstruct.known_attenuation")
    mask, soft_tissue = maps.get("reconstruct.support"), _soft_tissue(config, known)
    # The scatter model needs a map to work from, and the photopeak's energy.
    modelled = bool(scan.models_scatter and scan.peak.limits and has_map(config, maps))
    photopeaks = [
        Photopeak(Window(scan.peak.counts, gates=scan.peak.gates), background=scan.estimate)
    ]
    if modelled:
        photopeaks = [Photopeak(scan.peak, scan.lower, scan.upper), *scan.further]
    problem = ScanProblem(
        geometry.grid,
        scan.camera.camera,
        tuple(photopeaks),
        np.array(config.values if known is None and config.values else (0, soft_tissue), float),
        soft_tissue,
        known_attenuation=known,
        support=None if mask is None or known is not None else mask >= 0.5,
        live=scan.live,
        steps=scan.steps,
        heads=scan.heads,
        foreign_lines=scan.foreign_lines if modelled else (),
        feet_first=geometry.feet_first,
    )
    return with_truncation(problem)


def joint_problem(config: Config, geometry: Geometry, scan: WholeScan) -> ScanProblem:
    """Return the scan as the default method takes it, whatever the config says of the map."""
    config = config.changed("reconstruct", method="fast", support="body", soft_tissue="auto")
    values = usual_values(geometry.energy or USUAL_ENERGY)
    return scan_problem(config.model_copy(update={"admissible": values}), geometry, scan, {})
