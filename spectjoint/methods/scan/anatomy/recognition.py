"""Which part of a body a first reconstruction shows, and all that may then be assumed of it."""

from dataclasses import replace

import numpy as np

from spectjoint.arrays import Volume
from spectjoint.methods.scan.anatomy import tissues
from spectjoint.methods.scan.anatomy.body import Body, Trunk
from spectjoint.methods.scan.anatomy.chest import Chest, assumed_chest, fitted_chest, hidden_heart
from spectjoint.methods.scan.anatomy.heart import Heart, find_heart
from spectjoint.methods.scan.anatomy.prior import Assumed, Prior, Stated

_LEAST_SHOWN = 0.12  # of an assumed lung, which a scatter window must show for it to be there
_BASE = 1000.0  # cm³: less of a lung than this often fails to show, and follows the other one
_LEAST_BESIDE = 0.7  # of the shown lungs that lie off the midline, unlike a phantom's insert
_MIDLINE = 3.0  # cm to each side of it


def prior_for(
    body: Body, stated: Stated | None, shows_lungs: bool, clear_lungs: bool
) -> Prior | None:
    """With `shows_lungs` the scan could show them, and with `clear_lungs` it clearly does."""
    if not body.inside.any():
        return None
    part, basis = stated or (None, "counts")
    # A header names the protocol, which a phantom is scanned with too.
    trusted = basis == "config"
    if part == "head" or (part is None and body.head_slices):
        if not trusted and (body.is_extruded or not body.head_slices):
            return None
        heft = tissues.head(body, body.head_slices or len(body.inside))
        return Prior(Assumed("head", basis, ("brain", "skull")), heft)

    trunk = body.trunk
    if trunk is None:
        return None
    may_be_chest = not trusted or part == "chest"
    heart = _heart(body, trunk) if may_be_chest else None
    if heart is None and may_be_chest and (trusted or (clear_lungs and _are_lungs(body, trunk))):
        heart = hidden_heart(body, trunk)
    if heart is not None:
        assumed = Assumed("chest", basis if part == "chest" else "counts", ())
        chest = (fitted_chest if shows_lungs else assumed_chest)(body, trunk, heart)
        return _chest(body, trunk, chest, assumed, shows_lungs)
    if not trusted and (body.ends_in_view or (part is None and body.is_extruded)):
        return None
    heft, names = _trunk_tissues(body, trunk, None)
    return Prior(Assumed(part or "trunk", basis, names), heft)


def _heart(body: Body, trunk: Trunk) -> Heart | None:
    x, y, _ = body.places
    front_left = (x > trunk.midline - 1) & (y > (trunk.back + trunk.front) / 2 - 2)
    where = body.inside & front_left
    return find_heart(body.source, body.background, where, body.grid, body.thickness)


def _are_lungs(body: Body, trunk: Trunk) -> bool:
    x, _, _ = body.places
    beside = body.lungs & (abs(x - trunk.midline) > _MIDLINE)
    return bool(beside.sum() > _LEAST_BESIDE * body.lungs.sum())


def _chest(body: Body, trunk: Trunk, chest: Chest, assumed: Assumed, shows_lungs: bool) -> Prior:
    x, _, _ = body.places
    sides = {"right lung": x < trunk.midline, "left lung": x >= trunk.midline}
    assumed_lungs = {name: chest.lungs * side for name, side in sides.items()}
    shown = [
        name
        for name, lung in assumed_lungs.items()
        if not shows_lungs or (lung * body.lungs).sum() > _LEAST_SHOWN * lung.sum()
    ]
    lungs, found = np.zeros_like(chest.lungs), []
    for name, lung in assumed_lungs.items():
        is_a_base = lung.sum() * body.grid.pixel**2 * body.thickness < _BASE
        if lung.any() and (name in shown or (shown and is_a_base)):
            lungs += lung
            found.append(name)
    heft, names = _trunk_tissues(body, trunk, chest)
    assumed = replace(assumed, structures=(*found, *names))
    return Prior(assumed, heft, lungs if found else None, chest.solid, chest.organs)


def _trunk_tissues(body: Body, trunk: Trunk, chest: Chest | None) -> tuple[Volume, tuple[str, ...]]:
    heft, names = tissues.soft_tissues(body, trunk), ("fat", "soft tissue")
    if (skeleton := tissues.skeleton_from_tracer(body, trunk)) is not None:
        return heft + skeleton, (*names, "bone where the tracer lies")
    heft += tissues.spine(body, trunk)
    if chest is None:
        return heft, (*names, "spine")
    return heft + tissues.ribs(body, chest.from_ribs), (*names, "spine", "ribs")
