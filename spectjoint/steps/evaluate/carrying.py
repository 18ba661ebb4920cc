"""Carries volumes of interest from the earlier CT to the scan, by its fitted deformation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Volume
from spectjoint.assess.parts import separate_parts
from spectjoint.assess.settling import AROUND, FARTHEST, Uptake, uptakes, without_neighbours
from spectjoint.errors import BadKeyError
from spectjoint.files.report import Output
from spectjoint.findings import Code, Finding
from spectjoint.inputs.images.ct_vois import OnCt
from spectjoint.inputs.images.vois import Voi, listed
from spectjoint.inputs.job import Job
from spectjoint.messages import Message
from spectjoint.physics.overlap import Box, bounding_box
from spectjoint.steps.reconstruct.volume_files import evenly_spaced

_KEY = "reconstruct.earlier_ct"
_MARGIN = 10 * (FARTHEST + AROUND + 0.5)  # mm around a volume: its shift, surroundings and blur
_ALIKE = 0.35  # the likeness of a volume to one of twice its width that holds it
_SPECK = 0.05  # of a volume: a smaller part does not decide whether the whole has settled


@dataclass(frozen=True, eq=False)
class _Part:
    """A part of a volume that moves as one."""

    on_ct: OnCt
    start: Voi  # where the CT's deformation puts it


def carried(
    job: Job, result: Output, source: Volume, findings: list[Finding]
) -> tuple[list[Voi], list[Voi]]:
    """Return the volumes as they settle on their own uptake, and as the deformation left them."""
    is_same_ct = job.inputs[_KEY] == result.report["inputs"].get(_KEY)
    if not (is_same_ct and "earlier_ct_offsets.npy" in result.files):
        found = Message(
            "was drawn on a CT that the stored result has not used, so the volumes cannot be "
            "carried to the scan. Reconstruct again if the CT is new or has changed. If the "
            "reconstruction rejected it, its warnings say why: correct the CT, or draw the volumes "
            "on the scan."
        )
        raise BadKeyError("evaluate.vois", found)
    carrier = _Carrier(job, result.array("earlier_ct_offsets"), source)
    volumes = [list(carrier.parts(volume)) for volume in job.vois.on_ct]
    chosen = [part for parts in volumes for part in parts]
    unchosen = [
        part
        for volume in job.vois.unchosen
        for part in carrier.parts(volume)
        if any(_have_like_sizes(part.start, other.start) for other in chosen)
    ]
    settled, ends, starts = _settled([*chosen, *unchosen], carrier), [], []
    for volume, parts in zip(job.vois.on_ct, volumes, strict=True):
        starts.append(carrier.joined(volume, parts, {}))
        ends.append(carrier.joined(volume, parts, settled))
    if cold := [voi.name for voi in ends if Code.VOI_NOT_SETTLED in voi.findings]:
        findings.append(
            Finding(
                Code.VOI_NOT_SETTLED,
                "No uptake of its own is found within 3 cm of {names}, or of a part of it, so it "
                "stays where the CT's deformation puts it. If it should be hot, its activity is "
                "too low: check vois.png and earlier_ct.png.",
                names=listed(cold),
            )
        )
    return ends, starts


def _settled(parts: Sequence[_Part], carrier: "_Carrier") -> dict[_Part, Voi]:
    """Give each part its likeliest uptake, unless that is more likely another's.

    Parts that overlap on the CT, such as a lesion and its margin, do not compete.
    """
    claims = [(part, uptake) for part in parts for uptake in carrier.uptakes_near(part.start)]
    settled: dict[_Part, Voi] = {}
    for part, uptake in sorted(claims, key=lambda claim: -claim[1].score):
        if part in settled:
            continue
        there = carrier.on_uptake(part.on_ct, uptake)
        if there.is_outside:
            continue
        is_taken = any(
            _likeness(there, voi) > _ALIKE and _likeness(part.start, other.start) < _ALIKE / 2
            for other, voi in settled.items()
        )
        if not is_taken:
            settled[part] = there
    return settled


def _likeness(one: Voi, other: Voi) -> float:
    """Return the overlap of two volumes, over the geometric mean of their sizes."""
    overlap = np.minimum(one.shares, other.shares_in(one.box)).sum()
    return float(overlap / np.sqrt(one.shares.sum() * other.shares.sum()))


def _have_like_sizes(one: Voi, other: Voi) -> bool:
    """Tell whether two volumes could ever be alike."""
    smaller, larger = sorted(float(voi.shares.sum()) for voi in (one, other))
    return smaller > _ALIKE**2 * larger


class _Carrier:
    """The way of volumes from the earlier CT to the scan.

    Its affine takes indices of the result to mm, and its offsets take those on to the CT.
    """

    def __init__(self, job: Job, offsets: Array, source: Volume) -> None:
        self._offsets, self._source, self._live = offsets, source, job.geometry.live_slices
        _, self._affine = evenly_spaced(source, job.geometry)
        self._sides = np.linalg.norm(self._affine[:, :3], axis=0)

    def parts(self, volume: OnCt) -> Iterator[_Part]:
        """Yield the parts that lie far apart, as two kidneys do, and so move by themselves."""
        for box, shares in separate_parts(volume.shares, np.full(3, volume.voxel / 10)):
            corner = volume.corner + volume.voxel * np.array([side.start for side in box])
            # A border of zeros lets the outermost shares be interpolated.
            own = replace(volume, shares=np.pad(shares, 1), corner=corner - volume.voxel)
            yield _Part(own, self._placed(own, np.zeros(3)))

    def uptakes_near(self, voi: Voi) -> list[Uptake]:
        """Return the uptakes that may be a volume's own."""
        if voi.is_outside:
            return []
        box = self._surroundings(voi)
        return uptakes(self._source[box], voi.shares_in(box), self._sides / 10)

    def on_uptake(self, volume: OnCt, uptake: Uptake) -> Voi:
        """Return the volume after its shift onto an uptake."""
        voi = self._placed(volume, self._affine[:, :3] @ (10 * uptake.shift / self._sides))
        if voi.is_outside:
            return voi
        box = self._surroundings(voi)
        shares = without_neighbours(self._source[box], voi.shares_in(box), self._sides / 10)
        return replace(voi, box=box, shares=shares)

    def joined(self, volume: OnCt, parts: Sequence[_Part], settled: dict[_Part, Voi]) -> Voi:
        """Return the whole volume, with each part where it has settled or else where it began."""
        everywhere = tuple(slice(0, size) for size in self._source.shape)
        shares, lost = np.zeros(self._source.shape, np.float32), 1.0
        sizes = {part: float(part.on_ct.shares.sum(dtype=float)) for part in parts}
        for part, size in sizes.items():
            voi = settled.get(part, part.start)
            shares += voi.shares_in(everywhere)
            lost -= (1 - voi.lost) * size / sum(sizes.values())
        box = bounding_box(shares)
        whole = Voi(volume.name, box, shares[box].clip(0, 1), lost, findings=volume.findings)
        if whole.is_outside:
            return whole
        in_view = {part: size for part, size in sizes.items() if not part.start.is_outside}
        cold = sum(size for part, size in in_view.items() if part not in settled)
        if cold > _SPECK * sum(in_view.values()):
            return replace(whole, findings=(*whole.findings, Code.VOI_NOT_SETTLED))
        moves = [settled[part].moved_mm or 0.0 for part in parts if part in settled]
        return replace(whole, moved_mm=max(moves, default=None))

    def _placed(self, volume: OnCt, shift: Array) -> Voi:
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

    def _surroundings(self, voi: Voi) -> Box:
        return voi.grown(np.ceil(_MARGIN / self._sides), self._source.shape, self._live)

    def _offset(self, indices: Array) -> Array:
        """Interpolate the offsets, which are stored on fewer pixels, at (..., 3) indices."""
        scale = np.divide(self._offsets.shape[1:], self._source.shape)
        stored = ((indices.reshape(-1, 3) + 0.5) * scale - 0.5).T
        parts = [
            ndimage.map_coordinates(own, stored, order=1, mode="nearest") for own in self._offsets
        ]
        return np.transpose(parts).reshape(indices.shape)
