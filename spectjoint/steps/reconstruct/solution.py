"""A solved job, whether its slices were solved one by one or together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from spectjoint.arrays import Array
from spectjoint.findings import Finding
from spectjoint.methods.scan.problem import ScanResult
from spectjoint.steps.reconstruct.slice import SliceResult, SliceSummary


@dataclass(frozen=True)
class Solution:
    """The images, summaries and findings of all a job's slices."""

    stacks: Mapping[str, Array]  # the images that a `SliceResult` has, with slices first
    summaries: Sequence[SliceSummary]
    scan: ScanResult | None = None
    findings: Sequence[Finding] = ()  # that concern all its slices
    of_slices: Mapping[int, Sequence[Finding]] = field(default_factory=dict)  # and those of one


def stacked(slices: Sequence[SliceResult]) -> Solution:
    """Join slices that were solved one by one."""
    stacks = {name: np.stack([one.arrays[name] for one in slices]) for name in slices[0].arrays}
    findings = {index: one.findings for index, one in enumerate(slices)}
    return Solution(stacks, [one.summary for one in slices], of_slices=findings)
