"""What the counts decide: the centre of rotation, and fields that writers disagree on."""

from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess.trial import Trial
from spectjoint.config.schema import Config
from spectjoint.files.scan import Scan
from spectjoint.methods.problem import soft_tissue_of
from spectjoint.physics import tissue
from spectjoint.physics.geometry import Geometry

_CLEARLY_BETTER = 0.9  # ratio of misfits
_USUAL_ENERGY = 140.5


def bulk_attenuation(config: Config, geometry: Geometry) -> float | None:
    """A rough value for most of the object."""
    if geometry.convention:
        return tissue.soft_tissue(geometry.energy or _USUAL_ENERGY)
    return soft_tissue_of(np.array(config.values)) if config.values else None


def _trial(sinogram: Array, config: Config, geometry: Geometry) -> Trial:
    return Trial(sinogram, geometry.acquisition, bulk_attenuation(config, geometry))


def _with_offset(config: Config, geometry: Geometry, offset: float) -> tuple[Config, Geometry]:
    rays = replace(geometry.acquisition, offset=geometry.acquisition.offset + offset)
    return config.changed("acquisition", offset=offset), replace(geometry, acquisition=rays)


def find_offset(sinogram: Array, config: Config, geometry: Geometry) -> tuple[Config, Geometry]:
    """`acquisition.offset: auto`, from the sum of all rows."""
    offset = _trial(sinogram, config, geometry).best_offset()
    # Another tool's convention has put an offset of its own into the rays.
    found = float(f"{offset - geometry.acquisition.offset:.4g}")
    return _with_offset(config, geometry, found)


def settle_doubts(
    scan: Scan, counts: Array, config: Config, geometry: Geometry, notes: list[str]
) -> tuple[Config, Geometry]:
    """Apply the file's doubtful fields in the way that fits. Keys that were set come first."""
    stored = np.maximum(counts.sum(axis=1, dtype=float), 0)
    data = config.data
    if scan.maybe_mirrored and data.reverse_bins and not data.direction:
        usual, mirrored = (_trial(s, config, geometry).misfit() for s in (stored[:, ::-1], stored))
        if mirrored < _CLEARLY_BETTER * usual:
            config = config.changed("data", reverse_bins=False)
            notes[:] = [note for note in notes if "StartAngle is used" not in note]
            notes.append(
                f"{scan.path}: its {scan.maybe_mirrored} mirrors the views, and the counts agree, "
                "so data.reverse_bins is false. Check left and right."
            )
    sinogram = stored[:, :: -1 if config.data.reverse_bins else 1]
    if config.acquisition.offset == "auto":
        return find_offset(sinogram, config, geometry)
    if scan.offset and config.acquisition.offset == 0:
        (name, size), trial = scan.offset, _trial(sinogram, config, geometry)
        offset = min((0.0, size, -size), key=lambda offset: trial.misfit(offset=offset))
        how = (
            f"it is applied as acquisition.offset: {offset:.3g}" if offset else "it is not applied"
        )
        notes.append(
            f"{scan.path} states a {name} of {10 * abs(size):.3g} mm. By the counts, {how}."
        )
        return _with_offset(config, geometry, offset)
    return config, geometry
