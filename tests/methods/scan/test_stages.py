from dataclasses import replace

import pytest
from small_scan import small_level

from spectjoint.methods.result import Comparison
from spectjoint.methods.scan import joint
from spectjoint.methods.scan.level import Survey
from spectjoint.methods.scan.problem import ScanSettings
from spectjoint.methods.scan.rounds import Rounds
from spectjoint.methods.scan.state import State


@pytest.mark.parametrize(
    ("solid_misfit", "standard_errors", "stands"),
    [(1.2, 30, True), (1.2, 5, False), (1.03, 30, False), (0.8, -30, False)],
)
def test_a_solid_body_gets_more_rounds_unless_it_is_far_and_surely_behind(
    monkeypatch, solid_misfit, standard_errors, stands
):
    verdict, schedule = (
        Comparison("joint", 1.0, solid_misfit, standard_errors),
        ScanSettings().tuning.schedule,
    )
    monkeypatch.setattr(Rounds, "compare", lambda *_: verdict)
    problem, settings = small_level().problem, ScanSettings()
    plan = joint.plan(Rounds(problem, settings, Survey(problem, settings.tuning)))
    first, ramp = plan.advance(State()), schedule.draft_rounds + schedule.main_rounds
    early, last = ramp + 1, ramp + 1 + schedule.solid_rounds  # the places of the two comparisons
    after = plan.advance(replace(first, solid=first.estimate, done=early))
    assert (after.done, after.comparison) == ((last, verdict) if stands else (early + 1, None))
