"""What the counts decide: the centre of rotation, and the sense of an offset that a file states."""

from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess.trial import Trial
from spectjoint.config.schema import Config
from spectjoint.files.projections import ProjectionSet
from spectjoint.findings import Code, Finding
from spectjoint.physics import tissue
from spectjoint.physics.geometry import Geometry
from spectjoint.physics.tissue import soft_tissue_of


def bulk_attenuation(config: Config, geometry: Geometry) -> float | None:
    """Return a rough value for most of the object."""
    if geometry.convention:
        return tissue.soft_tissue(geometry.energy or tissue.USUAL_ENERGY)
    return soft_tissue_of(np.array(config.values)) if config.values else None


def _trial(sinogram: Array, config: Config, geometry: Geometry) -> Trial:
    live = sinogram[:, geometry.margins.bins_within(sinogram.shape[1])]
    return Trial(
        live, geometry.margins.of_rays(geometry.acquisition), bulk_attenuation(config, geometry)
    )


def _with_offset(config: Config, geometry: Geometry, offset: float) -> tuple[Config, Geometry]:
    rays = replace(geometry.acquisition, offset=geometry.acquisition.offset + offset)
    return config.changed("acquisition", offset=offset), replace(geometry, acquisition=rays)


def find_offset(sinogram: Array, config: Config, geometry: Geometry) -> tuple[Config, Geometry]:
    """Resolve `acquisition.offset: auto`, from the sum of all rows."""
    offset = _trial(sinogram, config, geometry).best_offset()
    # Another tool's convention has put an offset of its own into the rays.
    found = float(f"{offset - geometry.acquisition.offset:.4g}")
    return _with_offset(config, geometry, found)


def settle_offset(
    projections: ProjectionSet,
    counts: Array,
    config: Config,
    geometry: Geometry,
    findings: list[Finding],
) -> tuple[Config, Geometry]:
    """Apply a doubtful offset in the sense that fits. Keys that were set come first."""
    sinogram = np.maximum(counts.sum(axis=1, dtype=float), 0)
    if config.acquisition.offset == "auto":
        return find_offset(sinogram, config, geometry)
    if projections.offset and config.acquisition.offset == 0:
        (name, size), trial = projections.offset, _trial(sinogram, config, geometry)
        offset = min((0.0, size, -size), key=lambda offset: trial.misfit(offset=offset))
        how = (
            f"it is applied as acquisition.offset: {offset:.3g}" if offset else "it is not applied"
        )
        findings.append(
            Finding(
                Code.OFFSET,
                "{scan} states a {field} of {offset_mm:.3g} mm. By the counts, {outcome}. A wrong "
                "centre of rotation blurs the images. If points look like rings, set "
                "acquisition.offset.",
                scan=projections.path,
                field=name,
                offset_mm=10 * abs(size),
                outcome=how,
            )
        )
        return _with_offset(config, geometry, offset)
    return config, geometry
