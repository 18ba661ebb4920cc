"""The volumes of a label image or of a folder of masks, on the scan or on the earlier CT."""

import functools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.config.vois import DrawnOn
from spectjoint.errors import InputError, bad_file
from spectjoint.files.arrays import open_volume
from spectjoint.files.labels import LabelImage
from spectjoint.files.stored import Stored
from spectjoint.findings import Code, Finding
from spectjoint.inputs.images import positioning
from spectjoint.inputs.images.ct_vois import CtGrid
from spectjoint.inputs.images.drawn_on import places_of
from spectjoint.inputs.images.maps import MapRules, as_map, is_mirrored
from spectjoint.physics.geometry import Geometry
from spectjoint.physics.overlap import Piece, Region, shares_on

# A volume's shares of the voxels of each row or chosen slice, and its size in those voxels.
Shares = Callable[[], tuple[Array, float]]
Pieces = Callable[[], Iterable[Piece]]
_Key = tuple[int, int]  # a layer and a label


@dataclass(frozen=True)
class Drawn:
    """A volume of interest that is sampled only if it is chosen.

    It has both `on_scan` and `on_ct` where its file could have been drawn on either.
    """

    name: str
    on_scan: Shares | None = None
    on_ct: Pieces | None = None  # in the CT's frame
    label: str | None = None  # by which a config may choose it too
    keeps_its_row: bool = True  # when it is empty; a structure set's points and lines do not


def on_rows(pieces: Pieces, geometry: Geometry) -> Shares:
    """Return a function that gives the share of each of the scan's voxels in a volume."""
    shape = geometry.rows, *geometry.grid.shape
    return functools.partial(shares_on, Region("", pieces), geometry.affine(), shape)


@dataclass(frozen=True)
class _Placed:
    """What leads from a label image's grid to the CT, and to the scan."""

    to_ct: Array | None
    is_on_scan: bool
    to_scan: Array | None = None  # None: it is matched row by row
    is_centred: bool = False


def labelled_volumes(
    path: Path, rules: MapRules, ct: CtGrid | None, told: DrawnOn, findings: list[Finding]
) -> list[Drawn]:
    """Return the volumes of one label image, with those that only its header lists."""
    image = LabelImage(path)
    placed = _place(image.grid, path, rules, ct, told, findings)
    stated = image.names()
    unnamed = [key for key in image.labels if key not in stated]
    names = {**stated, **_numbered(image, unnamed, path, findings)}
    uses = Counter(label for _, label in names)
    volumes = []
    for key, name in names.items():
        present = [key] if key in image.labels else []
        volume = _volume(name, image, present.copy, placed, rules, findings)
        is_unique = key in stated and uses[key[1]] == 1
        volumes.append(replace(volume, label=str(key[1]) if is_unique else None))
    return volumes


def mask_volumes(
    masks: Mapping[str, Path],
    rules: MapRules,
    ct: CtGrid | None,
    told: DrawnOn,
    findings: list[Finding],
) -> list[Drawn]:
    """Return a volume for each mask. They are all on the CT or all on the scan."""
    images = {name: LabelImage(file) for name, file in masks.items()}
    first, *_ = images.values()
    folder = first.path.parent
    if all(_same_grid(image.grid, first.grid) for image in images.values()):
        placed = dict.fromkeys(images, _place(first.grid, folder, rules, ct, told, findings))
    else:  # each is cropped to its volume, and an empty one lies anywhere
        placed = {
            name: _place(image.grid, image.path, rules, ct, told, findings)
            for name, image in images.items()
            if image.labels
        }
        placed = _in_one_frame(placed, folder)
        placed = dict.fromkeys(images, next(iter(placed.values()), _Placed(None, True))) | placed
    return [
        _volume(name, image, functools.partial(_only_label, image), placed[name], rules, findings)
        for name, image in images.items()
    ]


def _in_one_frame(placed: dict[str, _Placed], folder: Path) -> dict[str, _Placed]:
    on_ct = all(one.to_ct is not None for one in placed.values())
    on_scan = all(one.is_on_scan and not one.is_centred for one in placed.values())
    if not (on_ct or on_scan):
        raise InputError(
            "the masks in {folder} have different grids, and their positions do not put them "
            "all on the scan or all on the earlier CT. Save them on one grid, or set "
            "evaluate.vois_drawn_on",
            folder=folder,
        )
    return {
        name: replace(one, to_ct=one.to_ct if on_ct else None, is_on_scan=on_scan)
        for name, one in placed.items()
    }


def _only_label(mask: LabelImage) -> list[_Key]:
    if len(mask.labels) > 1:
        found = f"holds {len(mask.labels):,} labels, but a mask in a folder is one volume"
        raise bad_file(mask.path, f"{found}. Name this file itself, or take it out of the folder.")
    return mask.labels


def _volume(
    name: str,
    image: LabelImage,
    keys: Callable[[], list[_Key]],
    placed: _Placed,
    rules: MapRules,
    findings: list[Finding],
) -> Drawn:
    """`keys` gives the volume's label, or none if it is absent. It may read the whole file."""

    def pieces(affine: Array) -> Iterator[Piece]:
        for key in keys():
            for piece in image.pieces(*key):
                yield Piece(piece.shares, affine @ np.vstack([piece.affine, [0, 0, 0, 1]]))

    def row_by_row() -> tuple[Array, float]:
        if not keys():
            return on_rows(tuple, rules.geometry)()
        inside, pixel = image.mask(*keys()[0]), image.grid.pixel
        mask = replace(image.grid, values=inside, findings=())
        shares = as_map(mask, image.path, "mask", rules, False, findings)
        if pixel is None or len(shares) != len(inside):
            return shares, float(shares.sum(dtype=float))
        area = float(np.prod(pixel)) / rules.geometry.grid.pixel**2
        return shares, np.count_nonzero(inside) * area

    on_scan: Shares = row_by_row
    if placed.to_scan is not None:
        on_scan = on_rows(functools.partial(pieces, placed.to_scan), rules.geometry)
    on_ct = None if placed.to_ct is None else functools.partial(pieces, placed.to_ct)
    return Drawn(name, on_scan if placed.is_on_scan else None, on_ct)


def _numbered(
    image: LabelImage, found: list[_Key], path: Path, findings: list[Finding]
) -> dict[_Key, str]:
    """Name the segments by their labels; by their layers where each has one; or by both."""
    if image.layers == 1 or not found:
        return {(layer, label): str(label) for layer, label in found}
    is_one_each = len({layer for layer, _ in found}) == len(found)
    findings.append(
        Finding(
            Code.VOI_LAYERS,
            "{vois} has {layers} volumes along its fourth axis. Each is measured by itself, and "
            "named by its number from 1{and_label}. If that axis is time, and not a list of "
            "segments, save one frame alone.",
            vois=path,
            layers=image.layers,
            and_label="" if is_one_each else ", a colon and the label",
        )
    )
    return {(n, label): f"{n + 1}" if is_one_each else f"{n + 1}:{label}" for n, label in found}


def _place(
    grid: Stored,
    path: Path,
    rules: MapRules,
    ct: CtGrid | None,
    told: DrawnOn,
    findings: list[Finding],
) -> _Placed:
    places = places_of(grid, path, ct, rules.geometry, told)
    if grid.qform is not None:
        findings.append(
            Finding(
                Code.IMAGE_PLACED,
                "{vois} has a qform that contradicts its sform. The one that fits the grid of the "
                "CT or of the scan is used. If that is the wrong one, the volumes are measured in "
                "the wrong place. Check vois.png, and save the file with that position in both "
                "fields.",
                vois=path,
            )
        )
    if not (stored := places.on_scan):
        return _Placed(places.on_ct, False)
    flip = np.eye(4)
    if is_mirrored(stored, rules):
        stored, flip[2] = positioning.mirrored(stored), (0, 0, -1, stored.values.shape[-1] - 1)
    affine = _on_scan(stored, path, rules, findings if places.on_ct is None else [])
    if affine is None:
        has_rows = len(stored.values) in (rules.geometry.rows, rules.geometry.count)
        return _Placed(places.on_ct, has_rows or places.on_ct is None, None, is_centred=True)
    assert stored.affine is not None
    return _Placed(places.on_ct, True, affine @ flip, not np.allclose(affine, stored.affine))


def _on_scan(stored: Stored, path: Path, rules: MapRules, findings: list[Finding]) -> Array | None:
    """Place a label image as a map on its grid would be.

    It may be cropped to its labels, so it is centred only with good reason.
    """
    geometry = rules.geometry
    keeps_its_place = False
    if stored.placed and geometry.position is None:
        keeps_its_place = positioning.is_part_of_result(stored, geometry)
    elif stored.placed and not positioning.is_unplaced_result(stored, geometry):
        keeps_its_place = positioning.misses_the_scan(stored, geometry)
    if keeps_its_place and not _has_grid_of_a_map(stored, rules):
        return stored.affine
    return positioning.placement(stored, path, geometry, findings)


def _has_grid_of_a_map(stored: Stored, rules: MapRules) -> bool:
    files = (open_volume(path) for path in rules.maps if path.is_file())
    return any(_same_grid(file.grid(), stored) for file in files if file)


def _same_grid(one: Stored, other: Stored) -> bool:
    pairs = (one.affine, other.affine), (one.qform, other.qform)
    return one.values.shape == other.values.shape and all(
        a is b if a is None or b is None else np.allclose(a, b, atol=0.01) for a, b in pairs
    )
