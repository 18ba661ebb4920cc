"""How often an organ's interval holds what the true map gives.

python benchmarks/intervals.py [--count 7] [--first 1011] [--one-window]
python benchmarks/intervals.py FOLDER [--set KEY=VALUE]

With no folder it takes random bodies, whose organs are their lungs and their hot parts.
A folder holds scans as for reference.py, and a heart's segments count as one organ.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from bodies import cached_body
from reference import keys_for, scans_in
from scans import problem_of, solve
from scipy import ndimage
from tables import heading, row

from spectjoint.assess.intervals import interval
from spectjoint.compiled import limited_to
from spectjoint.config.load import read_config
from spectjoint.inputs.preparation import prepare
from spectjoint.inputs.tasks import scan_task
from spectjoint.methods.scan.problem import ScanSettings

_FIRST_SEED = 1011  # lower seeds are for choosing settings
_SMALLEST = 2.0  # mL
_LADDER = 2, 4, 8, 16, 32  # times the body's median source
_END = 4  # rows


def regions(body):
    """The lungs, and the connected parts above each of a ladder of levels, once each."""
    source, inner = body.source, np.zeros(body.source.shape, bool)
    inner[_END:-_END] = True
    tissue = body.attenuation > body.soft_tissue / 2
    filled = np.array([ndimage.binary_fill_holes(section) for section in tissue])
    masks = [filled & ~tissue & (source > 0)]
    masks += [source > step * np.median(source[filled]) for step in _LADDER]
    found = []
    for mask in masks:
        parts, count = ndimage.label(mask & inner)
        for region in (parts == number for number in range(1, count + 1)):
            is_new = all((region & other).sum() < (region | other).sum() / 3 for other in found)
            if is_new and region.sum() * body.grid.pixel**3 > _SMALLEST:
                found.append(region)
    return found


def of_body(seed, one_window):
    body = cached_body(seed)
    problem = problem_of(replace(body, counts=body.counts[:1]) if one_window else body)
    return body.name, judged(problem, ScanSettings(), body.attenuation, regions(body))


def of_scan(folder, settings):
    config = read_config(folder / "config.yaml", keys_for(folder, settings))
    task, stored = scan_task(prepare(config, ["reconstruct"])), np.load(folder / "truth.npz")
    shares = stored["regions"] / 8
    organs = [shares.sum(axis=0)] if "relative" in stored else shares
    return folder.name, judged(task.problem, task.settings, stored["attenuation"], organs)


def judged(problem, settings, true_map, organs):
    """For each organ: whether its interval holds, its half-width, and its error."""
    with limited_to(1):
        found = solve(problem, replace(settings, uncertainty=True))
        known = replace(problem, known_attenuation=true_map.astype("f4"), earlier_ct=None)
        reference, rows = solve(known).result.source, []
    for shares in organs:
        inside = shares > 0
        activity, true = (shares * found.result.source)[inside], (shares * reference).sum()
        low, high = interval(activity, (variant[inside] for variant in found.variants))
        total = activity.sum(dtype=float)
        rows.append((low <= true <= high, (high - low) / 2 / total, abs(total / true - 1)))
    return rows


def figures(rows):
    held, widths, errors = np.transpose(rows)
    return (
        f"{held.sum():.0f} of {len(rows)}",
        f"{np.median(widths):.0%}",
        f"{np.median(errors):.1%}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--count", type=int, default=7)
    parser.add_argument("--first", type=int, default=_FIRST_SEED)
    parser.add_argument("--one-window", action="store_true")
    args = parser.parse_args()
    work = partial(of_body, one_window=args.one_window), range(args.first, args.first + args.count)
    if args.folder:
        work = partial(of_scan, settings=args.set), scans_in([args.folder], args.set)
    heading("Organs", "Held", "Median half-width", "Median error")
    every = []
    with ProcessPoolExecutor() as pool:
        for name, rows in pool.map(*work):
            if rows:
                print(name, *figures(rows), sep="; ", file=sys.stderr)
            every += rows
    row(len(every), *figures(every))
