"""What is assumed of a body does not depend on how it lay, or on where a run was stopped."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from conftest import REPOSITORY, array, write_config
from scipy import ndimage

import spectjoint
from spectjoint.config.load import read_config
from spectjoint.inputs.preparation import prepare
from spectjoint.inputs.tasks import scan_task
from spectjoint.methods.scan.solver import Solver
from spectjoint.methods.scan.state import State

pytestmark = pytest.mark.slow


@pytest.fixture
def task(simulated):
    """With one window, so that the lungs are wholly assumed."""
    simulated("chest-3d", windows=[[126, 154]])
    keys = {"anatomy": "chest", "iterations": 12}
    name = write_config(base={}, data={"file": "scan.dcm"}, reconstruct=keys)
    return scan_task(prepare(read_config(Path(name)), ["reconstruct"]))


def states(problem, settings, state):
    solver, found = Solver(problem, settings), [state]
    while solver.share_done(found[-1]) < 1:
        found.append(solver.advance(found[-1]))
    return found, solver.result(found[-1])


def test_a_feet_first_chest_gets_the_same_lungs(task):
    turned = replace(
        task.problem.with_counts(lambda counts: counts[:, ::-1].copy()), feet_first=True
    )
    (_, upright), (_, found) = (
        states(one, task.settings, State()) for one in (task.problem, turned)
    )
    assert upright.anatomy.has_lungs and found.anatomy.structures == upright.anatomy.structures
    expected, attenuation = upright.result.attenuation, found.result.attenuation
    assert abs(attenuation[::-1] - expected).mean() < 0.3 * abs(attenuation - expected).mean()


def test_a_scatter_window_shows_that_a_lung_was_removed(simulated):
    solids = yaml.safe_load((REPOSITORY / "phantoms/chest-3d.yaml").read_text())["solids"]
    kept = [one for one in solids if not (one.get("density") == 0.26 and one["centre"][0] < 0)]
    Path("half.yaml").write_text(yaml.safe_dump({"solids": kept}))
    simulated(str(Path("half.yaml").resolve()))
    report = spectjoint.reconstruct(write_config(base={}, data={"file": "scan.dcm"}), "out/c")
    solid = ndimage.binary_erosion(np.load("attenuation.npy") > 0.13)
    assert (array("reconstruct", "attenuation")[solid] < 0.077).mean() < 0.01
    assert [s for s in report["anatomy"]["structures"] if s.endswith("lung")] == ["left lung"]


def test_a_run_resumes_after_anatomy_was_applied(task):
    settings = replace(task.settings, iterations=None)
    every, whole = states(task.problem, settings, State())
    stopped = next(state for state in every if state.choice)
    assert stopped.iterate.coefficients.any() and stopped.source is None
    _, resumed = states(task.problem, settings, State.from_bytes(stopped.to_bytes()))
    assert resumed.anatomy == whole.anatomy
    assert np.array_equal(resumed.result.attenuation, whole.result.attenuation)
    assert np.array_equal(resumed.result.source, whole.result.source)
