"""What the constants of the region search are worth: takes them out a group at a time.

    python benchmarks/region_ablation.py [GROUP ...]

Each line gives, without the group: the drafts that were accepted, the results that changed, object
accuracy (median, worst tenth), source error (the same), and the time over that with every group.
Three problems in four are made of a few shapes, and the rest contradict that. The seeds are clear
of those that accuracy.py reports on.
"""

import argparse
import functools
import math
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from problems import sparse_case, tangled_case
from tables import heading, row

from spectjoint.compiled import limited_to
from spectjoint.methods.slice import fast
from spectjoint.methods.slice.fast.regions import births, model, region, search, verdict
from spectjoint.methods.slice.fast.regions.region import Role

COUNT = 32
# The module, and the values that switch its constants off or make them one with their neighbours.
GROUPS = {
    "Budget of steps": (search, {"_BUDGET": math.inf}),
    "Giving up on a hopeless fit": (search, {"_HOPELESS": math.inf}),
    "At most ten regions": (search, {"_FEW": model.MOST_REGIONS}),
    "A move must gain clearly": (search, {"_CLEAR_GAIN": 0.0}),
    "No move twice": (search, {"_SAME_PLACE": 0.0}),
    "Removing neighbours together": (search, {"_NEIGHBOURS": 0.0}),
    "Short fits after a removal": (search, {"_STEPS_AFTER_REMOVAL": search._STEPS}),
    "A finer last fit": (
        search,
        {"_FINAL_PIXEL": search._SEARCH_PIXEL, "_FINAL_VIEWS": search._SEARCH_VIEWS},
    ),
    "First body and source": (
        search,
        {"_BODY_RADIUS": 0.7, "_FIELD_VALUE": 1.0, "_FIELD_SOFTNESS": region._SOFTNESS},
    ),
    "Cost of a region": (model, {"_REGION_COST": 0.0}),
    "Undoing the pixels' blur": (model, {"_SHARPEN": 0.0}),
    "Allowance for the pixels' error": (model, {"_MODEL_ERROR": 0.0}),
    "Reusing sensitivities": (model, {"_STALE_STEPS": 1}),
    "Discs of three kinds": (births, {"_DISCS": dict.fromkeys(Role, births._SHARP[:1])}),
    "Anchored first body": (region, {"_ANCHORED": 1.0}),
    "Values beyond the admissible range": (region, {"_OVERSHOOT": 0.0}),
    "Three priors on roughness": (
        region,
        {"_ROUND": region._CORNERED, "_SOURCE_ROUGHNESS": region._CORNERED},
    ),
    "Priors for large and for small regions": (
        region,
        {"_INNER_RADIUS": 0.4, "_OUTER_RADIUS": 0.4, "_INNER_PROFILE": region._OUTER_PROFILE},
    ),
    "Priors on place, size and stretch": (
        region,
        {"_PLACE_SPREAD": 1.0, "_LOG_RADIUS_SPREAD": 1.0, "_STRETCH_SPREAD": 1.0},
    ),
    "Bounds on size and softness": (region, {"_RADII": (0.01, 10.0), "_SOFTEST": 10.0}),
    "Test of the values": (verdict, {"_MOST_FOR_VALUES": math.inf}),
    "Test of the fit": (verdict, {"_WORST_FIT": math.inf}),
}


@functools.cache
def example(number):
    case = sparse_case(1000 + number) if number % 4 else tangled_case(1000 + number // 4)
    return case, case.problem()


def measure(group, number):
    case, problem = example(number)
    module, constants = GROUPS[group] if group else (None, {})
    with limited_to(1), ExitStack() as stack:
        for name, value in constants.items():
            stack.enter_context(patch.object(module, name, value))
        region._prior.cache_clear()
        began = time.process_time()
        result = fast.solve(problem, fast.Settings(regions=True))
    return *case.score(result), result.chosen["regions"], time.process_time() - began


def cells(table, whole):
    accuracy, error, accepted, seconds = table.T
    changed = np.count_nonzero(error != whole[:, 1])
    found = *np.quantile(accuracy, [0.5, 0.1]), *np.quantile(error, [0.5, 0.9])
    figures = "{:.3f}, {:.3f} / {:.3f}, {:.3f}".format(*found)
    slower = seconds.sum() / whole[:, 3].sum()
    return f"{accepted.sum():.0f}", changed, figures, f"{slower:.2f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help="; ".join(GROUPS))
    groups = parser.parse_args().groups or GROUPS
    fast.warm_up()
    heading("Without", "Accepted", "Changed", "Accuracy / source error", "Time")
    with ProcessPoolExecutor() as pool:

        def table(group):
            return np.array(list(pool.map(functools.partial(measure, group), range(COUNT))))

        whole = table(None)
        row("Nothing", *cells(whole, whole))
        for group in groups:
            row(group, *cells(table(group), whole))
