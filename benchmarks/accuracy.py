"""Object accuracy and source error of the default method on seeded random problems.

python benchmarks/accuracy.py [--count 192] [--each]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from problems import FIRST_SEED, KINDS, random_case

from spectjoint.compiled import limited_to
from spectjoint.methods import fast, solid_body
from spectjoint.methods.result import unwatched


def measure(seed):
    case = random_case(seed)
    with limited_to(1):
        solve = solid_body.solve if case.kind == "body" else fast.solve
        result = solve(case.problem(), fast.Settings(), unwatched)
    about = f"{case.name}: {len(case.acquisition.angles)} views, noise {case.noise:.2g}, "
    about += f"{len(case.admissible)} classes, {result.chosen['source_prior']}"
    return case.kind, about, *case.score(result)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=192)
    parser.add_argument("--each", action="store_true", help="list every problem")
    args = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(measure, range(FIRST_SEED, FIRST_SEED + args.count)))
    for _, about, accuracy, error in rows if args.each else sorted(rows, key=lambda r: r[2])[:3]:
        print(f"{accuracy:.3f} / {error:.3f}  {about}")
    print("| Kind | Problems | Accuracy, median | Worst | Source error, median | Worst |")
    for kind in (*dict.fromkeys(KINDS), "all"):
        accuracy, error = np.array([row[2:] for row in rows if kind in (row[0], "all")]).T
        figures = np.median(accuracy), accuracy.min(), np.median(error), error.max()
        print(f"| {kind} | {len(error)} | " + " | ".join(f"{x:.3f}" for x in figures) + " |")
