"""What a scan does with an earlier CT that is spoiled, beside the same scan with none.

python benchmarks/bad_cts.py FOLDER ... [--stranger CT.nii.gz] [--set KEY=VALUE]

Scans and keys are as for reference.py. Each scan's folder also holds its earlier-ct.nii.gz.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import nibabel
import numpy as np
from reference import keys_for, scans_in, scored
from scipy import ndimage
from tables import heading, row

import spectjoint


def small_field(numbers, voxel):
    """22 cm across, about a point in the front of the left chest."""
    right, front = np.ogrid[: numbers.shape[0], : numbers.shape[1]]
    middle = np.multiply(ndimage.center_of_mass((numbers > -500).any(axis=2)), voxel[:2])
    apart = np.hypot(voxel[0] * right - middle[0] + 25, voxel[1] * front - middle[1] - 35)
    return np.where(apart[..., None] < 110, numbers, -1000), voxel


def short(numbers, voxel):
    middle, half = numbers.shape[2] // 2, round(50 / voxel[2])
    return numbers[..., middle - half : middle + half], voxel


SPOILED = {  # on axes to the right, the front and the head
    "As it is": lambda numbers, voxel: (numbers, voxel),
    "A field of 22 cm": small_field,
    "10 cm long": short,
    "Voxels 15% too small": lambda numbers, voxel: (numbers, 0.85 * voxel),
    "Mirrored": lambda numbers, voxel: (numbers[::-1], voxel),
    "Back to front": lambda numbers, voxel: (numbers[:, ::-1], voxel),
    "Upside down": lambda numbers, voxel: (numbers[..., ::-1], voxel),
}


def outcome(case, settings):
    folder, name, path = case
    keys = keys_for(folder, settings)
    with tempfile.TemporaryDirectory() as scratch:
        if path:
            image = nibabel.as_closest_canonical(nibabel.load(path))
            spoil = SPOILED.get(name, SPOILED["As it is"])
            numbers, voxel = spoil(image.get_fdata(dtype="f4"), np.array(image.header.get_zooms()))
            keys["reconstruct.earlier_ct"] = ct = f"{scratch}/ct.nii"
            nibabel.save(nibabel.Nifti1Image(numbers.astype("f4"), np.diag([*voxel, 1])), ct)
        try:
            figures, _ = scored(folder, keys, Path(scratch, "out"))
        except spectjoint.InputError:
            return "refused"
        is_used = Path(scratch, "out/reconstruct/earlier_ct_offsets.npy").exists()
    return f"{figures['correction']:.3f}" + (", not used" if path and not is_used else "")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--stranger", type=Path, help="another person's CT")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    scans = [
        one for one in scans_in(args.folders, args.set) if (one / "earlier-ct.nii.gz").exists()
    ]
    kinds = {"None": lambda _: None} | dict.fromkeys(SPOILED, lambda s: s / "earlier-ct.nii.gz")
    if args.stranger:
        kinds["Another person's"] = lambda _: args.stranger
    cases = [(scan, name, path(scan)) for name, path in kinds.items() for scan in scans]
    heading("The CT", *(scan.name for scan in scans))
    with ProcessPoolExecutor() as pool:
        found = pool.map(partial(outcome, settings=args.set), cases)
        for name in kinds:
            row(name, *(next(found) for _ in scans))
