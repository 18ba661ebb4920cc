"""Object accuracy and source error on seeded random slices that no setting was chosen on.

python benchmarks/accuracy.py [mixed] [sparse] [tangled] [admm] [--each]

mixed: every kind of problem. sparse: objects at 12 views and 5% noise. tangled: objects that a few
regions cannot describe. admm: that method, on problems of 12 or more views and up to 5% noise.
"""

import argparse
import itertools
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from problems import FIRST_SEED, random_case, sparse_case, tangled_case
from tables import heading, row

from spectjoint.compiled import limited_to
from spectjoint.config.reconstruct import ReconstructSettings
from spectjoint.inputs.settings import admm_settings
from spectjoint.methods.result import unwatched
from spectjoint.methods.slice import admm, fast, solid_body

SETS = {"sparse": (sparse_case, 100), "tangled": (tangled_case, 24), "mixed": (random_case, 96)}
_ROUNDING = 1e-4  # the error of a source that was given
KINDS = {
    "smooth": "Smooth source",
    "sharp": "Sharp-edged source",
    "mixed": "Source of both kinds",
    "body": "In a body",
    "known": "Known source",
}


def measure(make, seed):
    """The figures of the default, and of the pixel drafts alone."""
    case = make(seed)
    with limited_to(1):
        solve, problem = solid_body.solve if case.kind == "body" else fast.solve, case.problem()
        result = plain = solve(problem, fast.Settings(), unwatched)
        if result.chosen["regions"]:
            plain = solve(problem, fast.Settings(regions=False), unwatched)
    return case.kind, about(case), *case.score(result), *case.score(plain), result.chosen["regions"]


def measure_admm(case):
    with limited_to(1):
        result = admm.solve(case.problem(), admm_settings(ReconstructSettings(method="admm"), None))
    return about(case), *case.score(result), result.stop.converged, result.collapse


def about(case):
    views, classes = len(case.sinogram), len(case.admissible)
    return f"{case.name}: {views} views, noise {case.noise:.2g}, {classes} classes"


def report(pool, name, each):
    make, count = SETS[name]
    found = list(pool.map(measure, [make] * count, range(FIRST_SEED, FIRST_SEED + count)))
    for _, case, *scores, _ in found if each else ():
        print("{:.3f} / {:.3f}, in pixels {:.3f} / {:.3f}".format(*scores), case, file=sys.stderr)
    for kind, label in KINDS.items() if name == "mixed" else [(None, name.capitalize())]:
        *scores, regions = np.array([rest for own, _, *rest in found if kind in (own, None)]).T
        row(label, len(regions), f"{regions.sum():.0f}", *figures(*scores[:2]))
        if regions.any():
            row(f"{label}, with `regions: false`", len(regions), 0, *figures(*scores[2:]))


def figures(accuracy, error):
    of_map = (
        f"{np.median(accuracy):.3f}",
        f"{accuracy.min():.2f}",
        f"{np.mean(accuracy > 0.85):.0%}",
    )
    return *of_map, f"{np.median(error):.3f}" if error.max() > _ROUNDING else ""


def report_admm(pool, each):
    cases = map(random_case, itertools.count(FIRST_SEED))
    fair = (case for case in cases if len(case.sinogram) >= 12 and case.noise <= 0.05)
    chosen = [*itertools.islice(fair, 24), *map(sparse_case, range(FIRST_SEED, FIRST_SEED + 12))]
    rows = list(pool.map(measure_admm, chosen))
    for one in rows if each else ():
        print("{1:.3f} / {2:.3f}  {0}, converged {3}, {4}".format(*one), file=sys.stderr)
    accuracy, error, converged = np.array([one[1:4] for one in rows]).T
    restarted, collapsed = (sum(r[4] == kind for r in rows) for kind in ("restarted", "collapsed"))
    print(
        f"\nadmm on {len(rows)}: median {np.median(accuracy):.3f} / {np.median(error):.3f}, "
        f"worst {accuracy.min():.3f}, {(accuracy < 0.5).sum()} under 0.5; "
        f"{converged.sum():.0f} converged, {restarted} restarted, {collapsed} collapsed"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", help="default: all")
    parser.add_argument("--each", action="store_true", help="list every problem")
    args = parser.parse_args()
    accuracies = "Median object accuracy", "Worst object accuracy", "Runs over 0.85"
    heading("Problems", "Count", "Drafted in regions", *accuracies, "Median source error")
    with ProcessPoolExecutor() as pool:
        for name in args.sets or (*SETS, "admm"):
            report_admm(pool, args.each) if name == "admm" else report(pool, name, args.each)
