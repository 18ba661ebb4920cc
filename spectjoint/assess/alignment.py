"""Whether a known map fits the counts clearly better when it is turned or shifted.

Each candidate is judged by the deviance that EM reaches under it, on a few slabs of a scan or on
one slice, and on coarse pixels.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import thread_map
from spectjoint.findings import Code, Finding
from spectjoint.methods.settings import EmSettings
from spectjoint.methods.slice import mlem
from spectjoint.methods.slice.problem import Problem
from spectjoint.optim.filters import most_nearby
from spectjoint.physics.camera import Camera
from spectjoint.physics.geometry import Grid
from spectjoint.physics.noise import count_unit
from spectjoint.physics.resample import average_to, regrid

_CLEARLY_BETTER = 0.93  # ratio of deviances, for a turn
_SHIFT_BETTER = 0.83  # and for a shift, which has three numbers to fit with
_MOST_IN_AIR = 0.15  # of the source
_ACROSS, _MOST_ACROSS = 32, 128  # pixels across the object; and across the grid
_SLABS, _SLAB = 4, 2.5  # at most; and cm
_STEPS = 1.0, 0.5, 0.25  # of the search for a shift, in those pixels
_MOST_MOVES = 12  # at each step
_WORTH_A_MOVE = 0.97  # ratio of deviances
_MOST_VIEWS = 32
_TURNS: dict[str, Callable[[Array], Array]] = {
    "mirrored left to right. Check data.mirror_maps and data.direction": lambda a: a[..., ::-1],
    "flipped front to back. Flip its rows": lambda a: a[..., ::-1, :],
    "turned by 180°. Check it, and data.start_angle": lambda a: a[..., ::-1, ::-1],
    "transposed. Swap its rows and columns": lambda a: a.swapaxes(-1, -2),
}


@dataclass(frozen=True)
class Stack:
    """A scan's rows, each with its slice of the known map."""

    sinograms: Array
    attenuation: Array
    step: float  # cm towards the feet, from each row to the next


def check_map(problem: Problem, stack: Stack | None = None) -> list[Finding]:
    """Return a finding if the known map seems turned or shifted, or has the source in its air."""
    known = problem.known_attenuation
    if known is None or not known.any():
        return []
    given = mlem.solve(problem, EmSettings())
    own = given.history[-1]["misfit"]
    misfits = thread_map(lambda turn: mlem.least_misfit(problem, turn(known)), [*_TURNS.values()])
    how = list(_TURNS)[int(np.argmin(misfits))]
    search = _Search(problem, stack or Stack(problem.sinogram[None], known[None], 0.0))
    shift, shifted, unshifted = search.best_shift()
    # A nearly symmetric body that lies to one side also fits better when mirrored.
    if search.is_clear(shift, shifted / unshifted) and shifted < search.turned(_TURNS[how]):
        return [_about_shift(shift, stack is not None)]
    if min(misfits) < _CLEARLY_BETTER * own:
        return [
            Finding(
                Code.MAP_MISALIGNED,
                "The known map seems to be wrongly oriented, so the attenuation correction and "
                "the activity may be wrong. It fits the data better (deviance {turned:.4g} "
                "against {given:.4g}) when {how}.",
                turned=min(misfits),
                given=own,
                how=how,
            )
        ]
    air = ~most_nearby(most_nearby(known > 0.05 * known.max()))
    if problem.poisson and given.source[air].sum() > _MOST_IN_AIR * given.source.sum():
        return [
            Finding(
                Code.MAP_MISALIGNED,
                "Much of the source lies in the known map's air, so the map's outline does not "
                "sit on the scan's. The activity there is not corrected for attenuation, and "
                "comes out too low. Check the map's position and pixel size.",
            )
        ]
    return []


def _about_shift(shift: Array, is_scan: bool) -> Finding:
    """`shift` would mend the map, and runs along its slices, rows and columns."""
    sides = ("feet", "head"), ("back", "front"), ("patient's left", "patient's right")
    unit, scale = " mm", 10
    if not is_scan:
        sides, unit, scale = (("", ""), ("bottom", "top"), ("right", "left")), "", 1
    parts = [
        f"{abs(length) * scale:.2g}{unit} to the {forward if length < 0 else backward}"
        for length, (forward, backward) in zip(shift.tolist(), sides, strict=True)
        if abs(length) > 0.3 * abs(shift).max()
    ]
    return Finding(
        Code.MAP_MISALIGNED,
        "The known map is shifted against the counts: it lies about {shift}. Register it to the "
        "scan, or the activity will be wrong at the body's edges and beside the lungs.{advice}",
        advice=" A CT can instead be given as reconstruct.earlier_ct, and is then fitted."
        if is_scan
        else "",
        shift=" and ".join(parts),
    )


class _Search:
    def __init__(self, problem: Problem, stack: Stack) -> None:
        rays, self._step = problem.acquisition, stack.step
        pixel = max(2 * problem.radius / _ACROSS, problem.grid.pixel, rays.bin_width)
        pixel = max(pixel, problem.grid.width / _MOST_ACROSS)
        self._grid = Grid(max(4, round(problem.grid.width / pixel)), problem.grid.width)
        bins = max(4, round(rays.bins * rays.bin_width / pixel))
        rays = replace(rays, bins=bins, bin_width=rays.bin_width * rays.bins / bins)
        self._maps = average_to(stack.attenuation, self._grid.size)
        self._slabs = _busiest_slabs(stack)
        views = np.argsort(rays.ranks())[:: -(-len(rays.angles) // _MOST_VIEWS)]
        self._rays = replace(rays, angles=tuple(rays.angles[view] for view in views))
        sinograms = [stack.sinograms[rows].sum(axis=0)[views] for rows in self._slabs]
        counts = np.maximum(regrid(np.stack(sinograms, axis=1), 2, bins), 0)
        self._counts = (counts / count_unit(counts)).astype(np.float32)

    def turned(self, turn: Callable[[Array], Array]) -> float:
        return float(self._misfits([turn(self._moved(np.zeros(3)))])[0])

    def best_shift(self) -> tuple[Array, float, float]:
        """Search downhill for the best shift, in ever smaller steps.

        Return it with its misfit, and the misfit with no shift.
        """
        axes = np.eye(3) if len(self._slabs) > 1 else np.eye(3)[1:]
        moves = self._grid.pixel * np.concatenate([np.zeros((1, 3)), axes, -axes])
        shift, path = np.zeros(3), list[float]()
        for step in _STEPS:
            for _ in range(_MOST_MOVES):
                misfits = self._misfits([self._moved(shift + step * move) for move in moves])
                best, here = int(misfits.argmin()), float(misfits[0])
                path.append(here)
                if misfits[best] >= _WORTH_A_MOVE * here:
                    break
                shift = shift + step * moves[best]
                path.append(float(misfits[best]))
            if not shift.any():
                break
        return shift, path[-1], path[0]

    def is_clear(self, shift: Array, ratio: float) -> bool:
        """`ratio` is that of the misfits after and before."""
        return bool(np.linalg.norm(shift) > 0.9 * self._grid.pixel and ratio < _SHIFT_BETTER)

    def _misfits(self, candidates: list[Array]) -> Array:
        """Fit all the shifts at once, as the rows of one scan: with no blur, they do not mix."""
        from spectjoint.methods.scan.misfit import Misfit  # slow to import
        from spectjoint.methods.scan.osem import ordered_subsets
        from spectjoint.methods.scan.source import Channel, SourceFit

        maps, counts = np.concatenate(candidates), np.tile(self._counts, (1, len(candidates), 1))
        camera, reach = Camera(self._rays, len(maps), 1.0), abs(self._rays.positions()).max()
        seen = np.hypot(*self._grid.centres()) <= reach + self._rays.bin_width / 2
        fit = SourceFit(self._grid, camera, seen, maps, [Channel(counts, np.zeros_like(counts))])
        source, _ = ordered_subsets(fit, *EmSettings().counts(len(counts)))
        by_ray = Misfit(counts).by_ray(fit.expected(source)[0])
        return np.asarray(by_ray.reshape(len(counts), len(candidates), -1).sum((0, 2), float))

    def _moved(self, shift: Array) -> Array:
        """Return the shifted map's mean over each slab."""
        from scipy import ndimage

        along, *across = shift / (self._step or 1, self._grid.pixel, self._grid.pixel)
        # Row i of it takes the maps to slice i of the shifted ones.
        mixing = ndimage.shift(np.eye(len(self._maps)), (along, 0), order=1, mode="nearest")
        shares = np.stack([mixing[rows].mean(axis=0) for rows in self._slabs])
        by_slab = np.einsum("sk,kij->sij", shares, self._maps)
        return ndimage.shift(by_slab, (0, *across), order=1, mode="nearest")


def _busiest_slabs(stack: Stack) -> list[Array]:
    """Return the rows of the slab with the most counts, in each of a few stretches of the scan."""
    count = len(stack.sinograms)
    thick = max(1, round(_SLAB / abs(stack.step))) if stack.step else 1
    slabs = np.array_split(np.arange(count), max(count // thick, 1))
    totals = np.array([stack.sinograms[rows].sum(dtype=float) for rows in slabs])
    stretches = np.array_split(np.arange(len(slabs)), min(_SLABS, len(slabs)))
    best = [stretch[totals[stretch].argmax()] for stretch in stretches]
    return [slabs[number] for number in best if totals[number] > 0.02 * totals.max()]
