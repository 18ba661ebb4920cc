"""What real patients bring, added to the random bodies, with and without its remedy.

python benchmarks/difficulties.py [DIFFICULTY ...] [--count 3] [--first 1000]

Figures are the correction error and the source error. The plain method is the same one with no
correction of motion, on the detector's own grid, on the first photopeak alone, or with no
assumed anatomy. One window is tried on hearts alone.
"""

import argparse
import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from bodies import FIRST_SEED, KINDS, cached_body
from scans import problem_of, solve, truth_of
from tables import heading, row

from spectjoint.assess.plausibility import result_findings
from spectjoint.compiled import limited_to
from spectjoint.methods.scan.problem import Photopeak, ScanSettings, Window
from spectjoint.physics.geometry import Grid
from spectjoint.physics.motion import seen_directions

_SEEN_SHARE = 0.8  # of the body's width, on a truncating detector
DIFFICULTIES = {
    "moved": "A jump of 1 to 2 cm",
    "drift": "A drift of 1 to 2 cm",
    "truncated": "A detector that spans 80% of the body",
    "two-peaks": "In-111: its first photopeak, or both",
    "one-window": "One window, and [assumed lungs](method.md#anatomy)",
}


def shifted_counts(counts, shift, rng):
    """Each photon of one view moves by a whole number of pixels, so that the noise stays."""
    for axis, pixels in enumerate(shift):
        least, size = int(np.floor(pixels)), counts.shape[axis]
        sources = [np.clip(np.arange(size) - step, 0, size - 1) for step in (least, least + 1)]
        further = rng.binomial(counts.astype(int), pixels - least)
        counts = (counts - further).take(sources[0], axis) + further.take(sources[1], axis)
    return counts.astype(np.float32)


def with_motion(body, seed, drifts):
    """Two heads, and a movement of 1 to 2 cm that is mostly along the body."""
    rng, views = np.random.default_rng([31, seed]), len(body.counts[0])
    steps = np.arange(views) % (views // 2)
    direction = rng.normal(size=3) * [0.5, 0.2, 1]
    end = rng.uniform(1, 2) * direction / np.linalg.norm(direction)
    done = steps / steps.max()
    if not drifts:
        done = np.where(done > rng.uniform(0.2, 0.8), 1.0, 0.0)
    path = np.outer(done, end)
    shifts = (seen_directions(body.camera) * path[:, None]).sum(axis=2) / body.grid.pixel
    counts = [
        [shifted_counts(view, shift, rng) for view, shift in zip(window, shifts, strict=True)]
        for window in body.counts
    ]
    return replace(body, counts=np.array(counts)), steps, path


def truncated(body):
    x, _ = body.grid.centres()
    width = np.ptp(x[(body.attenuation > body.soft_tissue / 2).any(axis=0)])
    cut = round((body.grid.width - _SEEN_SHARE * width) / 2 / body.grid.pixel)
    size, kept = body.grid.size - 2 * cut, slice(cut, -cut)
    return replace(
        body,
        grid=Grid(size, size * body.grid.pixel),
        camera=replace(body.camera, acquisition=replace(body.camera.acquisition, bins=size)),
        counts=body.counts[..., kept],
        attenuation=body.attenuation[:, kept, kept],
        source=body.source[:, kept, kept],
    )


def measure(case):
    difficulty, seed = case
    body, note = cached_body(seed, two_lines=difficulty == "two-peaks"), ""
    with limited_to(1):
        if difficulty == "truncated":
            body = truncated(body)
            problem = problem_of(body)
            plain, found = solve(replace(problem, truncated=False)), solve(problem)
        elif difficulty == "one-window":
            problem = problem_of(replace(body, counts=body.counts[:1]))
            plain, found = solve(problem, ScanSettings(assumes_anatomy=False)), solve(problem)
            note = ", ".join(found.anatomy.structures) if found.anatomy else ""
        elif difficulty == "two-peaks":
            high, low, below_high, below_low = map(Window, body.counts, body.windows)
            first = problem_of(replace(body, counts=body.counts[:1]))
            plain = solve(replace(first, photopeaks=(Photopeak(high, below_high),)))
            both = Photopeak(high, below_high), Photopeak(low, below_low)
            found = solve(problem := replace(first, photopeaks=both))
        else:
            body, steps, path = with_motion(body, seed, drifts=difficulty == "drift")
            problem = replace(problem_of(body), steps=steps)
            plain, found = solve(problem, ScanSettings(corrects_motion=False)), solve(problem)
            note = "not found"
            if found.movements is not None:
                errors = np.linalg.norm(found.movements[steps] - path, axis=1)
                note = f"path off by {10 * errors.mean():.1f} mm"
    truth, results = truth_of(body), (plain.result, found.result)
    errors = [
        (truth.correction_error(r.attenuation), truth.source_error(r.source)) for r in results
    ]
    return body.name, errors, " ".join([note, *map(str, result_findings(problem, found))])


def figures(errors):
    return [f"{correction:.3f} / {source:.3f}" for correction, source in errors]


def report(pool, difficulty, first, count):
    seeds, every = itertools.count(first), []
    if difficulty == "one-window":
        seeds = (seed for seed in seeds if KINDS[seed % len(KINDS)] == "heart")
    cases = [(difficulty, seed) for seed in itertools.islice(seeds, count)]
    for name, errors, note in pool.map(measure, cases):
        print(name, *figures(errors), note, sep="; ", file=sys.stderr)
        every.append(errors)
    plain, found = np.swapaxes(every, 0, 1)
    better = " / ".join(map(str, (found < plain).sum(axis=0)))
    row(DIFFICULTIES[difficulty], *figures(np.median(every, axis=0)), f"{better} of {count}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="DIFFICULTY", help=", ".join(DIFFICULTIES))
    parser.add_argument("--count", type=int, default=3)
    parser.add_argument("--first", type=int, default=FIRST_SEED)
    args = parser.parse_args()
    if unknown := set(args.names) - set(DIFFICULTIES):
        parser.error(f"no such difficulty: {', '.join(unknown)}")
    heading("Difficulty", "Plain", "Default", "Better in")
    with ProcessPoolExecutor() as pool:
        for name in args.names or DIFFICULTIES:
            report(pool, name, args.first, args.count)
