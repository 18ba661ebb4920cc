"""Names the part of a body, and the structures, that a fitted template has put into a scan."""

import numpy as np

from spectjoint.arrays import Mask, Volume
from spectjoint.methods.scan.anatomy import adult
from spectjoint.methods.scan.anatomy.assumed import LUNGS, Assumed, Basis, Kind, Stated
from spectjoint.methods.scan.anatomy.body import Body, Shape
from spectjoint.methods.scan.anatomy.template import LUNG
from spectjoint.methods.scan.level import Level

_WIDEST_HEAD = 24.0  # cm
_LEAST_LUNG = 0.08  # of the body in the middle third of a chest's scan


def assumed(
    bent: Body, shape: Shape, kind: Kind, density: Volume, level: Level, stated: Stated | None
) -> Assumed:
    """Return what the report's `anatomy` says of a bent template."""
    allowed, rules = bent.allowed, level.tuning.outline
    body, (x, _) = shape.inside > 0.5, level.grid.centres()
    across = np.broadcast_to(x, body.shape)[body] if body.any() else x
    in_lungs = body & (shape.fields[LUNG] > 0.5) & (density < rules.densest_lung)
    fewest = rules.smallest_lung / level.voxel_volume
    sides = dict(zip(LUNGS, (x < across.mean(), x >= across.mean()), strict=True))
    lungs = [name for name, side in sides.items() if np.count_nonzero(in_lungs & side) > fewest]

    heights = shape.places[0]
    if kind == Kind.EARLIER_CT:
        is_head, tissues = np.ptp(across) < _WIDEST_HEAD and not lungs, ["soft tissue", "bone"]
    elif is_head := heights.mean() > adult.NECK:
        tissues = ["brain", "skull"]
    else:
        tissues = ["fat", "soft tissue", "spine"]
        tissues += ["ribs"] if heights.max() > adult.PARTS["abdomen"] else []
        tissues += ["pelvic bones"] if heights.min() < -adult.Build.crest else []
    part, basis = _part("head" if is_head else _part_of_trunk(body, in_lungs, lungs), stated)
    return Assumed(
        part,
        "earlier_ct" if kind == Kind.EARLIER_CT else basis,
        (*lungs, *(tissues if allowed.tissues else ())),
        kind,
        adult.SOFT * shape.traits.tissue if allowed.tissues else None,
        shape.traits.lung if lungs else None,
    )


def _part_of_trunk(body: Mask, in_lungs: Mask, lungs: list[str]) -> str:
    """Tell a chest from an abdomen, whose lungs lie only at one end of the scan."""
    if not lungs:
        return "trunk"
    middle = slice(len(body) // 3, len(body) - len(body) // 3)
    return "chest" if in_lungs[middle].sum() > _LEAST_LUNG * body[middle].sum() else "abdomen"


def _part(found: str, stated: Stated | None) -> tuple[str, Basis]:
    """A header names the protocol, and gives way to what the counts show."""
    if stated is None:
        return found, "counts"
    is_trunk = found == "trunk" and stated.part != "head"
    if stated.basis == "config" or stated.part == found or is_trunk:
        return stated
    return found, "counts"
