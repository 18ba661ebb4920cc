"""The camera that a scan is modelled with: what its file states, under what the config says."""

from dataclasses import dataclass

import numpy as np

from spectjoint.config.camera import CameraSettings, Holes
from spectjoint.errors import InputError
from spectjoint.files.scan import Scan
from spectjoint.physics.camera import Camera
from spectjoint.physics.collimator import TYPICAL, Collimator, collimator_class, usual_class
from spectjoint.physics.geometry import Geometry


@dataclass(frozen=True)
class ChosenCamera:
    camera: Camera
    basis: str | None  # where the collimator's dimensions come from
    notes: tuple[str, ...]  # what had to be left out or assumed


def choose_camera(scan: Scan, keys: CameraSettings, geometry: Geometry) -> ChosenCamera:
    views, radii = len(geometry.acquisition.angles), scan.radii
    if keys.radius != "auto":
        if np.size(keys.radius) not in (1, views):
            found = f"found {np.size(keys.radius)} radii for {views} views"
            raise InputError(f"{found}. Give one number, or one for each view")
        radii = np.broadcast_to(keys.radius, views)
    holes, basis, note = _holes(scan, keys, geometry.energy)
    if holes and radii is None:
        holes, basis = None, None
        note = f"{scan.path} states no orbit radius, so blur is left out. Set camera.radius."
    camera = Camera(
        geometry.acquisition,
        geometry.rows,
        scan.row_height,
        Collimator(*holes, keys.intrinsic_resolution) if holes else None,
        None if radii is None else tuple(radii.tolist()),
    )
    return ChosenCamera(camera, basis, (note,) if note else ())


def _holes(
    scan: Scan, keys: CameraSettings, energy: float | None
) -> tuple[tuple[float, float] | None, str | None, str | None]:
    """Their diameter and length, where those come from, and a warning."""
    given = keys.collimator
    if isinstance(given, Holes):
        return (given.hole_diameter, given.hole_length), "given by camera.collimator", None
    if given == "none":
        return None, None, None
    if given != "auto":
        return TYPICAL[given], f"assumed: typical of {given}, which camera.collimator names", None
    if scan.holes:
        return scan.holes, "stated in the file", None
    if kind := collimator_class(scan.collimator):
        return TYPICAL[kind], f"assumed: typical of {kind}, which the file names", None
    unknown = f"{scan.path} names no known collimator, so"
    if energy is None:
        return None, None, f"{unknown} its blur is left out. Set camera.collimator."
    kind = usual_class(energy)
    note = f"{unknown} {kind} is assumed. Set camera.collimator."
    return TYPICAL[kind], f"assumed: typical of {kind}, which is usual at this energy", note
