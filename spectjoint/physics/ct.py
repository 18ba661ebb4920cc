"""A CT's numbers without what does not attenuate during the scan: its air and its contrast agent.

Every CT passes through `plain_ct`, whether it serves as a map, as a truth or as a template.
`tissue.from_hounsfield` then gives the attenuation.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Mask, Volume
from spectjoint.physics.resample import regrid_volume
from spectjoint.physics.tissue import AIR, DENSEST_ORGAN

# In Hounsfield units:
_MATTER = -900.0  # the least that is surely no air
_DENSEST_AIR = -940.0
_AIR_DRIFT = 12.0  # across a slice
_SOLID = -500.0
_MARROW = 110.0  # the least that is worth telling from an enhanced organ
_CORTEX = 150.0  # the least of thin bone, once the voxels have blurred it
_STANDS_OUT = 60.0  # by which a cortex exceeds the marrow or the organ beside it
_SURE_BONE = 300.0
_COMPACT = 550.0  # more than a vessel's agent gives
# In cm:
_AIR_SAMPLE = 1.0, 5.0  # from the body or the couch
_VOXEL = 0.6  # on which bone is told from agent. What is three voxels thick is a pool.
_MARROW_REACH = 1.0  # σ of the neighbourhood in which a pool's cortex is sought
_VERTEBRA, _OFF_MIDLINE = 3.5, 1.2  # its greatest depth, and how far it may lie to one side
_LUNG_WIDTH, _STERNUM = 3.0, 3.5  # the least of a lung; and the depth of the sternum's back
_CORTEX_SHARE = 0.12  # of the dense voxels around marrow

_IN_SLICE = ndimage.generate_binary_structure(2, 1)[None]
_SQUARE = np.ones((1, 3, 3), bool)


class PlainCt(NamedTuple):
    """A CT with its air at −1000 and no contrast agent, and the voxels of its skeleton."""

    hounsfield: Volume
    bone: Mask


def plain_ct(hounsfield: Volume, voxel: tuple[float, float, float], unenhanced: bool) -> PlainCt:
    """Remove a CT's air and contrast agent. Its rows run to the back, and `voxel` is in cm.

    `unenhanced` says that a header names no agent. Agent is sought all the same, but a lump as
    dense as compact bone is then taken for bone, and not for barium.
    """
    sides = np.multiply(hounsfield.shape, voxel)
    shape = tuple(max(round(side / _VOXEL), 1) for side in sides)
    bone, agent = _bone_and_agent(regrid_volume(hounsfield, shape), unenhanced)
    nearest = [
        ((np.arange(own) + 0.5) * coarse / own).astype(int)
        for own, coarse in zip(hounsfield.shape, shape, strict=True)
    ]
    plain, is_bone = np.empty(hounsfield.shape, np.float32), np.empty(hounsfield.shape, bool)
    in_slice = np.ix_(*nearest[1:])
    for index, (image, level) in enumerate(zip(hounsfield, nearest[0], strict=True)):
        plain[index] = np.where(agent[level][in_slice], np.minimum(image, DENSEST_ORGAN), image)
        plain[index][_air(image, voxel[1])] = AIR
        is_bone[index] = bone[level][in_slice] & (image > DENSEST_ORGAN)
    return PlainCt(plain, is_bone)


def _air(image: Array, row_height: float) -> Mask:
    """Mark what reads like the room's air in this slice, which scatter and noise lift over −1000.

    A fixed threshold would keep one scanner's air, or drop another's mattress and emphysema.
    """
    empty = image < _MATTER
    # The mean of a voxel's empty neighbours has less noise, and does not spread the skin.
    weights = ndimage.uniform_filter(empty.astype(np.float32), 3)
    level = ndimage.uniform_filter(image * empty, 3) / np.maximum(weights, 0.1)
    samples = []
    for flip in (1, -1):  # in front of everything, and behind it
        first = np.argmin(empty[::flip], axis=0)
        gaps = row_height * (first - np.arange(len(image))[:, None])
        samples.append(level[::flip][(gaps > _AIR_SAMPLE[0]) & (gaps <= _AIR_SAMPLE[1])])
    highest = _DENSEST_AIR
    if samples := [sample for sample in samples if len(sample) >= image.shape[1]]:
        # One side may lie beyond the reconstructed field, which holds no measurement.
        low, usual = max((np.quantile(s, [0.16, 0.5]) for s in samples), key=lambda q: q[1])
        highest = min(usual + 3 * (usual - low) + _AIR_DRIFT, highest)
    return np.asarray(empty & (level <= highest))


def _bone_and_agent(hounsfield: Volume, unenhanced: bool) -> tuple[Mask, Mask]:
    """Tell the skeleton from contrast agent, which fills a vessel, an organ or the gut evenly.

    A pool is whatever is thick and denser than any plain organ. It is agent unless it is marrow,
    compact bone or a spine. What is thin is left as it is, except between the lungs.
    """
    dense = hounsfield > DENSEST_ORGAN
    pools = ndimage.grey_opening(hounsfield, 3)
    nearby = ndimage.maximum_filter(pools, 3)  # which covers a pool's rim
    cortex = (hounsfield > _CORTEX) & (hounsfield > nearby + _STANDS_OUT)
    around_cortex, around_dense = (
        ndimage.gaussian_filter(part, _MARROW_REACH / _VOXEL, output=np.float32)
        for part in (cortex, dense)
    )
    bone = cortex | (dense & (around_cortex > _CORTEX_SHARE * around_dense))
    spine = _spine(hounsfield, pools)
    bone |= spine
    compact = hounsfield > _COMPACT
    if not unenhanced:
        within = ndimage.binary_fill_holes(compact, _IN_SLICE) & ~compact & (hounsfield > _SOLID)
        seeds = bone | ndimage.binary_dilation(within, _IN_SLICE)  # a shaft, or a skull
        compact = ndimage.binary_propagation(seeds & compact, mask=compact)
    bone |= ndimage.binary_dilation(compact) & dense
    boneless = _mediastinum(hounsfield) & ~spine
    bone &= ~boneless
    # What is thin and faint may as well be an enhanced gut's wall. It stays, but is no skeleton.
    steps = round(2 * _MARROW_REACH / _VOXEL)
    skeleton = ndimage.binary_dilation(bone & (hounsfield > _SURE_BONE), None, steps, bone & dense)
    # A voxel that is part agent and part fat or lung is not dense, but its finer voxels are.
    return skeleton, ((nearby > DENSEST_ORGAN) & ~bone) | (boneless & dense)


def _mediastinum(hounsfield: Volume) -> Mask:
    """Mark what lies between the front halves of the lungs, and deeper than the sternum.

    Agent that has not yet mixed with the blood is as dense and as uneven as bone, but no bone lies
    there.
    """
    solid, row = hounsfield > _SOLID, np.arange(hounsfield.shape[1])[:, None]
    body = ndimage.binary_fill_holes(solid, _IN_SLICE)
    lungs = body & ~solid
    to_the_right = _VOXEL * lungs.cumsum(axis=2)
    between = np.minimum(to_the_right, to_the_right[..., -1:] - to_the_right) > _LUNG_WIDTH
    middle = (lungs * row).sum(axis=(1, 2)) / np.maximum(lungs.sum(axis=(1, 2)), 1)
    return between & (row < middle[:, None, None]) & (_VOXEL * body.cumsum(axis=1) > _STERNUM)


def _spine(hounsfield: Volume, pools: Volume) -> Mask:
    """Mark the hindmost pool on the body's midline, in each slice.

    A vertebra shows no cortex on coarse voxels, and a phantom's has none.
    """
    cores = ndimage.binary_erosion(hounsfield > _MARROW, _SQUARE)  # parted from the aorta's
    seeds, beside = np.zeros(hounsfield.shape, bool), round(_OFF_MIDLINE / _VOXEL)
    for seed, core, body in zip(seeds, cores, pools > _SOLID, strict=True):
        if body.any():
            middle, midline = np.round(ndimage.center_of_mass(body)).astype(int)
            strip = np.s_[middle:, max(midline - beside, 0) : midline + beside + 1]
            if len(rows := np.flatnonzero(core[strip].any(axis=1))):
                seed[strip][rows[-1]] = core[strip][rows[-1]]
    # At a disc the hindmost pool may be the heart, far in front of the vertebrae above and below.
    steps, row = round(_VERTEBRA / _VOXEL), np.arange(hounsfield.shape[1])[:, None]
    hindmost = ndimage.maximum_filter1d((seeds * row).max(axis=(1, 2)), 2 * steps + 1)
    seeds &= row > hindmost[:, None, None] - steps
    spine = ndimage.binary_dilation(seeds, _IN_SLICE, steps, cores)
    spine = ndimage.binary_dilation(spine, np.ones((3, 3, 3)))
    return np.asarray(ndimage.binary_dilation(spine, _IN_SLICE) & (spine | ~cores))
