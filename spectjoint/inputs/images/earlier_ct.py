"""`reconstruct.earlier_ct`: a CT from any day and in any frame, read as a template."""

import itertools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from spectjoint.arrays import Volume
from spectjoint.errors import InputError, bad_file
from spectjoint.files.arrays import file_format, open_volume, read_array, read_coarsely
from spectjoint.files.dicom import ct
from spectjoint.files.stored import Stored, upright
from spectjoint.files.volume_file import check_extent
from spectjoint.findings import Code, Finding
from spectjoint.inputs.images.ct_vois import CtGrid
from spectjoint.inputs.images.hounsfield import check_hounsfield
from spectjoint.methods.scan.anatomy.ct import own_template
from spectjoint.methods.scan.anatomy.template import Template
from spectjoint.methods.scan.tuning import USUAL
from spectjoint.physics.resample import resample_affine
from spectjoint.physics.tissue import AIR

_TO_TEMPLATE = np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]]) / 10  # from mm: left, back and head
# They tell what a fixed map suffers, and a template does not.
_HARMLESS = Code.CT_CONTRAST, Code.CT_CUT_OFF


def read_earlier_ct(path: Path, frame_of_reference: str | None) -> Stored:
    """Read a CT in Hounsfield units, upright, and only as finely as a template needs it."""
    voxel = 10 * USUAL.anatomy.own_ct.voxel
    if path.is_dir() or file_format(path) == "DICOM":
        stored = upright(ct.read_series(path, ct.Wanted(None, None, voxel, frame_of_reference)))
        kept = tuple(finding for finding in stored.findings if finding.code not in _HARMLESS)
        stored = replace(stored, findings=kept)
    elif file := open_volume(path):
        check_extent(file.grid(), path)
        stored = read_coarsely(file, voxel, lowest=AIR)
    else:
        stored = read_array(path, role="attenuation")
        if stored.affine is None or stored.values.ndim != 3:
            found = "is no volume with a stated orientation and voxel size"
            raise bad_file(path, f"{found}. Give the folder of a CT series, or NIfTI in HU.")
        stored = upright(stored)
    check_extent(stored, path)
    if stored.values.size == 1:  # all of it is smaller than a template's voxel
        raise _no_body(path)
    check_hounsfield(stored, path)
    return stored


def grid_of(stored: Stored, path: Path) -> CtGrid:
    """Return the grid that volumes may be drawn on, which is a file's own and not the one read."""
    file = open_volume(path) if path.is_file() else None
    own = file.grid() if file else stored
    assert own.affine is not None
    return CtGrid(own.affine, own.values.shape, stored.frame, own.qform)


def as_template(stored: Stored, path: Path, energy: float) -> Template:
    """Make a template of a CT, for photons of this energy in keV."""
    rules = USUAL.anatomy.own_ct
    hounsfield, corner = _on_cubes(stored, path, rules.voxel)
    template = own_template(hounsfield, energy, rules, stored.unenhanced)
    if template is None:
        raise _no_body(path)
    return replace(template, corner=template.corner + corner)


def _no_body(path: Path) -> InputError:
    found = f"shows no body that is {USUAL.anatomy.own_ct.shortest:g} cm long"
    return bad_file(path, f"{found}. Give the whole series, and check its voxel size and unit.")


def about_patient(stored: Stored, path: Path, scanned: str) -> list[Finding]:
    """Return a finding if the CT and the scan name different patients."""
    if not (stored.patient and scanned) or stored.patient == scanned:
        return []
    return [
        Finding(
            Code.CT_OTHER_PATIENT,
            "{ct} names another patient than the scan does. Another person's CT would give a "
            "wrong attenuation map and a wrong activity. Check that it is this person's.",
            ct=path,
        )
    ]


def _on_cubes(stored: Stored, path: Path, voxel: float) -> tuple[Volume, Volume]:
    """Resample a CT on cubes along a template's axes, and return the place of the first too."""
    assert stored.affine is not None
    affine = _TO_TEMPLATE @ stored.affine
    ends = itertools.product(*((0, size - 1) for size in stored.values.shape), [1])
    corners = np.array(list(ends)) @ affine.T
    lowest, sides = corners.min(axis=0), np.ptp(corners, axis=0)
    if not abs(np.linalg.det(affine[:, :3])) > 1e-12:
        found = " × ".join(f"{side:.3g}" for side in sides)
        raise bad_file(path, f"spans {found} cm. Check its voxel size and unit.")
    inverse = np.linalg.inv(affine[:, :3])
    mapping = np.column_stack([voxel * inverse, inverse @ (lowest - affine[:, 3])])
    shape = tuple(math.floor(side / voxel + 1e-6) + 1 for side in sides)
    over_air = np.maximum(stored.values, AIR) - np.float32(AIR)
    return resample_affine(over_air, mapping, shape, smooth=True) + np.float32(AIR), lowest
