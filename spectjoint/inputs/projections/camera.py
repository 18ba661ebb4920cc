"""The camera that a scan is modelled with: what its file states, under what the config says."""

from dataclasses import dataclass

import numpy as np

from spectjoint.config.camera import CameraSettings, Holes
from spectjoint.errors import InputError
from spectjoint.files.projections import ProjectionSet
from spectjoint.physics.camera import Camera
from spectjoint.physics.collimator import (
    TYPICAL,
    Collimator,
    collimator_class,
    path_in_lead,
    usual_class,
)
from spectjoint.physics.geometry import Geometry
from spectjoint.text import brief

_ADVICE = "Set camera.collimator."


@dataclass(frozen=True)
class ChosenCamera:
    camera: Camera
    basis: str | None  # where the collimator's dimensions come from
    notes: tuple[str, ...]  # what had to be left out or assumed


def choose_camera(
    projections: ProjectionSet, keys: CameraSettings, geometry: Geometry
) -> ChosenCamera:
    views, radii, widest = (
        len(geometry.acquisition.angles),
        projections.radii,
        projections.widest_radii,
    )
    if keys.radius != "auto":
        if np.size(keys.radius) not in (1, views):
            found = f"found {np.size(keys.radius)} radii for {views} views"
            raise InputError(f"{found}. Give one number, or one for each view")
        radii, widest = np.broadcast_to(keys.radius, views), None
    collimator, basis, note = _collimator(projections, keys, geometry.energy)
    if collimator and radii is None:
        collimator, basis = None, None
        note = f"{projections.path} states no orbit radius, so blur is left out. Set camera.radius."
    camera = Camera(
        geometry.acquisition,
        geometry.rows,
        projections.row_height,
        collimator,
        None if radii is None else tuple(radii.tolist()),
        None if widest is None else tuple(widest.tolist()),
    )
    return ChosenCamera(camera, basis, (note,) if note else ())


def _collimator(
    projections: ProjectionSet, keys: CameraSettings, energy: float | None
) -> tuple[Collimator | None, str | None, str | None]:
    """With where its dimensions come from, and a warning."""
    given, vendor, intrinsic = keys.collimator, projections.vendor, keys.intrinsic_resolution
    septal_path = path_in_lead(energy) if energy else 0.0
    if isinstance(given, Holes):
        holes = given.hole_diameter, given.hole_length
        return Collimator(*holes, intrinsic), "given by camera.collimator", None
    if given == "none":
        return None, None, None
    if given == "auto" and projections.holes:
        return Collimator(*projections.holes, intrinsic, septal_path), "stated in the file", None

    kind, note = collimator_class(projections.collimator), None
    name, reason = projections.collimator, "the file names"
    if given != "auto":
        name, kind, reason = given, given, "camera.collimator names"
    elif not kind and not (vendor and vendor.holes(name)):
        unknown = f"{projections.path} names no known collimator"
        if name:
            unknown = f"{projections.path} names the unknown collimator {brief(name)}"
        if energy is None:
            return None, None, f"{unknown}, so its blur is left out. {_ADVICE}"
        name = kind = usual_class(energy)
        reason, note = "is usual at this energy", f"{unknown}, so {kind} is assumed. {_ADVICE}"
    if vendor and (listed := vendor.holes(name)):
        name, holes = listed
        basis = f"{vendor.name} {name} in SIMIND's table, which {reason}"
        return Collimator(*holes, intrinsic, septal_path), basis, note
    assert kind is not None
    diameter, length = TYPICAL[kind]
    simulated = vendor is not None and not vendor.collimators
    if given == "auto" and not note and not simulated:
        note = (
            f"{projections.path} is not from a maker whose {kind} is known, so holes of "
            f"{10 * diameter:g} × {10 * length:g} mm are assumed. Makers differ: set "
            "camera.collimator to its dimensions."
        )
    return (
        Collimator(diameter, length, intrinsic),
        f"assumed: typical of {kind}, which {reason}",
        note,
    )
