"""Carries volumes of interest from the earlier CT to the scan, by its fitted deformation."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Volume
from spectjoint.assess.settling import FARTHEST, settled_shift
from spectjoint.files.report import Output
from spectjoint.findings import Code, Finding
from spectjoint.inputs.images.ct_vois import OnCt
from spectjoint.inputs.images.vois import Voi, listed
from spectjoint.inputs.job import Job
from spectjoint.messages import Message
from spectjoint.physics.overlap import bounding_box
from spectjoint.steps.reconstruct.volume_files import evenly_spaced

_KEY = "reconstruct.earlier_ct"
_MARGIN = 10 * (FARTHEST + 2)  # mm around a volume: for its shift, and for its surroundings
_MOST_OVERLAP = 0.25  # of a volume, that its shift may newly put into another


def carried(job: Job, result: Output, source: Volume, findings: list[Finding]) -> list[Voi]:
    """Return each volume on the scan's voxels, settled on its own uptake."""
    is_same_ct = job.inputs[_KEY] == result.report["inputs"].get(_KEY)
    if not (is_same_ct and "earlier_ct_offsets.npy" in result.files):
        found = Message("was drawn on a CT that the stored result has not used. Reconstruct again.")
        raise job.refusal("evaluate.vois", found)
    carrier = _Carrier(job, result.array("earlier_ct_offsets"), source)
    placed = [carrier.placed(volume, np.zeros(3)) for volume in job.vois.on_ct]
    found_shifts = [None if voi.is_outside else carrier.shift_of(voi) for voi in placed]
    shifts = [np.zeros(3) if shift is None else shift for shift in found_shifts]
    settled = [carrier.placed(*pair) for pair in zip(job.vois.on_ct, shifts, strict=True)]
    # Where two volumes reach for one uptake, it belongs to the one that had the shorter way.
    for index in np.argsort([-np.linalg.norm(shift) for shift in shifts], kind="stable").tolist():
        rivals = zip(placed, settled, strict=True)
        gained = (
            _overlap(settled[index], after) - _overlap(placed[index], before)
            for other, (before, after) in enumerate(rivals)
            if other != index
        )
        if max(gained, default=0) > _MOST_OVERLAP * settled[index].shares.sum():
            settled[index], found_shifts[index] = placed[index], None
    pairs = zip(placed, found_shifts, strict=True)
    if cold := [voi.name for voi, shift in pairs if shift is None and not voi.is_outside]:
        findings.append(
            Finding(
                Code.VOI_NOT_SETTLED,
                "No uptake of its own is found for {names}, so it stays where the CT's deformation "
                "puts it. If it should be hot, check earlier_ct.png.",
                names=listed(cold),
            )
        )
    return settled


def _overlap(one: Voi, other: Voi) -> float:
    return float(np.minimum(one.shares, other.shares_in(one.box)).sum())


class _Carrier:
    """This carries volumes from the earlier CT to the scan.

    Its affine takes indices of the result to mm, and its offsets take those on to the CT.
    """

    def __init__(self, job: Job, offsets: Array, source: Volume) -> None:
        self._offsets, self._source, self._live = offsets, source, job.geometry.live_slices
        _, self._affine = evenly_spaced(source, job.geometry)
        self._sides = np.linalg.norm(self._affine[:, :3], axis=0)

    def placed(self, volume: OnCt, shift: Array) -> Voi:
        """Sample the volume after a further shift in mm. It is followed beyond the scan too."""
        if Code.VOI_ABSENT in volume.findings:
            return Voi.absent(volume.name)
        half = volume.voxel * np.array(volume.shares.shape) / 2
        middle = np.array(self._source.shape) / 2
        for _ in range(3):  # the offsets change slowly, so this settles at once
            place = volume.corner + half + shift - self._offset(middle)
            middle = np.linalg.solve(self._affine[:, :3], place - self._affine[:, 3])
        reach = (abs(self._affine[:, :3].T) @ (1.3 * half) / self._sides + 10) / self._sides
        first = np.floor(middle - reach).astype(int)
        indices = np.moveaxis(np.indices(np.ceil(2 * reach + 1).astype(int)), 0, -1) + first
        places = np.einsum("ij,...j->...i", self._affine[:, :3], indices) + self._affine[:, 3]
        on_ct = (places + self._offset(indices) - shift - volume.corner) / volume.voxel
        shares = ndimage.map_coordinates(volume.shares, np.moveaxis(on_ct, -1, 0), order=1).clip(
            0, 1
        )
        everywhere = Voi(volume.name, tuple(map(slice, first, first + shares.shape)), shares, 0.0)
        whole = everywhere.shares_in(tuple(slice(0, size) for size in self._source.shape))
        live = np.zeros_like(whole)
        live[self._live] = whole[self._live]
        box, lost = (
            bounding_box(live),
            1 - live.sum(dtype=float) / max(shares.sum(dtype=float), 1e-30),
        )
        moved = round(float(np.linalg.norm(shift)), 1)
        return replace(everywhere, box=box, shares=live[box].copy(), lost=lost, moved_mm=moved)

    def shift_of(self, voi: Voi) -> Array | None:
        """Return the mm to the left, back and head that bring it onto its uptake."""
        box = voi.grown(np.ceil(_MARGIN / self._sides), self._source.shape, self._live)
        along_axes = settled_shift(self._source[box], voi.shares_in(box), self._sides / 10)
        return None if along_axes is None else self._affine[:, :3] @ (10 * along_axes / self._sides)

    def _offset(self, indices: Array) -> Array:
        """Interpolate the offsets, which are stored on fewer pixels, at (..., 3) indices."""
        scale = np.divide(self._offsets.shape[1:], self._source.shape)
        stored = ((indices.reshape(-1, 3) + 0.5) * scale - 0.5).T
        parts = [
            ndimage.map_coordinates(own, stored, order=1, mode="nearest") for own in self._offsets
        ]
        return np.transpose(parts).reshape(indices.shape)
