"""A tiny scan of noise with two photopeaks, each between side windows, for gradients."""

from dataclasses import replace

import numpy as np

from spectjoint.methods.scan.level import Level, Survey
from spectjoint.methods.scan.problem import Photopeak, ScanProblem, ScanSettings, Window
from spectjoint.methods.scan.scan import Scan
from spectjoint.methods.scan.tuning import USUAL
from spectjoint.physics.camera import Camera
from spectjoint.physics.collimator import Collimator
from spectjoint.physics.geometry import Acquisition, Grid

LINES = ((187.6, 229.2), (166.8, 187.6), (229.2, 250.0)), ((102, 124), (88, 102), (124, 146))


def small_level(lines=1, further_ranges=()):
    rays, rng = Acquisition(tuple(range(5, 360, 30)), 16, 2.0), np.random.default_rng(0)
    camera = Camera(rays, 8, 2.0, Collimator(0.15, 3.0), (20.0,) * 12)
    photopeaks = tuple(
        Photopeak(*(Window(rng.poisson(30, camera.shape).astype("f4"), w) for w in windows))
        for windows in LINES[:lines]
    )
    first, *others = photopeaks
    photopeaks = replace(first, peak=replace(first.peak, further_ranges=further_ranges)), *others
    problem = ScanProblem(Grid(16, 32.0), camera, photopeaks, np.array([0, 0.035, 0.135]), 0.135)
    return Level(problem, Survey(problem, USUAL), 16)


def small_scan(**settings):
    """The same as a scan to be solved, on its own voxels."""
    return Scan(small_level().problem, ScanSettings(**settings))
