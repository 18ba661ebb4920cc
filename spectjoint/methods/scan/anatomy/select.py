"""Which body a scan shows. Every candidate gets one score, in nats, and the lowest wins:

    score = −log(prior odds) + ½‖θ‖² + S(θ) − I(θ) + (the objective after a trial) / (its noise)

The middle terms come from fitting the candidate to the free map and its source (`search.py`). The
trial is a few quick rounds on the counts. A candidate that is far behind before it gets none.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import meanwhile, thread_map
from spectjoint.methods.result import Comparison
from spectjoint.methods.scan import tuning
from spectjoint.methods.scan.anatomy import candidates
from spectjoint.methods.scan.anatomy.assumed import Kind, Rejection
from spectjoint.methods.scan.anatomy.search import Start
from spectjoint.methods.scan.anatomy.trial import trial
from spectjoint.methods.scan.descent import Outcome
from spectjoint.methods.scan.scan import Scan
from spectjoint.methods.scan.state import Choice, Iterate


class Selection(NamedTuple):
    """The winner, and what the report says of the others."""

    choice: Choice
    iterate: Iterate  # as the winner's trial left it
    comparison: Comparison  # of the free map with a solid body
    rejection: Rejection | None  # of an earlier CT


class _Tried(NamedTuple):
    contender: Start
    choice: Choice
    outcome: Outcome


def select(scan: Scan, free: Iterate) -> Selection | None:
    """Return the body with the best score, or None if the free map shows no body at all."""
    seen, rules = scan.seen(free), scan.tuning.anatomy.search
    if not (seen.depth > 0).any():
        return None

    def tried(contender: Start) -> _Tried:
        choice = Choice(contender.candidate, contender.coefficients, free)
        return _Tried(contender, choice, trial(scan, choice))

    outlines, done = candidates.outlines(scan, seen), list[_Tried]()
    with meanwhile(lambda: done.extend(map(tried, outlines))):  # the search has one thread
        adults = candidates.adults(scan, seen)
    done += thread_map(tried, adults)
    noise = _noise([one.outcome for one in done], rules)
    if scan.problem.earlier_ct:  # after the others, so that a CT that loses changes nothing
        rest, choice, (found, *_) = done[_scores(done, noise).argmin()]
        skin = scan.prior(choice, found.across).body.at(found.coefficients).skin
        done += thread_map(tried, candidates.earlier_cts(scan, seen, rest, skin))

    scores = _scores(done, noise)
    best, solid, joint = done[scores.argmin()], 0, len(outlines) - 1
    rays = float(scan.level(best.outcome.iterate.across).live.sum()) * len(scan.problem.windows)
    of_joint, of_solid = (2 * done[own].outcome.nats["misfit"] / rays for own in (joint, solid))
    chosen: Literal["joint", "solid"] = "joint" if scores[joint] < scores[solid] else "solid"
    comparison = Comparison(chosen, of_joint, of_solid)
    return Selection(
        best.choice,
        best.outcome.iterate,
        comparison,
        _rejection(done, scores, scan.tuning.anatomy.odds.flipped),
    )


def _noise(trials: Sequence[Outcome], rules: tuning.Search) -> float:
    """Return the model's own error in an objective, with how far trials are from their minima."""
    unfinished = rules.unfinished * float(np.median([one.gain for one in trials]))
    return min(one.nats["misfit"] for one in trials) * math.hypot(rules.model_noise, unfinished)


def _scores(done: Sequence[_Tried], noise: float) -> Array:
    return np.array([one.contender.score + sum(one.outcome.nats.values()) / noise for one in done])


def _rejection(done: Sequence[_Tried], scores: Array, flipped: float) -> Rejection | None:
    """Return how the earlier CT, as it was given, has lost; or None if it has not.

    A mirror image is named if it beats the given CT in spite of its cost `flipped`, and would be
    used if it were given itself.
    """
    bodies = [one.choice.candidate for one in done]
    of_ct = np.where([body.kind == Kind.EARLIER_CT for body in bodies], scores, np.inf)
    given = of_ct[[not body.flips for body in bodies]].min()
    if given in (np.inf, scores.min()):
        return None
    flips = bodies[of_ct.argmin()].flips if of_ct.min() - flipped < scores.min() else ()
    return Rejection(float(given - scores.min()), flips)
