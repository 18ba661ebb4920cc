"""The camera that a scan is modelled with: what its file states, under what the config says."""

from dataclasses import dataclass

import numpy as np

from spectjoint.config.camera import CameraSettings, Holes
from spectjoint.errors import InputError
from spectjoint.files.projections import ProjectionSet
from spectjoint.findings import Code, Finding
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


@dataclass(frozen=True)
class ChosenCamera:
    """The camera's model, and what it rests on."""

    camera: Camera
    basis: str | None  # where the collimator's dimensions come from
    findings: tuple[Finding, ...]  # what had to be left out or assumed


def choose_camera(
    projections: ProjectionSet, keys: CameraSettings, geometry: Geometry
) -> ChosenCamera:
    """Combine the file's orbit and collimator with the config's, which take precedence."""
    views, radii, widest = (
        len(geometry.acquisition.angles),
        projections.radii,
        projections.widest_radii,
    )
    if keys.radius != "auto":
        if np.size(keys.radius) not in (1, views):
            raise InputError(
                "found {radii} radii for {views} views. Give one number, or one for each view",
                radii=np.size(keys.radius),
                views=views,
            )
        radii, widest = np.broadcast_to(keys.radius, views), None
    collimator, basis, finding = _collimator(projections, keys, geometry.energy)
    if collimator and radii is None:
        collimator, basis = None, None
        finding = Finding(
            Code.NO_ORBIT,
            "{scan} states no orbit radius, so blur is left out. The collimator's blur then stays "
            "in the images, and small hot regions read too low. Set camera.radius.",
            scan=projections.path,
        )
    camera = Camera(
        geometry.acquisition,
        geometry.rows,
        projections.row_height,
        collimator,
        None if radii is None else tuple(radii.tolist()),
        None if widest is None else tuple(widest.tolist()),
        None if keys.penetration == "auto" else keys.penetration,
    )
    return ChosenCamera(camera, basis, (finding,) if finding else ())


def _collimator(
    projections: ProjectionSet, keys: CameraSettings, energy: float | None
) -> tuple[Collimator | None, str | None, Finding | None]:
    """Return the collimator, where its dimensions come from, and any warning."""
    given, vendor, intrinsic = keys.collimator, projections.vendor, keys.intrinsic_resolution
    septal_path = path_in_lead(energy) if energy else 0.0
    if isinstance(given, Holes):
        holes = given.hole_diameter, given.hole_length
        return Collimator(*holes, intrinsic), "given by camera.collimator", None
    if given == "none":
        return None, None, None
    if given == "auto" and projections.holes:
        return Collimator(*projections.holes, intrinsic, septal_path), "stated in the file", None

    kind, finding = collimator_class(projections.collimator), None
    name, reason = projections.collimator, "the file names"
    if given != "auto":
        name, kind, reason = given, given, "camera.collimator names"
    elif not kind and not (vendor and vendor.holes(name)):
        if energy is None:
            return None, None, _unknown(projections, "its blur is left out")
        name = kind = usual_class(energy)
        reason, finding = "is usual at this energy", _unknown(projections, f"{kind} is assumed")
    if vendor and (listed := vendor.holes(name)):
        name, holes = listed
        basis = f"{vendor.name} {name} in SIMIND's table, which {reason}"
        return Collimator(*holes, intrinsic, septal_path), basis, finding
    assert kind is not None
    diameter, length = TYPICAL[kind]
    simulated = vendor is not None and not vendor.collimators
    if given == "auto" and not finding and not simulated:
        finding = Finding(
            Code.COLLIMATOR_ASSUMED,
            "{scan} is not from a maker whose {kind} is known, so holes of {diameter_mm:g} × "
            "{length_mm:g} mm are assumed. Other dimensions would change the resolution, and the "
            "activity in small regions. Set camera.collimator to its dimensions.",
            scan=projections.path,
            kind=kind,
            diameter_mm=10 * diameter,
            length_mm=10 * length,
        )
    return (
        Collimator(diameter, length, intrinsic),
        f"assumed: typical of {kind}, which {reason}",
        finding,
    )


def _unknown(projections: ProjectionSet, outcome: str) -> Finding:
    name = projections.collimator
    return Finding(
        Code.COLLIMATOR_ASSUMED,
        "{scan} names {collimator}, so {outcome}. The resolution, and the activity in small "
        "regions, depend on the collimator. Set camera.collimator.",
        scan=projections.path,
        collimator=f"the unknown collimator {brief(name)}" if name else "no known collimator",
        outcome=outcome,
    )
