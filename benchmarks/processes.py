"""Whole commands: time and memory of one reconstruction, a sweep and a volume.

python benchmarks/processes.py [single] [sweep] [volume] [--scan input.hs]
"""

import argparse
import contextlib
import os
import statistics
import tempfile
from pathlib import Path

import numpy as np
import peers
from harness import CONFIGS, command, milliseconds
from kernels import scene
from tables import heading, row

import spectjoint
from spectjoint.physics.geometry import Grid

DEMO = CONFIGS / "three-region.yaml"


def single():
    command("simulate", DEMO)
    cold = command("reconstruct", DEMO, env=os.environ | {"NUMBA_CACHE_DIR": "empty-cache"})[0]
    runs = [command("reconstruct", DEMO) for _ in range(6)][1:]
    warm, memory = statistics.median(run[0] for run in runs), max(run[1] for run in runs)
    row("`reconstruct`, 200² × 12 views", f"{warm:.1f} s", f"{memory:.0f} MB")
    row("The same, when it has to compile the kernels", f"{cold:.0f} s", "")
    for key, value, count in (
        ("output.figures", "false", 5),
        ("reconstruct.uncertainty", "true", 1),
        ("reconstruct.method", "admm", 1),
    ):
        times = (command("reconstruct", DEMO, f"--set={key}={value}")[0] for _ in range(count))
        row(f"The same with `{key}: {value}`", f"{statistics.median(times):.1f} s", "")
    with contextlib.suppress(ImportError):
        grid, rays, (a, f) = scene(200, 12)
        pair = milliseconds(peers.corrct_pair(a * np.float32(grid.pixel), f, rays.angles))
        name = "One forward and back projection of that size by corrct"
        row(name, f"{pair:.0f} ms, which is 1/{1000 * warm / pair:.0f} of the first row", "")


def sweep():
    def run(count, workers):
        seeds = f"sweep.noise.seed={list(range(count))}"
        folder = f"sweep-{count}-{workers}"
        keys = "--set", seeds, "--set", "evaluate.require={}"
        return command("sweep", DEMO, *keys, "--workers", workers, "--output", folder)

    run(2, 2)
    one, two, longer = run(16, 1), run(16, 2), run(48, 2)
    row(
        "A sweep of 16 such runs on two workers",
        f"{two[0]:.0f} s, {one[0] / two[0]:.2f} times as fast as on one",
        f"{two[2]:.0f} MB; {longer[2]:.0f} MB for 48 runs",
    )


def volume():
    views = ["acquisition.angles.count=120"]
    spectjoint.simulate(CONFIGS / "chest.yaml", "chest", [*views, "noise.counts=1e12"])
    expected = np.load("chest/simulate/sinogram.npy") * 5e-7
    np.save("stack.npy", np.random.default_rng(0).poisson(expected, (16, *expected.shape)))
    keys = ("--set", views[0], "--set", "data.file=stack.npy")
    seconds, _, memory = command("reconstruct", CONFIGS / "chest.yaml", *keys)
    row("A stack of 16 slices, 128² × 120 views", f"{seconds:.0f} s", f"{memory:.0f} MB")


def cylinder(header):
    """The SimSET cylinder from STIR's repository, whose rows 11 to 16 are uniform."""
    Path("scan.yaml").write_text("admissible: [0, 0.04, 0.15]")
    seconds, _, memory = command("reconstruct", "scan.yaml", "--set", f"data.file={header}")
    uncorrected = {
        "data.file": header,
        "data.slices": [*range(11, 17)],
        "reconstruct.method": "mlem",
    }
    grid = Grid(**spectjoint.reconstruct("scan.yaml", "plain", uncorrected)["geometry"]["grid"])
    x, y = grid.centres()
    body = np.load("out/scan/reconstruct/attenuation.npy")[11:17].mean(axis=0)
    radius = np.hypot(x - np.average(x, weights=body), y - np.average(y, weights=body))
    row(
        "The [SimSET cylinder](accuracy.md#data), 128² × 64 with 120 views",
        f"{seconds:.0f} s",
        f"{memory:.0f} MB",
    )
    sources = (
        np.load("out/scan/reconstruct/source.npy")[11:17],
        np.load("plain/reconstruct/source.npy"),
    )
    for name, source in zip(("corrected", "uncorrected"), sources, strict=True):
        ratio = source[:, radius < 3].mean() / source[:, (radius > 6) & (radius < 8)].mean()
        print(f"  centre over ring, {name}: {ratio:.3f}")


if __name__ == "__main__":
    parts = {"single": single, "sweep": sweep, "volume": volume}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="default: all, unless --scan is given")
    parser.add_argument("--scan", type=lambda name: str(Path(name).resolve()))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        heading("Job", "Time", "Memory")
        for part in args.parts or (() if args.scan else parts):
            parts[part]()
        if args.scan:
            cylinder(args.scan)
