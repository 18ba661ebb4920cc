"""How far an earlier CT was moved, turned and bent."""

import numpy as np

from spectjoint.methods.scan.anatomy.assumed import Registration
from spectjoint.methods.scan.anatomy.body import Shape
from spectjoint.methods.scan.anatomy.deformation import Frame, places_of
from spectjoint.methods.scan.anatomy.template import Template
from spectjoint.physics.geometry import Grid


def registration(template: Template, found: Shape, frame: Frame, grid: Grid) -> Registration:
    """Return the shift and the turn that come nearest to the deformation, and what they leave."""
    from scipy.spatial.transform import Rotation  # slow to import

    axes = frame.axes(len(found.density), grid)
    own, places = (np.moveaxis(at, 0, -1) for at in (places_of(axes), found.places))
    shown = found.inside * template.share_at(found.places)
    body = shown >= min(0.5, shown.max())
    here, there = own[body].astype(float), places[body].astype(float)
    middle, place = here.mean(axis=0), there.mean(axis=0)
    turn, _ = Rotation.align_vectors(there - place, here - middle)
    rigid = turn.apply(own.reshape(-1, 3) - middle).reshape(own.shape) + place
    bent = np.linalg.norm(there - rigid[body], axis=-1)
    return Registration(
        tuple(place.tolist()),
        tuple((middle + np.array([-axes[0][0], *frame.centre])).tolist()),
        float(np.degrees(turn.magnitude())),
        float(np.sqrt(np.square(bent).mean())),
        float(bent.max()),
        float(1 - shown.sum() / max(found.inside.sum(), 1)),
        template.density_at(np.moveaxis(rigid, -1, 0), grid.pixel),
        tuple(np.moveaxis(places - own - (place - middle), -1, 0)),
    )
