"""Label images and CTs as NIfTI, and what a job makes of them, with no reconstruction."""

from pathlib import Path

import nibabel
import numpy as np
from conftest import job_for, write_config

from spectjoint.config.load import read_config
from spectjoint.inputs.preparation import prepare

RAS = np.diag([-1, -1, 1, 1])


def grid(corner, steps=(6, 6, 6)):
    """From indices along x, y and z to mm in LPS."""
    return nibabel.affines.from_matvec(np.diag(np.array(steps, float)), corner)


def write(name, values, sform, qform=None, extension=None, dtype=None):
    image = nibabel.Nifti1Image(values, RAS @ sform, dtype=dtype)
    if qform is not None:
        image.set_qform(RAS @ qform, code=1, update_affine=False)
    if extension:
        image.header.extensions.append(nibabel.nifti1.Nifti1Extension(0, extension))
    Path(name).parent.mkdir(exist_ok=True)
    nibabel.save(image, name)
    return name


def body(air=-1000, water=0, padding=None):
    """An oval with a spine, on 50 × 44 × 20 voxels, within a round field if it has padding."""
    x, y = np.indices((50, 44))
    image = np.where(np.hypot((x - 25) / 19, (y - 21) / 14) < 1, water, air)
    image[23:28, 27:32] = water + 0.4 * (water - air)
    if padding is not None:
        image[np.hypot(x - 24.5, y - 21.5) > 25] = padding
    return np.dstack([image] * 20).astype(np.float32)


def config(vois, ct=None, **keys):
    method = {"earlier_ct": ct} if ct else {"method": "mlem", "iterations": 2}
    evaluate = {"vois": vois} | keys
    return write_config(base={}, data={"file": "scan"}, reconstruct=method, evaluate=evaluate)


def read(*arguments, **keys):
    geometry = job_for("scan").geometry
    return prepare(read_config(Path(config(*arguments, **keys))), ["evaluate"], geometry).vois


def middle_on_ct(volume):
    indices = np.indices(volume.shares.shape).reshape(3, -1).T
    return volume.corner + volume.voxel * np.average(indices, 0, volume.shares.ravel())
