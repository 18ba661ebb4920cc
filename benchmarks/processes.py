"""Whole commands: time and memory of one reconstruction, a sweep and a volume.

python benchmarks/processes.py [single] [sweep] [volume] [--scan input.hs]
"""

import argparse
import os
import statistics
import tempfile
from pathlib import Path

import numpy as np
import peers
from harness import CONFIGS, command, milliseconds
from kernels import scene

import spectjoint
from spectjoint.physics.geometry import Grid

DEMO = CONFIGS / "three-region.yaml"


def single():
    command("simulate", DEMO)
    cold = command("reconstruct", DEMO, env=os.environ | {"NUMBA_CACHE_DIR": "empty-cache"})[0]
    runs = [command("reconstruct", DEMO) for _ in range(6)][1:]
    warm, memory = statistics.median(run[0] for run in runs), max(run[1] for run in runs)
    print(
        f"fast, 200² × 12: {warm:.1f} s, {memory:.0f} MB; compiling adds {cold - warm:.0f} s once"
    )
    plain = ("reconstruct", DEMO, "--set", "output.figures=false")
    bare = statistics.median(command(*plain)[0] for _ in range(5))
    print(f"  without figures: {bare:.1f} s")
    try:
        grid, rays, (a, f) = scene(200, 12)
        pair = milliseconds(peers.corrct_pair(a * np.float32(grid.pixel), f, rays.angles))
        print(
            f"  as long as {1000 * warm / pair:.0f} of corrct's projection pairs of {pair:.1f} ms"
        )
        print(f"  without figures, as {1000 * bare / pair:.0f}")
    except ImportError:
        print("  corrct is not installed")
    for name, key in {"with uncertainty": "uncertainty=true", "admm": "method=admm"}.items():
        seconds = command("reconstruct", DEMO, "--set", f"reconstruct.{key}")[0]
        print(f"  {name}: {seconds:.1f} s, {seconds / warm:.1f} times as long")


def sweep():
    def run(count, workers):
        seeds = f"sweep.noise.seed={list(range(count))}"
        folder = f"sweep-{count}-{workers}"
        keys = "--set", seeds, "--set", "evaluate.require={}"
        return command("sweep", DEMO, *keys, "--workers", workers, "--output", folder)

    run(2, 2)
    one, two, longer = run(16, 1), run(16, 2), run(48, 2)
    print(
        f"16 runs: {one[0]:.1f} s on one worker, {two[0]:.1f} s on two: {one[0] / two[0]:.2f} times"
    )
    print(f"  all processes: {two[2]:.0f} MB for 16 runs, {longer[2]:.0f} MB for 48")


def volume():
    views = ["acquisition.angles.count=120"]
    spectjoint.simulate(CONFIGS / "chest.yaml", "chest", [*views, "noise.counts=1e12"])
    expected = np.load("chest/simulate/sinogram.npy") * 5e-7
    np.save("stack.npy", np.random.default_rng(0).poisson(expected, (16, *expected.shape)))
    keys = ("--set", views[0], "--set", "data.file=stack.npy")
    seconds, _, memory = command("reconstruct", CONFIGS / "chest.yaml", *keys)
    print(f"16 slices of 128² × 120: {seconds:.0f} s, {memory:.0f} MB in all processes")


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
    print(f"{Path(header).name}: {seconds:.0f} s, {memory:.0f} MB")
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
        for part in args.parts or (() if args.scan else parts):
            parts[part]()
        if args.scan:
            cylinder(args.scan)
