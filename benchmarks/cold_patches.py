"""How often a dead tube's cold patch is named, by its width and its depth.

python benchmarks/cold_patches.py FOLDER ...

Each scan.dcm under a folder that has two heads gets Gaussian patches at random places on the body,
in its second head. They thin the counts, so the noise stays Poisson's.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from tables import heading, row

from spectjoint.files.dicom.projections import read_projections
from spectjoint.findings import Code
from spectjoint.inputs.projections.heads import with_even_heads
from spectjoint.inputs.projections.study import Corrections

_PATCHES = (4, 0.85), (6, 0.85), (9, 0.6), (6, 0.5), (6, 0.3)  # FWHM in cm, and the middle's loss
_PLACES = 2  # in each scan


def codes_with(scan, views, loss, random):
    counts = scan.counts.copy()
    counts[:, views] = random.binomial(counts[:, views].astype(int), 1 - loss)
    bed = Corrections().applied(replace(scan, counts=counts))
    bed, _ = with_even_heads(bed, 1, bed.angles())
    return {finding.code for finding in bed.findings}


def measure(path):
    """For each place and each patch: whether it is named, and whether a head is called weak."""
    scan, random, found = read_projections(path), np.random.default_rng(0), []
    if len(heads := scan.measured_views_by_head()) != 2:
        return found
    shadow = scan.counts[:, heads[1]].sum(axis=(0, 1))
    on_body = np.argwhere(shadow > shadow.mean())
    rows, bins = np.indices(shadow.shape)
    for middle_row, middle_bin in random.choice(on_body, _PLACES):
        away = np.hypot((rows - middle_row) * scan.row_height, (bins - middle_bin) * scan.bin_width)
        losses = (depth * 0.5 ** (2 * away / width) ** 2 for width, depth in _PATCHES)
        codes = [codes_with(scan, heads[1], loss, random) for loss in losses]
        found.append([(Code.DEAD_PATCH in own, Code.UNEQUAL_HEADS in own) for own in codes])
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    paths = [path for f in parser.parse_args().folders for path in sorted(f.rglob("scan.dcm"))]
    with ProcessPoolExecutor() as pool:
        trials = [trial for own in pool.map(measure, paths) for trial in own]
    named = f"Named, of {len(trials)}"
    heading("Width at half depth, cm", "Loss in the middle", named, "Taken for a weak head")
    for (width, depth), counts in zip(_PATCHES, np.sum(trials, axis=0), strict=True):
        row(width, f"{depth:.0%}", *counts)
