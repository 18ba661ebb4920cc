"""What a reader measures, against the truth: a heart's axis and segments, and volumes' activity.

python benchmarks/readings.py FOLDER [--no-hearts] [--set KEY=VALUE]

Scans are laid out as for reference.py. A heart's truth has `ventricle`, with its centre and its
axis to the left, front and head, and the 17 segments as its regions. A scan with an
earlier-ct.nii.gz and an earlier-vois.nii.gz has its regions measured twice: in their true outlines
with no CT, and as they are carried from that CT. Activities are over the truth's.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import nibabel
import numpy as np
import yaml
from scipy import ndimage
from tables import heading, row

import spectjoint

_WHOLE = 8  # eighths of a voxel
_SENSITIVITY = 10.0  # any will do, since it cancels
_DEFECT = 0.75  # of the highest true segment


def read_heart(folder, keys):
    keys = keys | {"evaluate.heart": "auto"}
    with tempfile.TemporaryDirectory() as out:
        reports = spectjoint.run(folder / "config.yaml", out, keys, workers=1)
    if (heart := reports["evaluate"]["heart"]) is None:
        return folder.name, "not found", "", ""
    truth = np.load(folder / "truth.npz")
    *_, left, front, head = truth["ventricle"]
    degrees = np.degrees(np.arccos(min(np.dot(heart["axis"], [left, -front, head]), 1)))
    true = np.array([np.average(truth["source"], weights=own) for own in truth["regions"] / _WHOLE])
    found = np.array([segment["corrected"] for segment in heart["segments"]])
    in_defect = true < _DEFECT * true.max()
    defect = ", ".join(f"{percent:.0f}%" for percent in found[in_defect])
    return folder.name, f"{degrees:.1f}°", defect, f"{found[~in_defect].min():.0f}%"


def as_masks(shares, affine):
    """The regions on voxels of half the size, each with its own volume."""
    masks = []
    for own in shares:
        fine = ndimage.zoom(own, 2, order=1, grid_mode=True, mode="nearest")
        masks.append(fine >= np.quantile(fine, 1 - own.mean()))
    halved = nibabel.affines.from_matvec(np.eye(3) / 2, np.full(3, -0.25))
    return nibabel.Nifti1Image(np.array(masks, "u1").T, affine @ halved)


def read_volumes(folder, keys):
    """Each region's name, its three activities over the truth's, and how it was carried."""
    config, truth = folder / "config.yaml", np.load(folder / "truth.npz")
    keys = keys | {"data.sensitivity": _SENSITIVITY}
    on_ct = {
        "reconstruct.earlier_ct": str(folder / "earlier-ct.nii.gz"),
        "evaluate.vois": str(folder / "earlier-vois.nii.gz"),
    }
    with tempfile.TemporaryDirectory() as out:
        report = spectjoint.reconstruct(config, out, keys, workers=1)
        affine = nibabel.load(Path(out, "reconstruct", "source.nii.gz")).affine
        shares, outlines = truth["regions"] / _WHOLE, Path(out, "outlines.nii.gz")
        nibabel.save(as_masks(shares, affine), outlines)
        in_place = spectjoint.evaluate(config, out, keys | {"evaluate.vois": str(outlines)})["vois"]
        carried = spectjoint.run(config, out, keys | on_ct, workers=1)["evaluate"]["vois"]
    source = truth["source"].astype(float)
    to_mbq = float(truth["pixel"]) / _SENSITIVITY / report["model"]["frame_duration"]
    rows = []
    for name, own, here, moved in zip(truth["names"], shares, in_place, carried, strict=True):
        # A voxel on the outline holds the surroundings too, so the level is taken well within.
        true = source[own == 1].mean() * own.sum() * to_mbq
        found = here["activity_mbq"], here["recovered_mbq"], moved["recovered_mbq"]
        holds = moved["recovered_low_mbq"] <= true <= moved["recovered_high_mbq"]
        rows.append(
            (f"{folder.name}: {name}", np.divide(found, true), holds, moved.get("moved_mm"))
        )
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--no-hearts", action="store_true")
    args = parser.parse_args()
    keys = {key: yaml.safe_load(value) for key, value in (s.split("=", 1) for s in args.set)}
    keys["output.figures"] = False
    scans = [path.parent for path in sorted(args.folder.resolve().rglob("truth.npz"))]
    hearts = [scan for scan in scans if "ventricle" in np.load(scan / "truth.npz")]
    hearts = [] if args.no_hearts else hearts
    therapies = [scan for scan in scans if (scan / "earlier-vois.nii.gz").exists()]
    if not (hearts or therapies):
        parser.error("no folder holds a heart, or volumes on an earlier CT")
    with ProcessPoolExecutor() as pool:
        if hearts:
            heading("Heart", "Error of the axis", "Its defect", "Lowest healthy segment")
        for cells in pool.map(partial(read_heart, keys=keys), hearts):
            row(*cells)
        measured = pool.map(partial(read_volumes, keys=keys), therapies)
        volumes = [volume for of_scan in measured for volume in of_scan]
    if volumes:
        print()
        carried = "The same, carried", "Its interval holds", "`moved_mm`"
        heading("Volume", "`activity_mbq`", "`recovered_mbq`", *carried)
        for name, ratios, holds, moved in volumes:
            cells = (f"{ratio:.2f}" for ratio in ratios)
            row(
                name,
                *cells,
                "yes" if holds else "no",
                "not settled" if moved is None else f"{moved}",
            )
        errors = abs(np.array([ratios for _, ratios, *_ in volumes]) - 1)
        row("Median error", *(f"{error:.1%}" for error in np.median(errors, axis=0)), "", "")
        row("Worst error", *(f"{error:.1%}" for error in errors.max(axis=0)), "", "")
