"""How often the check of the geometry cries wolf, and how often it names a real mistake.

python benchmarks/mistakes.py [--slices 96] [--scans 14]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import bodies
import numpy as np
import problems
from tables import heading, row

from spectjoint.assess import consistency
from spectjoint.assess.trial import Trial
from spectjoint.compiled import limited_to
from spectjoint.physics.tissue import soft_tissue_of

SHIFT = 2.3  # bins


def verdicts(sinogram, rays, attenuation, scanner):
    """Whether the right geometry draws a warning; whether each wrong one is named; offset error."""

    def said(angles=rays.angles, **changes):
        stated = replace(rays, angles=tuple(angles), **changes)
        other = tuple(2 * angles[0] - np.array(angles)) if scanner else None
        found = consistency.check(sinogram, consistency.Stated(stated, attenuation, other))
        return " ".join(finding.facts.get("change", finding.code) for finding in found)

    reversed_ = said(2 * rays.angles[0] - np.array(rays.angles))
    shifted = said(offset=SHIFT * rays.bin_width)
    error = abs(Trial(sinogram, rays, attenuation).best_offset()) / rays.bin_width
    return (
        bool(said()) or consistency.is_cut_off(sinogram),
        "direction" in reversed_,
        "centre" in shifted,
        error,
    )


def of_slice(seed):
    case = problems.random_case(seed)
    with limited_to(1):
        bulk = soft_tissue_of(np.array(case.admissible))
        kind = "Body slices" if case.kind == "body" else "Objects"
        return kind, *verdicts(case.sinogram, case.acquisition, bulk, False)


def of_scan(seed):
    with limited_to(1):
        body = bodies.cached_body(seed)
        kind = "Scans, 180°" if "180°" in body.name else "Scans, 360°"
        rays = body.camera.acquisition
        return kind, *verdicts(body.counts[0].sum(axis=1), rays, body.soft_tissue, True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slices", type=int, default=96)
    parser.add_argument("--scans", type=int, default=14)
    args = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        rows = [*pool.map(of_slice, range(problems.FIRST_SEED, problems.FIRST_SEED + args.slices))]
        rows += pool.map(of_scan, range(bodies.FIRST_SEED, bodies.FIRST_SEED + args.scans))
    named = "False alarms", "Direction named", "Offset named"
    heading("Data", "Count", *named, "Error of `offset: auto` in bins: median, worst")
    for kind in dict.fromkeys(kind for kind, *_ in rows):
        *found, errors = np.array([rest for own, *rest in rows if own == kind]).T
        counts = (f"{column.sum():.0f}" for column in found)
        row(kind, len(errors), *counts, f"{np.median(errors):.2f}, {errors.max():.2f}")
