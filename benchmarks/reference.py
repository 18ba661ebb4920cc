"""The default method on scans with a known truth, beside a uniform map and the true one.

python benchmarks/reference.py FOLDER ... [--set KEY=VALUE] [--joint-only]

A folder is one scan, or holds several. A scan has a config.yaml, and a truth.npz with
`attenuation` and `source` on its live pixels. That may also have `regions`, the eighths of each
voxel in each region, and `relative` where the regions are first divided by their mean.
In a value, {} stands for the scan's folder, as in --set 'data.file={}/photopeak.dcm'; scans that
lack such a file are left out. Alarms go to standard error.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import yaml
from scipy import ndimage
from tables import heading, row

import spectjoint
from spectjoint.assess.correction import Truth
from spectjoint.physics.collimator import FWHM_PER_SIGMA
from spectjoint.physics.geometry import Geometry, Grid

_SMOOTHED_TO = 2.0  # FWHM in cm
_UNIFORM = {"reconstruct.method": "mlem", "reconstruct.support": "body"}
_COLUMNS = {
    "Correction error": ("joint", "correction"),
    "Source error": ("joint", "source"),
    "Mean error of the regions": ("joint", "regions"),
    "Worst region": ("joint", "worst"),
    "Activity ratio": ("joint", "activity"),
    "Lung Dice": ("joint", "dice"),
    "Uniform map: correction error": ("uniform", "correction"),
    "Uniform map: source error": ("uniform", "source"),
    "True map: source error": ("true", "source"),
}


def live_part(geometry, size):
    """Where the truth lies in a result."""
    across = slice((geometry.grid.size - size) // 2, (geometry.grid.size + size) // 2)
    return geometry.margins.rows_within(geometry.rows), across, across


def region_errors(stored, source, voxel):
    sigma = _SMOOTHED_TO / FWHM_PER_SIGMA / np.array(voxel)
    shares = stored["regions"].reshape(len(stored["regions"]), -1).astype(np.float32)
    true, found = (
        shares @ ndimage.gaussian_filter(volume.astype(np.float32), sigma).ravel() / shares.sum(1)
        for volume in (stored["source"], source)
    )
    if "relative" in stored:
        true, found = true / true.mean(), found / found.mean()
    return abs(found / true - 1)


def scored(folder, keys, scratch):
    """The figures of one run, and its geometry."""
    keys = keys | {"output.figures": False}
    report = spectjoint.reconstruct(folder / "config.yaml", scratch, keys, workers=1)
    stored, geometry = np.load(folder / "truth.npz"), Geometry.from_fields(report["geometry"])
    true_map, true_source = (stored[name].astype(np.float32) for name in ("attenuation", "source"))
    size, pixel = true_map.shape[-1], geometry.grid.pixel
    attenuation, source = (
        np.load(scratch / "reconstruct" / f"{name}.npy")[live_part(geometry, size)]
        for name in ("attenuation", "source")
    )
    scale = Grid(size, size * pixel), geometry.row_height, geometry.acquisition.angles
    truth = Truth(true_map, true_source, float(stored["soft_tissue"]), *scale)
    figures = {
        "correction": truth.correction_error(attenuation),
        "source": truth.source_error(source),
        "activity": truth.activity_ratio(source),
        "dice": truth.lung_dice(attenuation),
        "alarms": [f["code"] for f in report["findings"] if f["severity"] == "alarm"],
    }
    if "regions" in stored:
        errors = region_errors(stored, source, (geometry.row_height, pixel, pixel))
        figures |= {"regions": errors.mean(), "worst": errors.max()}
    return figures, geometry


def keys_for(folder, settings):
    pairs = (setting.replace("{}", str(folder)).split("=", 1) for setting in settings)
    return {key: yaml.safe_load(value) for key, value in pairs}


def scans_in(folders, settings):
    files = [setting.split("=", 1)[1] for setting in settings if "{}" in setting]
    found = (path.parent for f in folders for path in sorted(f.resolve().rglob("truth.npz")))
    return [scan for scan in found if all(Path(name.format(scan)).exists() for name in files)]


def measure(folder, settings, joint_only):
    keys = keys_for(folder, settings)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        joint, geometry = scored(folder, keys, scratch)
        if joint_only:
            return joint, None, None
        true_map = np.load(folder / "truth.npz")["attenuation"]
        whole = np.zeros((geometry.rows, *geometry.grid.shape), np.float32)
        whole[live_part(geometry, true_map.shape[-1])] = true_map
        np.save(scratch / "map.npy", whole)
        known = {"reconstruct.known_attenuation": str(scratch / "map.npy")}
        return joint, *(scored(folder, keys | more, scratch)[0] for more in (_UNIFORM, known))


def cells(joint, uniform, true):
    """A figure that a scan or a run lacks leaves its cell empty."""
    runs = {"joint": joint, "uniform": uniform or {}, "true": true or {}}
    values = (runs[run].get(figure, np.nan) for run, figure in _COLUMNS.values())
    return ["" if np.isnan(value) else f"{value:.3f}" for value in values]


def print_table(results):
    heading("Scan", *_COLUMNS)
    for name, runs in results.items():
        row(name, *cells(*runs))
    for name, runs in results.items():
        for kind, figures in zip(("joint", "uniform", "true"), runs, strict=True):
            if figures and figures["alarms"]:
                print(f"{name}, {kind} map: {', '.join(figures['alarms'])}", file=sys.stderr)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--joint-only", action="store_true")
    args = parser.parse_args()
    scans = scans_in(args.folders, args.set)
    if not scans:
        parser.error("no folder holds a truth.npz")
    with ProcessPoolExecutor() as pool:
        found = pool.map(partial(measure, settings=args.set, joint_only=args.joint_only), scans)
        print_table(dict(zip((scan.name for scan in scans), found, strict=True)))
