"""Which body a scan shows. Every candidate gets one score, in nats, and the lowest wins:

    score = −log(prior odds) + ½‖θ‖² + S(θ) − I(θ) + (the objective after a trial) / (its noise)

The middle terms come from fitting the candidate to the free map and its source (`search.py`). The
trial is a few quick rounds on the counts. A candidate that is far behind before it gets none.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Mask
from spectjoint.compiled import meanwhile, thread_map
from spectjoint.methods.result import Comparison
from spectjoint.methods.scan import tuning
from spectjoint.methods.scan.anatomy import adult
from spectjoint.methods.scan.anatomy.assumed import LUNGS, Candidate, Kind
from spectjoint.methods.scan.anatomy.evidence import Seen
from spectjoint.methods.scan.anatomy.search import Score, Search, Start
from spectjoint.methods.scan.anatomy.templates import seen_in
from spectjoint.methods.scan.descent import Outcome, Round, improved
from spectjoint.methods.scan.scan import Scan
from spectjoint.methods.scan.state import Choice, Iterate

_AGAINST_CONFIG = 1e6  # nats: a template that the config asks for is always taken
_TRUSTED = (
    0.1  # the share of a voxel in the body, from which its own source tells its concentration
)


class Selection(NamedTuple):
    choice: Choice
    iterate: Iterate  # as the winner's trial left it
    comparison: Comparison  # of the free map with a solid body
    fits_worse: bool  # an earlier CT does, than the built-in adult


class Contender(NamedTuple):
    start: Start
    score: float  # before its trial


def select(scan: Scan, free: Iterate) -> Selection | None:
    """Return the body with the best score, or None if the free map shows no body at all."""
    seen = seen_in(free, scan.level(free.across))
    if not (seen.depth > 0).any():
        return None
    found = outlines(scan, seen)

    def tried(contender: Contender) -> tuple[Choice, Outcome]:
        choice = Choice(contender.start.candidate, contender.start.coefficients, free)
        return choice, _trial(scan, choice)

    done = list[tuple[Choice, Outcome]]()
    with meanwhile(lambda: done.extend(map(tried, found))):  # the search has one thread
        others, fits_worse = templates(scan, seen)
    choices, trials = zip(*done, *thread_map(tried, others), strict=True)
    scores = _in_nats(trials, scan.tuning.anatomy.search) + [score for _, score in found + others]
    solid, joint, best = 0, len(found) - 1, int(scores.argmin())
    rays = float(scan.level(trials[0].iterate.across).live.sum()) * len(scan.problem.windows)
    of_joint, of_solid = (2 * trials[own].nats["misfit"] / rays for own in (joint, solid))
    chosen: Literal["joint", "solid"] = "joint" if scores[joint] < scores[solid] else "solid"
    comparison = Comparison(chosen, of_joint, of_solid)
    return Selection(choices[best], trials[best].iterate, comparison, fits_worse)


def outlines(scan: Scan, seen: Seen) -> list[Contender]:
    """Return the solid body, and then the free map if it has lungs. They claim no organs."""
    level, found = scan.level(scan.tuning.schedule.draft.across), []
    for kind in (Kind.SOLID, Kind.FREE) if seen.lungs.any() else (Kind.SOLID,):
        body = scan.templates.body(Candidate(kind), seen, level.camera.rows, level.grid)
        start = Start(Candidate(kind), np.zeros(body.size, np.float32))
        found.append(Contender(start, prior_cost(scan, start, seen.depth > 0)))
    return found


def templates(scan: Scan, seen: Seen) -> tuple[list[Contender], bool]:
    """Return the templates that get a trial, and whether a CT fits worse than the adult."""
    rules, body = scan.tuning.anatomy, seen.depth > 0
    # Beside a CT the adult is only a yardstick, so its skin is held to the same error.
    skin_error = (rules.own if scan.problem.earlier_ct else rules.adult).skin
    search = Search(scan.templates, seen, scan.level(scan.tuning.schedule.draft.across), skin_error)

    def score(start: Start) -> float:
        return prior_cost(scan, start, body) + start.cost

    starts, fits_worse = list(_adults(scan, search, score)), False
    if scan.problem.earlier_ct:
        usual = min((start.outline_cost for start in starts), default=math.inf)
        starts = search.best(search.heights(Kind.EARLIER_CT), score)
        fits_worse = all(start.outline_cost > usual + rules.search.behind for start in starts)
    starts = sorted(starts, key=score)[: rules.search.trials]
    starts = [start for start in starts if score(start) < score(starts[0]) + rules.search.behind]
    return [Contender(start, score(start)) for start in starts], fits_worse


def _in_nats(trials: Sequence[Outcome], rules: tuning.Search) -> Array:
    """Return each trial's objective over its noise.

    The noise is the model's own error, and how far the trials may still be from their minima.
    """
    totals = np.array([sum(trial.nats.values()) for trial in trials])
    unfinished = rules.unfinished * float(np.median([trial.gain for trial in trials]))
    misfit = min(trial.nats["misfit"] for trial in trials)
    return np.asarray(totals / misfit / math.hypot(rules.model_noise, unfinished))


def prior_cost(scan: Scan, start: Start, body: Mask) -> float:
    """Return −log of a candidate's odds, given the outline of the body and what the config says."""
    odds, candidate, stated = scan.tuning.anatomy.odds, start.candidate, scan.settings.part
    is_stated = bool(stated and stated.basis == "config")
    if candidate.kind == Kind.EARLIER_CT:
        return 0.0
    if not candidate.has_anatomy:
        cost = odds.lungs * (candidate.kind == Kind.FREE)
        if is_stated or scan.problem.earlier_ct:
            return cost + _AGAINST_CONFIG
        return cost + (odds.phantom if _may_be_a_phantom(body, odds.taper) else odds.no_adult)
    is_unlike = start.strain > odds.trunk_strain
    if start.height > adult.NECK:  # heads differ little, and any small body is as large as one
        is_unlike = start.strain > odds.head_strain or start.cost > odds.head_cost
    if is_unlike and not is_stated:
        return math.inf
    cost = odds.lungs * min(start.lungs / odds.notable_lungs, 1)
    return cost + odds.rare * sum(
        [candidate.kind != Kind.ADULT, candidate.build > 0, 2 * bool(candidate.absent)]
    )


def _may_be_a_phantom(body: Mask, taper: float) -> bool:
    """Tell whether a body has the same section all along, or both of its ends in view."""
    areas = body.sum(axis=(1, 2))
    least, most = np.quantile(areas[areas > areas.max() / 2], [0.15, 0.85])
    return bool(least > (1 - taper) * most or max(areas[0], areas[-1]) < areas.max() / 4)


def _adults(scan: Scan, search: Search, cost: Score) -> Iterator[Start]:
    """Yield the adult at its best heights; and at the best of all, each other kind of adult."""
    problem, rules, stated = scan.problem, scan.tuning.anatomy, scan.settings.part
    # It is M that holds the voxels to the adult, so with no α there is none.
    is_wanted = scan.settings.assumes_anatomy and scan.strengths.multibang > 0
    if not (
        problem.earlier_ct or (is_wanted and (problem.lung_density or problem.tissue_is_water))
    ):
        return
    reach, starts = max(scan.templates.frame.length / 3, 2 * rules.search.step), list[Start]()
    _, half_width = scan.templates.frame.half_sizes
    for kind in (Kind.ADULT, Kind.ARMS_DOWN)[: 1 + (2 * half_width > rules.search.with_arms)]:
        heights = search.heights(kind)
        if stated and stated.basis == "config":
            heights = (c for c in heights if abs(c.origin[0] - adult.PARTS[stated.part]) < reach)
        starts += search.best(heights, cost)
    yield from starts
    if problem.earlier_ct or not starts:
        return
    best = min(starts, key=cost)
    usual = best.candidate
    others = [replace(usual, build=build) for build in range(1, len(rules.builds))]
    if best.lungs > rules.odds.notable_lungs:
        others += [replace(usual, absent=lung) for lung in LUNGS]
        if usual.kind == Kind.ADULT:  # it starts anew, since the usual heart has been pulled across
            yield search.fitted(replace(usual, kind=Kind.HEART_ON_THE_RIGHT))
    yield from (search.fitted(other, best.coefficients) for other in others)


def _trial(scan: Scan, choice: Choice) -> Outcome:
    """Take a few rounds, with the same views and random numbers for every candidate."""
    schedule = scan.tuning.schedule
    effort = schedule.draft
    iterate, prior = laid_over(scan, choice, effort.across), scan.prior(choice, effort.across)
    for _ in range(schedule.trial_rounds):
        outcome = improved(scan, iterate, Round(effort, 0, prior=prior))
        iterate = outcome.iterate
    return outcome


def laid_over(scan: Scan, choice: Choice, across: int) -> Iterate:
    """Return the free map, with the chosen body's density wherever that body speaks.

    It does not speak of the patient table, of what lies beyond its ends, or of a misplaced arm.
    """
    level, free = scan.level(across), scan.moved(choice.free, across)
    (body, _, room, _), reach = scan.prior(choice, across), scan.tuning.anatomy.elsewhere
    shape, depth = body.at(choice.start), level.depth(free.density)
    heights, (lowest, highest) = shape.places[..., 0], body.template.heights[[0, -1]]
    speaks = (room == 0) & (heights > lowest - reach) & (heights < highest + reach)
    speaks &= (depth > -level.grid.pixel) | (shape.inside > 0)
    density = np.where(speaks, shape.density, free.density) * level.allowed
    source = free.source * np.exp(level.compensation(free.density).forward(density - free.density))
    # The concentration goes on smoothly beyond the skin.
    full, concentration = (depth > level.grid.pixel * 0.6) | (room > 0), source
    if full.any():
        beyond = source[tuple(ndimage.distance_transform_edt(~full, None, False, True))]
        beyond, filled = ndimage.gaussian_filter(beyond, 1.5), np.maximum(shape.inside, room)
        concentration = (filled * source + _TRUSTED * (1 - filled) * beyond) / (
            filled**2 + _TRUSTED * (1 - filled)
        )
    return Iterate(across, density, source, concentration, free.terms, choice.start)
