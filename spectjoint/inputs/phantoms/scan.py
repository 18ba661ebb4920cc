"""The whole scan that `simulate` is to make: its 3-D phantom, and its acquisition."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.config import shipped
from spectjoint.config.camera import Holes, SimulatedScan
from spectjoint.config.phantom import has_solids, read_solids
from spectjoint.config.schema import AngleSteps, Config, PhantomParts
from spectjoint.errors import BadKeyError, InputError, blaming
from spectjoint.files.arrays import read_array
from spectjoint.files.projections import EnergyWindow, ProjectionSet, Timing
from spectjoint.files.vendors import vendor_of
from spectjoint.inputs.grid_and_rays import with_geometry
from spectjoint.inputs.images.maps import digest_image
from spectjoint.physics import tissue
from spectjoint.physics.collimator import usual_class
from spectjoint.physics.geometry import Grid, Position
from spectjoint.physics.resample import regrid_volume
from spectjoint.physics.scatter.response import photopeak_energy
from spectjoint.physics.solids import Solid, rasterise

_SIZE, _LARGEST, _SECONDS = 64, 256, 20.0


@dataclass(frozen=True)
class ScanPhantom:
    """The phantom of a whole scan: solids, or else volumes that span the grid and the rows."""

    solids: tuple[Solid, ...]
    volumes: tuple[Array, ...]
    energy: float
    blank: ProjectionSet  # the acquisition, with a count in every pixel of the photopeak
    inputs: dict[str, str]

    def rasterise(self, grid: Grid, slices: int, thickness: float) -> tuple[Array, Array]:
        if self.volumes:
            first, second = (regrid_volume(v, (slices, *grid.shape)) for v in self.volumes)
            return np.maximum(first, 0), np.maximum(second, 0)
        density, source = rasterise(self.solids, grid, slices, thickness)
        return density * np.float32(tissue.soft_tissue(self.energy)), source


def _path(name: str) -> Path:
    return shipped.phantoms().get(name) or Path(name)


def is_scan(config: Config) -> bool:
    """Tell whether a config simulates a whole scan, and not a slice."""
    given = config.simulate.phantom
    return bool(config.simulate.scan or (isinstance(given, str) and has_solids(_path(given))))


def read_scan_phantom(config: Config) -> tuple[Config, ScanPhantom]:
    """Return the config with the scan's defaults filled in, and what it describes."""
    given, keys = config.simulate.phantom, config.simulate.scan or SimulatedScan()
    solids, volumes = tuple[Solid, ...](), tuple[Array, ...]()
    with blaming("simulate.phantom"):
        if isinstance(given, PhantomParts):
            paths = [_path(given.attenuation), _path(given.source)]
            volumes = tuple(map(_read_volume, paths))
        else:
            paths = [_path(given or "")]
            solids = read_solids(paths[0])
        inputs = {f"simulate.phantom.{index}": digest_image(p) for index, p in enumerate(paths)}
    if posture := keys.posture:
        if volumes:
            raise BadKeyError("simulate.scan.posture", "is for a phantom of solids. Remove it")
        solids = tuple(solid.moved(posture.shift, posture.turn) for solid in solids)
    angles, size = config.acquisition.angles, config.grid.size or _SIZE
    if not isinstance(angles, AngleSteps) or angles.jitter or angles.count < 2:
        found = "a scanner turns in even steps. Give {count: 60}, with no jitter"
        raise BadKeyError("acquisition.angles", found)
    heads = len(keys.heads)
    steps, spare = divmod(angles.count, heads)
    if spare or steps < 2:
        found = f"found {heads} heads for {angles.count} views. Give each as many, and two or more"
        raise BadKeyError("simulate.scan.heads", found)
    if late := [movement.view for movement in keys.movements if movement.view >= steps]:
        found = f"found view {late[0]}, and the last is {steps - 1}. Give an earlier one"
        raise BadKeyError("simulate.scan.movements", found)
    if keys.blank_views >= steps:
        found = f"found {keys.blank_views}, and a head takes {steps} views. Give fewer"
        raise BadKeyError("simulate.scan.blank_views", found)
    if config.noise.model == "gaussian":
        raise BadKeyError("noise.model", "a scan holds counts. Use poisson")
    config = config.changed("grid", size=size).changed("noise", model="poisson")
    even = angles.model_copy(update={"jitter": 0.0})
    config = config.changed("acquisition", angles=even, bins=config.acquisition.bins or size)
    fine = config.simulate.grid_size or 2 * size
    if fine == "exact" or max(size, config.acquisition.bins or 0, fine // 2) > _LARGEST:
        found = f"a simulated scan has at most {_LARGEST} pixels and bins, made from twice as many"
        raise BadKeyError("grid.size", f"{found}. Lower the sizes")
    config, geometry = with_geometry(config.changed("simulate", grid_size=fine))
    rays = geometry.acquisition
    rows = keys.rows or (
        round(len(volumes[0]) * size / volumes[0].shape[-1]) if volumes else size // 2
    )
    if not 1 <= rows <= _LARGEST * 2 or not 5 < geometry.grid.width < 200:
        found = f"found {rows} rows on a grid {geometry.grid.width:g} wide"
        raise BadKeyError(
            "simulate.scan", f"{found}. Give up to {2 * _LARGEST}, and grid.width in cm"
        )
    config = config.changed("simulate", scan=keys.model_copy(update={"rows": rows}))
    energy, named = photopeak_energy(keys.windows[0]), config.camera.collimator
    counts = np.zeros((len(keys.windows), angles.count, rows, rays.bins), np.float32)
    counts[0] = 1
    blank = ProjectionSet(
        Path("scan.dcm"),
        "DICOM",
        counts,
        tuple(EnergyWindow((limits,)) for limits in keys.windows),
        heads,
        ((angles.start + 90 + np.arange(heads) * angles.arc / heads) % 360).repeat(steps),
        np.tile(np.arange(steps) * angles.arc / angles.count, heads),
        rays.bin_width,
        rays.bin_width,
        radii=np.full(angles.count, geometry.grid.width / 2),
        collimator=usual_class(energy)
        if named == "auto"
        else ""
        if isinstance(named, Holes) or named == "none"
        else named,
        timing=Timing(np.full(angles.count, config.data.frame_duration or _SECONDS), decays=False),
        vendor=vendor_of("spectjoint"),
        position=Position((0.0, 0.0, 5 * rays.bin_width * (rows - 1)), "simulated"),
    )
    return config, ScanPhantom(solids, volumes, energy, blank, inputs)


def _read_volume(path: Path) -> Array:
    values = read_array(path, role="phantom").values if path.suffix != ".yaml" else np.zeros(0)
    if values.ndim != 3 or values.shape[1] != values.shape[2] or values.min() < 0:
        raise InputError(
            "{file} is no volume of square slices with values from 0. For simulate.scan, give two "
            "such volumes, or one file of solids",
            file=path,
        )
    return values
