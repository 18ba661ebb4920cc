"""The simulate step for a whole scan: a DICOM NM file, and its truth."""

import time
from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.config.camera import Movement, SimulatedScan
from spectjoint.errors import BadKeyError
from spectjoint.files.dicom.simulated_ct import ct_files
from spectjoint.files.dicom.writing import projection_bytes
from spectjoint.files.nifti import nifti_bytes
from spectjoint.files.pictures import png_bytes
from spectjoint.files.report import Output, npy_bytes
from spectjoint.files.report_fields import Report
from spectjoint.inputs.job import Job
from spectjoint.inputs.phantoms.scan import ScanPhantom
from spectjoint.inputs.projections.camera import choose_camera
from spectjoint.messages import Message
from spectjoint.optim.multibang import multibang_fraction
from spectjoint.physics import clock, noise
from spectjoint.physics.camera import Camera
from spectjoint.physics.dead_time import MICROSECOND, counted_share
from spectjoint.physics.electronics import Heads
from spectjoint.physics.exposure import Flaws, contoured_radii, expose
from spectjoint.physics.geometry import Geometry, Grid
from spectjoint.physics.motion import moved_views
from spectjoint.physics.resample import regrid_volume
from spectjoint.physics.scatter.response import Response
from spectjoint.physics.solids import Solid, rasterise
from spectjoint.physics.tissue import to_hounsfield

_MOST_COUNTS = 65535
_MOST_OVERFLOW = 100  # times that


def simulate_scan(job: Job, phantom: ScanPhantom) -> Output:
    """Simulate a 3-D phantom's scan, on a finer grid than the result's."""
    started, config, geometry = time.perf_counter(), job.config, job.geometry
    keys, size, blank = config.simulate.scan, config.simulate.grid_size, phantom.blank
    assert keys and isinstance(size, int)
    # Solids go on beyond the field of view, and scatter into it from there.
    margin = geometry.rows // 4 if phantom.solids else 0
    rows, fine = geometry.rows + 2 * margin, Grid(size, geometry.grid.width)
    attenuation, source = phantom.rasterise(fine, 2 * rows, blank.row_height / 2)
    radii = contoured_radii(attenuation + source, fine, geometry.acquisition.angles)
    camera = choose_camera(replace(blank, radii=np.array(radii)), config.camera, geometry).camera
    flaws = Flaws(keys.penetration, keys.collimator_scatter, keys.backscatter, keys.down_scatter)
    response, seed = Response(keys.energy_resolution, escape=0.03), config.noise.seed % 2**31
    inner = slice(margin, rows - margin)
    if not source[2 * margin : 2 * (rows - margin)].any():
        found = Message("has no source in the field of view. Add one.")
        raise BadKeyError("simulate.phantom", found)
    long = replace(camera, rows=rows)
    lines = [(line.energy, line.share) for line in keys.other_lines]
    unit = source / source.max()
    exposures = [
        expose(attenuation, unit, fine, at, keys.windows, response, flaws, seed, lines)
        for at in (_through_sweep(long, blank.turns[1]) if keys.continuous else [long])
    ]
    clean = np.mean(exposures, axis=0)
    if keys.movements:
        heads = len(keys.heads)
        path = np.tile(_path(keys.movements, len(geometry.acquisition.angles) // heads), (heads, 1))
        clean = np.stack([moved_views(views, path, long) for views in clean])
    electronics = Heads(keys.heads, keys.flood, keys.background, keys.dead_tube)
    clean = electronics.recorded(clean[:, :, inner], camera, seed)
    gain = config.noise.counts / len(keys.rotations) / max(clean[0].sum(dtype=float), 1e-300)
    strengths = np.divide(keys.rotations, np.mean(keys.rotations))
    brightest = gain * clean.max() * strengths.max()
    if not 0 < brightest < (0.9 if keys.overflow == "refuse" else _MOST_OVERFLOW) * _MOST_COUNTS:
        found = Message(
            "gives {counts:.3g} counts in a pixel, and a scanner's file holds 1 to {most:,}. "
            "Change it, or check the phantom's units.",
            counts=brightest,
            most=_MOST_COUNTS,
        )
        raise BadKeyError("noise.counts", found)
    assert blank.timing.durations is not None
    expected = np.multiply.outer(strengths, gain * clean.astype(float))
    counts = _counted(expected, keys, blank.timing.durations, config.noise.seed)
    projections = replace(blank, radii=np.array(camera.radii))
    shape = rows, *geometry.grid.shape
    arrays = {
        "sinogram": counts[:, 0].mean(axis=0).swapaxes(0, 1).astype(np.float32),
        "attenuation": regrid_volume(attenuation, shape)[inner],
        "source": regrid_volume(source * np.float32(gain / source.max()), shape)[inner],
    }
    files = {f"{name}.npy": npy_bytes(array) for name, array in arrays.items()}
    files |= {f"{name}.png": png_bytes(array) for name, array in arrays.items()}
    fraction = (
        multibang_fraction(arrays["attenuation"], np.array(config.values))
        if config.values
        else None
    )
    fields = Report(multibang_fraction=fraction, inputs=phantom.inputs)
    began = clock.parse_time(keys.began).as_datetime() if keys.began else None
    files["scan.dcm"] = projection_bytes(
        projections, counts[..., ::-1], keys.continuous, began, keys.state
    )
    if keys.ct:
        assert geometry.energy
        hounsfield = to_hounsfield(arrays["attenuation"], geometry.energy)
        files |= ct_files(hounsfield, geometry.affine(), files["scan.dcm"])
        if any(solid.label for solid in phantom.solids):
            files["labels.nii.gz"] = _label_image(phantom.solids, geometry)
    return job.output("simulate", started, fields, files)


def _label_image(solids: tuple[Solid, ...], geometry: Geometry) -> bytes:
    """Draw the labels over the CT's field, on voxels a third as wide."""
    assert geometry.row_height
    fine = Grid(3 * geometry.grid.size, geometry.grid.width)
    labelled = [
        replace(solid, source=solid.label or 0)
        for solid in solids
        if solid.source is not None or solid.label
    ]
    _, labels = rasterise(labelled, fine, 3 * geometry.rows, geometry.row_height / 3)
    return nifti_bytes(labels.astype(np.uint8), replace(geometry, grid=fine).affine(-1 / 3, 1 / 3))


def _through_sweep(camera: Camera, step: float) -> list[Camera]:
    """Return cameras at the two places in each view's sweep that Gauss's rule takes."""
    rays = camera.acquisition
    places = (np.add(rays.angles, side * step / 12**0.5).tolist() for side in (-1, 1))
    return [replace(camera, acquisition=replace(rays, angles=tuple(own))) for own in places]


def _counted(expected: Array, keys: SimulatedScan, durations: Array, seed: int) -> Array:
    """Return what the file holds of these means, (rotations, windows, views, rows, bins)."""
    rates = expected.sum(axis=(1, 3, 4)) / durations
    share = counted_share(rates, keys.dead_time * MICROSECOND)
    steps = len(durations) // len(keys.heads)
    share[-1, np.arange(len(durations)) % steps >= steps - keys.blank_views] = 0
    counts = noise.draw_counts(expected * share[:, None, :, None, None], seed)
    if keys.overflow == "wrap":
        return counts % (_MOST_COUNTS + 1)
    return np.minimum(counts, _MOST_COUNTS)


def _path(movements: tuple[Movement, ...], views: int) -> Array:
    """Return where the body is at each view. The phantom's z runs against the rows."""
    path = np.zeros((views, 3))
    for movement in movements:
        done = np.clip((np.arange(views) + 1 - movement.view) / movement.views, 0, 1)
        path += np.outer(done, movement.shift)
    return path * [1, 1, -1]
