from types import SimpleNamespace

import numpy as np
import pytest
from small_scan import small_level

from spectjoint.assess.plausibility import result_findings
from spectjoint.findings import Code


@pytest.mark.parametrize(
    ("rows", "stuck", "warned"),
    [
        (slice(2, 6), ["head_end", "foot_end"], False),
        (slice(2, 6), ["gain", "foot_end"], True),
        (slice(0, 8), ["head_end", "foot_end"], True),
    ],
)
def test_the_ends_terms_raise_no_alarm_for_a_phantom_that_is_wholly_in_view(rows, stuck, warned):
    problem = small_level().problem
    body = np.zeros(problem.shape)
    body[rows, 4:11, 3:12] = problem.soft_tissue
    result, terms = SimpleNamespace(attenuation=body, source=body), dict.fromkeys("abcd")
    found = SimpleNamespace(result=result, widened=None, stuck=stuck, terms=terms)
    assert (Code.STUCK_TERMS in [one.code for one in result_findings(problem, found)]) == warned
