"""A patient's own CT as a template, with neither its couch nor its contrast agent."""

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Mask, Volume
from spectjoint.methods.scan.anatomy import ct_regions
from spectjoint.methods.scan.anatomy.template import Mode, Template
from spectjoint.methods.scan.tuning import OwnCt
from spectjoint.physics import tissue
from spectjoint.physics.ct import plain_ct

f32 = np.float32


def own_template(
    hounsfield: Volume, energy: float, rules: OwnCt, unenhanced: bool = False
) -> Template | None:
    """Make a template from a CT that has a template's axes and the rules' voxels.

    Return None if it shows no body. `unenhanced` says that its header names no contrast agent.
    """
    voxel, margin = rules.voxel, round(rules.margin / rules.voxel)
    if not (field := ct_regions.field_of_view(hounsfield)).any():
        return None
    # A template's rows run to the front, and a CT's to the back.
    plain = plain_ct(
        ct_regions.without_streaks(hounsfield, rules)[:, ::-1], (voxel,) * 3, unenhanced
    )
    hounsfield, bone = plain.hounsfield[:, ::-1], plain.bone[:, ::-1]
    body = ct_regions.body_in(hounsfield, rules)
    if body.any(axis=(1, 2)).sum() * voxel < rules.shortest:
        return None
    ((heights, *sides),) = ndimage.find_objects(body.astype(np.uint8))
    volumes = body, hounsfield, bone & body, np.broadcast_to(field, body.shape)
    around = (0, 0), (margin, margin), (margin, margin)
    padded = (np.pad(volume[heights], around) for volume in volumes)
    rows, columns = (slice(side.start, side.stop + 2 * margin) for side in sides)
    body, hounsfield, bone, (field, *_) = (volume[:, rows, columns] for volume in padded)
    inside, outside = (ndimage.distance_transform_edt(part) for part in (body, ~body))
    depth = voxel * ndimage.gaussian_filter(np.where(body, inside - 0.5, 0.5 - outside), 0.6)

    # A voxel at the skin is part air, so it takes the value of the nearest one that is not.
    nearest = ndimage.distance_transform_edt(inside < 1.5, None, False, True)
    # A skull lies just under the skin, and must be neither lost nor copied outwards.
    soft = np.minimum(hounsfield[tuple(nearest)], tissue.DENSEST_ORGAN)
    hounsfield = np.where(body & (hounsfield > tissue.DENSEST_ORGAN), hounsfield, soft)
    hounsfield[depth <= -rules.margin / 2] = 0
    density = tissue.from_hounsfield(hounsfield, energy) / f32(tissue.soft_tissue(energy))

    lungs = ct_regions.lungs_in(hounsfield, rules)
    lung_density = float(np.median(density[lungs])) if lungs.any() else tissue.LUNG
    share = np.clip((1 - density) / (1 - lung_density), 0, None) * ndimage.binary_dilation(lungs)
    share = np.minimum(share, 1)
    # All else, such as gas, vessels and a lung's own unevenness, is a change of the tissue.
    filled = density + share * (1 - lung_density)
    viscera = _viscera(hounsfield, (depth > 0) & (share == 0) & ~bone, rules)
    fields = np.stack([depth, np.ones_like(depth), filled, share, bone, viscera], -1, dtype=f32)
    corner = voxel * np.array([heights.start, *(side.start - margin for side in sides)])
    return Template(fields, corner, voxel, _breath(lungs, voxel), lung_density, field)


def _viscera(hounsfield: Volume, soft: Mask, rules: OwnCt) -> Volume:
    """Return each voxel's share of solid organ, which is denser than most soft tissue.

    Below the lungs, an outline alone leaves the CT's height open by several cm.
    """
    if not (soft := soft & (hounsfield > rules.solid)).any():
        return np.zeros_like(hounsfield)
    usual, organ = np.quantile(hounsfield[soft], [0.5, rules.organ_quantile])
    organ = min(organ, tissue.DENSEST_ORGAN)  # what is denser is agent in a small vessel
    return soft * np.clip((hounsfield - usual) / max(organ - usual, 1), 0, 1)


def _breath(lungs: Mask, voxel: float) -> tuple[Mode, ...]:
    """A deeper breath lowers the domes, the heart and the liver."""
    if not lungs.any():
        return ()
    z, y, x = (voxel * axis for axis in np.nonzero(lungs))
    base = float(np.quantile(z, 0.05)), float(y.mean()), float(x.mean())
    return (Mode(base, (11, 40, 40), (2.0, 0, 0)),)
