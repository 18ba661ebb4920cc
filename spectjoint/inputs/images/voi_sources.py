"""What `evaluate.vois` may name: labels, masks, a DICOM drawing or spheres, each as volumes."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.config.vois import DrawnOn, Sphere
from spectjoint.errors import bad_file
from spectjoint.files.arrays import file_format
from spectjoint.files.dicom.folder import is_export
from spectjoint.files.stored import reading
from spectjoint.findings import Finding
from spectjoint.inputs.images.ct_vois import CtGrid
from spectjoint.inputs.images.drawings import drawn_regions, frames_of, the_drawing_in
from spectjoint.inputs.images.labels import Drawn, Shares, labelled_volumes, mask_volumes, on_rows
from spectjoint.inputs.images.maps import MapRules, digest_image
from spectjoint.inputs.images.masks import digest_masks, masks_in
from spectjoint.physics.geometry import Geometry
from spectjoint.physics.overlap import Piece

_SPHERE_VOXELS = 80  # across


def volumes_in(
    path: Path, rules: MapRules, ct: CtGrid | None, told: DrawnOn, findings: list[Finding]
) -> tuple[list[Drawn], str]:
    """Return the volumes of a file or a folder, and the digest of what holds them."""
    frames = rules.frame_of_reference, ct.frame_of_reference if ct else None
    if file := the_drawing_in(path, *frames) if is_export(path) else path:
        read = _drawn_volumes if file_format(file) == "DICOM" else labelled_volumes
        return read(file, rules, ct, told, findings), digest_image(file)
    if masks := masks_in(path) if path.is_dir() else {}:
        return mask_volumes(masks, rules, ct, told, findings), digest_masks(masks)
    found = "holds no RTSTRUCT and no SEG, and no masks as NIfTI, NRRD or MetaImage"
    raise bad_file(path, f"{found}. Name the folder of the masks themselves, or a label image")


def _drawn_volumes(
    path: Path, rules: MapRules, ct: CtGrid | None, told: DrawnOn, findings: list[Finding]
) -> list[Drawn]:
    def guarded(shares: Shares) -> tuple[Array, float]:
        with reading(path, "DICOM"):
            return shares()

    with reading(path, "DICOM"):
        has_its_frame = ct is not None and ct.frame_of_reference in frames_of(path)
        on_ct = has_its_frame if told == "auto" else told == "earlier_ct"
        if on_ct and ct and ct.frame_of_reference and not has_its_frame:
            found = "has another frame of reference than the earlier CT"
            raise bad_file(path, f"{found}. Give the CT that it was drawn on")
        regions = drawn_regions(path, rules, findings, on_ct)
    if on_ct:
        return [Drawn(region.name, on_ct=region.pieces, keeps_its_row=False) for region in regions]
    return [
        Drawn(
            region.name,
            functools.partial(guarded, on_rows(region.pieces, rules.geometry)),
            keeps_its_row=False,
        )
        for region in regions
    ]


def sphere_volume(sphere: Sphere, number: int, geometry: Geometry) -> Drawn:
    """Return a config's sphere as a volume, named by its number if it has no name."""

    def pieces() -> Iterator[Piece]:
        step, half = 2 * sphere.radius_mm / _SPHERE_VOXELS, (_SPHERE_VOXELS - 1) / 2
        distances = np.linalg.norm(np.indices((_SPHERE_VOXELS,) * 3) - half, axis=0)
        affine = np.column_stack([step * np.eye(3), np.subtract(sphere.centre_mm, step * half)])
        yield Piece(np.clip(half + 1 - distances, 0, 1).astype(np.float32), affine)

    return Drawn(str(number if sphere.name is None else sphere.name), on_rows(pieces, geometry))
