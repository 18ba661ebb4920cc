"""Whole scans: time beside PyTomography's OSEM, agreement with its projector, and memory.

python benchmarks/scan_speed.py                     # a simulated chest
python benchmarks/scan_speed.py SCAN.dcm TRUTH.npz  # with `attenuation` and `source` in it
python benchmarks/scan_speed.py --threads SCAN.dcm  # on one thread and on two
python benchmarks/scan_speed.py --memory

The comparison needs PyTomography, and a scan with an LEHR collimator.
"""

import os
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from harness import CONFIGS, command
from tables import heading, row

from spectjoint.config.load import read_config
from spectjoint.inputs.preparation import prepare
from spectjoint.physics.collimator import FWHM_PER_SIGMA
from spectjoint.physics.projector.volume import VolumeProjector

_RUNS = 3  # of each command, whose median counts


def simulated(folder, size, rows, views):
    keys = {"grid.size": size, "simulate.scan.rows": rows, "acquisition.angles.count": views}
    keys |= {"grid.width": 56, "simulate.grid_size": size}
    command(
        "simulate",
        CONFIGS / "scan.yaml",
        "-o",
        folder,
        *(f"--set={k}={v}" for k, v in keys.items()),
    )
    made = Path(folder, "simulate")
    return made / "scan.dcm", {n: np.load(made / f"{n}.npy") for n in ("attenuation", "source")}


def peer(scan, attenuation, source, collimator):
    """Its seconds for OSEM 4 × 10, and its projections of the source as (views, rows, bins)."""
    import torch
    from pytomography.algorithms import OSEM
    from pytomography.io.SPECT import dicom
    from pytomography.likelihoods import PoissonLogLikelihood
    from pytomography.metadata.SPECT import SPECTPSFMeta
    from pytomography.projectors.SPECT import SPECTSystemMatrix
    from pytomography.transforms.SPECT import SPECTAttenuationTransform, SPECTPSFTransform

    def tensor(volume):
        return torch.tensor(np.ascontiguousarray(volume[::-1].T, np.float32))

    hole, intrinsic = collimator.hole_diameter, collimator.intrinsic_resolution
    widths = tuple(np.array([hole / collimator.effective_length, hole, intrinsic]) / FWHM_PER_SIGMA)
    blur = SPECTPSFMeta(widths, sigma_fit=lambda r, a, b, c: np.sqrt((a * r + b) ** 2 + c**2))
    began = time.perf_counter()
    counts = dicom.get_projections(str(scan), index_peak=0)
    transforms = [SPECTAttenuationTransform(tensor(attenuation)), SPECTPSFTransform(blur)]
    system = SPECTSystemMatrix(transforms, [], *dicom.get_metadata(str(scan), index_peak=0))
    OSEM(PoissonLogLikelihood(system, counts))(n_iters=4, n_subsets=10)
    seconds = time.perf_counter() - began
    return (
        seconds,
        system.forward(tensor(source)).numpy().swapaxes(1, 2),
        counts.numpy().swapaxes(1, 2),
    )


def disagreement(job, truth, theirs, their_counts):
    """Relative L2 difference. The order of their views, rows and bins is found from the counts."""
    scan, grid = job.measurement.scan, job.geometry.grid
    ours = VolumeProjector(grid, scan.camera.camera).forward(truth["attenuation"], truth["source"])
    for axes in ((), (1,), (2,), (1, 2)):
        index = {view.tobytes(): i for i, view in enumerate(np.flip(their_counts, axes))}
        order = [index.get(np.ascontiguousarray(view).tobytes()) for view in scan.peak.counts]
        if None not in order:
            theirs = np.flip(theirs, axes)[order] * grid.pixel
            inner = np.s_[:, 4:-4]  # the two treat the detector's ends differently
            return np.linalg.norm((ours - theirs)[inner]) / np.linalg.norm(ours[inner])
    sys.exit("PyTomography read other counts.")


def speed(folder):
    scan, truth = (
        (Path(sys.argv[1]), np.load(sys.argv[2]))
        if sys.argv[1:]
        else simulated(folder, 128, 56, 60)
    )
    truth = {name: truth[name].astype(np.float32) for name in ("attenuation", "source")}
    np.save(known := Path(folder, "map.npy"), truth["attenuation"])
    mlem = ["--set=reconstruct.method=mlem", f"--set=reconstruct.known_attenuation={known}"]
    command("reconstruct", scan, "-o", folder, "--set=reconstruct.iterations=1")  # compiles
    command("reconstruct", scan, "-o", folder, *mlem)
    job = prepare(read_config(scan, is_scan=True), ["reconstruct"])
    collimator, turns = job.measurement.scan.camera.camera.collimator, []
    for _ in range(_RUNS):  # in turns, since a shared machine's speed drifts
        ours = [command("reconstruct", scan, "-o", folder, *keys)[0] for keys in ([], mlem)]
        seconds, *views = peer(scan, *truth.values(), collimator)
        turns.append([seconds, *ours])
    heading("Job", "Time", "Ratio", "Its range")
    theirs, *ours = np.transpose(turns)
    row(
        "PyTomography's OSEM, 4 × 10, with the true map and blur",
        f"{np.median(theirs):.0f} s",
        1,
        "",
    )
    names = "`reconstruct`, joint", "`mlem` with the true map, blur and scatter"
    for name, own in zip(names, ours, strict=True):
        least, median, most = np.quantile(own / theirs, (0, 0.5, 1))
        row(name, f"{np.median(own):.1f} s", f"{median:.3f}", f"{least:.3f} to {most:.3f}")
    print(f"The two projectors differ by {disagreement(job, truth, *views):.1%}.")


def threads(folder):
    """Two separate runs side by side show how much the machine's second core can give."""

    def seconds(count, name="alone"):
        limit = os.environ | {"NUMBA_NUM_THREADS": str(count)}
        return command("reconstruct", sys.argv[-1], "-o", Path(folder, name), env=limit)[0]

    def side_by_side():
        with ThreadPoolExecutor() as pool:
            return statistics.mean(pool.map(seconds, (1, 1), ("left", "right"))) / 2

    seconds(2)  # compiles
    times = np.median([(seconds(1), seconds(2), side_by_side()) for _ in range(_RUNS)], axis=0)
    heading("Threads", "Time for each scan", "Gain")
    for name, own in zip(("One", "Two", "Two scans, with one each"), times, strict=True):
        row(name, f"{own:.1f} s", f"{times[0] / own:.2f}")


def memory(folder):
    heading("Scan", "Time", "Memory")
    for size, uncertainty in ((64, False), (128, False), (128, True)):
        scan, key = simulated(folder, size, size, 120)[0], f"reconstruct.uncertainty={uncertainty}"
        seconds, megabytes, _ = command("reconstruct", scan, "-o", folder, "--set", key)
        name = "The same with `uncertainty: true`" if uncertainty else f"{size}³ × 120 views"
        row(name, f"{seconds:.0f} s", f"{megabytes:.0f} MB")


if __name__ == "__main__":
    part = memory if "--memory" in sys.argv else threads if "--threads" in sys.argv else speed
    with tempfile.TemporaryDirectory() as scratch:
        part(scratch)
