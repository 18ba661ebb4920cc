"""`data.frame_duration` keeps the order in which heads and rotations took their views."""

import copy

import numpy as np
import pytest
import scans
from conftest import job_for
from exports import VECTORS, part, with_frames
from hospital import frames

from spectjoint.inputs.projections.study import Corrections, read_study


def twice_round(starts, second_start):
    """Heads that make two rotations, with no stated duration."""
    dataset = scans.dicom(starts=starts)
    twice = with_frames(dataset, np.concatenate([frames(dataset)] * 2))
    twice.update({name: list(dataset.get(name)) * 2 for name in VECTORS})
    twice.RotationVector = np.repeat([1, 2], dataset.NumberOfFrames).tolist()
    twice.NumberOfRotations = 2
    twice.RotationInformationSequence.append(copy.deepcopy(twice.RotationInformationSequence[0]))
    twice.RotationInformationSequence[1].StartAngle = second_start
    return scans.save(twice)


@pytest.mark.parametrize("starts", [(30,), (30, 210), (30, 150, 270)], ids=len)
def test_heads_turn_together_and_rotations_follow(tmp_path, starts):
    steps = scans.VIEWS // len(starts)
    path = tmp_path / twice_round(starts, 30)
    scan = read_study([path], None, Corrections("Tc-99m", 600 / steps))
    assert scan.timing.starts[::steps] == pytest.approx([0] * len(starts) + [600] * len(starts))
    first, second = scan.counts.sum(axis=(0, 2, 3)).reshape(2, -1)
    np.testing.assert_allclose(second / first, 2 ** (600 / 21_630), rtol=1e-4)


def test_a_later_file_keeps_its_delay(tmp_path):
    dataset, paths = scans.dicom(starts=(30, 210), AcquisitionDate="20260302"), []
    for head, time in ((1, "091000"), (2, "090000")):
        one = part(dataset, "DetectorVector", head)
        one.AcquisitionTime = time
        paths.append(tmp_path / scans.save(one, f"head-{head}"))
    starts = read_study(paths, None, Corrections(duration=20)).timing.starts
    assert starts[[0, 1, 12, 13]].tolist() == [600, 620, 0, 20]


def test_a_second_rotations_steps_come_later_with_no_duration_too():
    steps = job_for(twice_round((30, 210), 37.5)).data.scan.steps
    assert steps[::12].tolist() == [0, 0, 12, 12]
