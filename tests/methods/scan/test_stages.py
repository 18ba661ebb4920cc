from dataclasses import replace

import pytest
from small_scan import small_level

from spectjoint.methods.result import Comparison
from spectjoint.methods.scan.problem import ScanSettings
from spectjoint.methods.scan.rounds import Rounds
from spectjoint.methods.scan.schedule import Action, SolidRound, steps_for
from spectjoint.methods.scan.stages import Stages
from spectjoint.methods.scan.state import State


@pytest.mark.parametrize(
    ("solid_misfit", "standard_errors", "stands"),
    [(1.2, 30, True), (1.2, 5, False), (1.03, 30, False), (0.8, -30, False)],
)
def test_a_solid_body_gets_more_rounds_unless_it_is_far_and_surely_behind(
    monkeypatch, solid_misfit, standard_errors, stands
):
    problem, settings = small_level().problem, ScanSettings()
    steps = steps_for(problem, settings)
    verdict = Comparison("joint", 1.0, solid_misfit, standard_errors)
    monkeypatch.setattr(Rounds, "compare", lambda *_: verdict)
    stages = Stages(problem, settings)
    first = stages.advance(State())
    after = stages.advance(replace(first, solid=first.estimate, done=steps.index(Action.GLANCE)))
    if stands:
        assert steps[after.done] == Action.COMPARE and after.comparison == verdict
    else:
        assert isinstance(steps[after.done], SolidRound) and after.comparison is None
