"""Whether the patient moved, and by how much at each step of the camera.

The source bends to fit all positions, so a good fit proves nothing. But it cannot follow a jump
between neighbouring views: a sudden movement leaves one when it happens, and a drift where one
head's last view meets another's first. Given such a jump, the movement d minimises

    Σ over views of ‖the view's shift against the model − what it would see of d(step)‖² / σ²
        + λ·Σ over steps of ‖d(step + 1) − d(step)‖

in turn with the source. Movements are (steps, 3), as in `physics/motion.py`, from the first step.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Projections, Volume
from spectjoint.methods.scan.level import Level
from spectjoint.methods.scan.osem import ordered_subsets
from spectjoint.methods.scan.problem import Photopeak, ScanProblem, Window
from spectjoint.methods.scan.source import Channel, SourceFit
from spectjoint.methods.scan.tuning import Motion
from spectjoint.methods.settings import EmSettings
from spectjoint.physics.camera import Camera
from spectjoint.physics.motion import moved_views, seen_directions


def has_moved(level: Level, expected: Projections) -> bool:
    """Look for a jump against what a still body's fit expects of the first photopeak."""
    camera, (counts, *_), live, tuning = level.camera, level.counts, level.live, level.tuning.motion
    if len(counts) < tuning.fewest_views:
        return False
    around = np.argsort(camera.acquisition.ranks())
    shifts = _view_shifts(counts, expected, live, camera, tuning.blur)[around]
    after = np.mean([np.roll(shifts, -step, axis=0) for step in range(tuning.run)], axis=0)
    jumps = after - np.roll(after, tuning.run, axis=0)
    sizes = np.linalg.norm(jumps, axis=1)
    pixel = max(level.problem.camera.row_height, level.problem.camera.acquisition.bin_width)
    notable = max(tuning.notable_pixels * pixel, tuning.notable_cm, tuning.clear * np.median(sizes))

    def is_beyond_noise(place: int) -> bool:
        """An even phantom says little of a shift along its axis."""
        views = around.take(range(place - tuning.run, place + tuning.run), mode="wrap")
        variances = np.sum(
            [_shift_variances(expected[v], live[v], camera, tuning.blur) for v in views], axis=0
        )
        errors = np.sqrt(variances / level.pooled + 1e-20)
        return bool(np.linalg.norm(tuning.run * jumps[place] / errors) > tuning.sure)

    return any(map(is_beyond_noise, np.flatnonzero(sizes > notable).tolist()))


def find_movements(
    level: Level, attenuation: Volume, scatter: Projections, first: Array | None
) -> Array:
    """Improve on the `first` movements, under a map and a photopeak's scatter on the level."""
    problem, steps, tuning = level.problem, level.problem.steps_in_time, level.tuning.motion
    movements = np.zeros((steps.max() + 1, 3)) if first is None else first
    first_peak = replace(
        problem, photopeaks=(Photopeak(Window(problem.peak.counts)),), foreign_lines=()
    )
    directions = seen_directions(problem.camera)
    for _ in range(tuning.turns):
        still = undone(first_peak, movements)
        assert still.live is not None
        counts, live = level.binned(still.peak.counts), level.binned(still.live) * level.live
        channels = [Channel(counts, scatter)]
        fit = SourceFit(level.grid, level.camera, level.region, attenuation, channels, live)
        source, _ = ordered_subsets(fit, *EmSettings().counts(len(steps)))
        (expected,) = fit.expected(source)
        left = tuning.overshoot * _view_shifts(counts, expected, live, level.camera, tuning.blur)
        explained = (directions * movements[steps, None]).sum(axis=2)
        movements = _path(explained + left, directions, steps, _error_of(left, tuning), tuning)
    return movements - movements[0]


def undone(problem: ScanProblem, movements: Array) -> ScanProblem:
    """Return the problem with every view shifted back.

    What had moved off the detector is unmeasured.
    """
    back, camera = -movements[problem.steps_in_time], problem.camera
    live = np.ones(camera.shape, bool) if problem.live is None else problem.live
    still = problem.with_counts(lambda counts: moved_views(counts, back, camera))
    return replace(still, live=moved_views(live, back, camera, blank=True) > 0.5)


def _view_shifts(
    counts: Array, expected: Array, weights: Array, camera: Camera, blur: float
) -> Array:
    """Fit each view's shift in cm along the rows and bins, by least squares on smoothed views."""
    pixel = np.array([camera.row_height, camera.acquisition.bin_width])
    shifts = []
    for measured, modelled, weight in zip(counts, expected, weights, strict=True):
        residual = ndimage.gaussian_filter(
            (measured - modelled) * weight, blur / pixel, mode="nearest"
        )
        weighted, normal = _normal_equations(modelled, weight, pixel, blur)
        *shift, _ = np.linalg.lstsq(normal, (weighted * residual).sum(axis=(1, 2)), rcond=1e-6)[0]
        shifts.append(shift)
    return np.array(shifts)


def _normal_equations(
    modelled: Array, weight: Array, pixel: Array, blur: float
) -> tuple[Array, Array]:
    """Set up a view's two shifts and its scale, which is fitted since a wrong map changes it."""
    smooth = ndimage.gaussian_filter(modelled, blur / pixel, mode="nearest")
    patterns = np.array([*np.gradient(-smooth, *pixel), smooth], float)
    weighted = patterns * weight / (smooth + 0.05 * smooth.max() + 1e-20)
    return weighted, (weighted[:, None] * patterns).sum(axis=(2, 3))


def _shift_variances(modelled: Array, weight: Array, camera: Camera, blur: float) -> Array:
    """Return the variances that Poisson noise gives one view's two shifts."""
    pixel = np.array([camera.row_height, camera.acquisition.bin_width])
    weighted, normal = _normal_equations(modelled, weight, pixel, blur)
    *by_shift, _ = np.einsum("ij,jrb->irb", np.linalg.pinv(normal, 1e-6), weighted)
    by_count = ndimage.gaussian_filter(by_shift, (0, *blur / pixel), mode="reflect") * weight
    return np.asarray((by_count**2 * modelled).sum(axis=(1, 2)))


def _error_of(shifts: Array, tuning: Motion) -> float:
    """Estimate σ from the differences between successive views, most of which hold no movement."""
    return max(float(np.median(abs(np.diff(shifts, axis=0)))), tuning.least_error)


def _path(shifts: Array, directions: Array, steps: Array, error: float, tuning: Motion) -> Array:
    """Find the minimum in the module's docstring, by reweighted least squares."""
    from scipy import sparse  # slow to import, and most patients lie still

    count = steps.max() + 1
    normal, pull = np.zeros((count, 3, 3)), np.zeros((count, 3))
    np.add.at(normal, steps, (directions[..., None] * directions[..., None, :]).sum(axis=1))
    np.add.at(pull, steps, (directions * shifts[..., None]).sum(axis=1))
    of_views = sparse.block_diag(normal + 1e-6 * np.eye(3))
    jumps, moves = sparse.kron(np.diff(np.eye(count), axis=0), np.eye(3)), np.ones(count - 1)
    for _ in range(tuning.reweightings):
        springs = (tuning.stiffness * error / np.hypot(moves, tuning.least_error / 10)).repeat(3)
        system = of_views + jumps.T @ sparse.diags_array(springs) @ jumps
        path = sparse.linalg.spsolve(system.tocsc(), pull.ravel()).reshape(count, 3)
        moves = np.linalg.norm(np.diff(path, axis=0), axis=1)
    return path
