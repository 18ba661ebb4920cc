"""The bodies that get a trial, each with its score so far: its prior odds and its fit."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spectjoint.arrays import Mask, Volume, inner
from spectjoint.methods.scan.anatomy import adult
from spectjoint.methods.scan.anatomy.assumed import LUNGS, Candidate, Kind
from spectjoint.methods.scan.anatomy.evidence import Seen
from spectjoint.methods.scan.anatomy.search import Score, Search, Start
from spectjoint.methods.scan.scan import Scan

_AGAINST_CONFIG = 1e6  # nats: a part that the config names is always taken
_IN_SLICE = (), (1,), (2,), (1, 2)  # flips: none, back to front, left to right, and a half turn


def outlines(scan: Scan, seen: Seen) -> list[Start]:
    """Return the solid body, and then the free map if it has lungs. They claim no organs."""
    level, found = scan.level(scan.tuning.schedule.draft.across), []
    odds, stated = scan.tuning.anatomy.odds, scan.settings.part
    cost = odds.phantom if _may_be_a_phantom(seen.depth > 0, odds.taper) else odds.no_adult
    if stated and stated.basis == "config":
        cost = _AGAINST_CONFIG
    for kind in (Kind.SOLID, Kind.FREE) if seen.lungs.any() else (Kind.SOLID,):
        body = scan.templates.body(Candidate(kind), seen, level.camera.rows, level.grid)
        unbent, score = np.zeros(body.size, np.float32), cost + odds.lungs * (kind == Kind.FREE)
        found.append(Start(Candidate(kind), unbent, score))
    return found


def adults(scan: Scan, seen: Seen) -> list[Start]:
    """Return the adults that are not far behind the best one."""
    search = Search(scan.templates, seen, scan.level(scan.tuning.schedule.draft.across))

    def score(start: Start) -> float:
        return _cost_of_adult(scan, start) + start.cost

    return _best(scan, [one._replace(score=score(one)) for one in _adults(scan, search, score)])


def earlier_cts(scan: Scan, seen: Seen, rest: Start, skin: Volume) -> list[Start]:
    """Return the CT as it is given, and any mirror image that fits about as well or better.

    `rest` is the body that the scan gets with no CT, and `skin` the depth under the skin that its
    trial found. The free map's would not do: with one window it can be far too small, which an
    adult can follow and a CT cannot.

    A CT names no organs, and so tells less of the source than an adult does. So its best pose is
    credited with what `rest` tells, and the two differ by their odds and their shapes alone.
    """
    level, rules = scan.level(scan.tuning.schedule.draft.across), scan.tuning.anatomy
    body = scan.templates.body(rest.candidate, seen, level.camera.rows, level.grid)
    seen, yardstick = seen.on(level)._replace(depth=skin), None
    if rest.candidate.has_anatomy:  # an outline is made from the free map, and fits it by that
        yardstick = Search(scan.templates, seen, level).fitted(rest.candidate, rest.coefficients)
    search = Search(scan.templates, seen, level, body.at((yardstick or rest).coefficients))

    def score(start: Start) -> float:
        return _cost_of_ct(scan, start, rest) + start.cost

    def places(flips: tuple[int, ...]) -> Iterator[Candidate]:
        return search.places(Candidate(Kind.EARLIER_CT, flips=flips, rest=rest.candidate))

    mirrored = [(*up, *across) for up in ((), (0,)) for across in _IN_SLICE if up or across]
    given = search.best(places(()), score)
    others = search.best(itertools.chain.from_iterable(map(places, mirrored)), score)
    best = min(given + others, key=score)
    credit = rest.score - best.cost + (best.shape_cost - yardstick.shape_cost if yardstick else 0)

    def contender(start: Start) -> Start:
        both = np.concatenate([start.coefficients, rest.coefficients])
        return start._replace(coefficients=both, score=credit + score(start))

    rivals = (start for start in others if score(start) < score(given[0]) + rules.search.behind)
    return [one for starts in (given, rivals) for one in _best(scan, list(map(contender, starts)))]


def _best(scan: Scan, contenders: list[Start]) -> list[Start]:
    rules = scan.tuning.anatomy.search
    best = sorted(contenders, key=lambda one: one.score)[: rules.trials]
    return [one for one in best if one.score < best[0].score + rules.behind]


def _cost_of_adult(scan: Scan, start: Start) -> float:
    """Return −log of an adult's prior odds."""
    odds, candidate, stated = scan.tuning.anatomy.odds, start.candidate, scan.settings.part
    # Any small body is as large as a head, but heads differ little in their shape.
    is_head = start.height > adult.NECK
    is_unlike = start.strain > odds.strain or (is_head and start.shape_cost > odds.head_shape)
    if is_unlike and not (stated and stated.basis == "config"):
        return math.inf
    cost = odds.lungs * min(start.lungs / odds.notable_lungs, 1)
    return cost + odds.rare * ((candidate.kind != Kind.ADULT) + 2 * bool(candidate.absent))


def _cost_of_ct(scan: Scan, start: Start, rest: Start) -> float:
    """Return −log of a CT's prior odds over those of `rest`.

    A CT must not win by lying out of view. So it has its advantage only as far as it overlaps the
    scan, and beyond its ends it pays for the deformation of `rest`.
    """
    assert scan.problem.earlier_ct
    odds, length = scan.tuning.anatomy.odds, scan.templates.frame.length
    ends = scan.problem.earlier_ct.heights[[0, -1]]
    overlap = float(np.ptp(ends.clip(start.height - length / 2, start.height + length / 2)))
    cost = odds.earlier_ct * overlap / min(length, float(np.ptp(ends)))
    cost += (1 - overlap / length) * inner(rest.coefficients, rest.coefficients) / 2
    return cost + odds.flipped * bool(start.candidate.flips)


def _may_be_a_phantom(body: Mask, taper: float) -> bool:
    """Tell whether a body has the same section all along, or both of its ends in view."""
    areas = body.sum(axis=(1, 2))
    least, most = np.quantile(areas[areas > areas.max() / 2], [0.15, 0.85])
    return bool(least > (1 - taper) * most or max(areas[0], areas[-1]) < areas.max() / 4)


def _adults(scan: Scan, search: Search, cost: Score) -> list[Start]:
    """Return the adult at its best heights; and at the best of all, each other kind of adult."""
    problem, rules, stated = scan.problem, scan.tuning.anatomy, scan.settings.part
    # It is M that holds the voxels to the adult, so with no α there is none.
    is_wanted = scan.settings.assumes_anatomy and scan.strengths.multibang > 0
    if not (is_wanted and (problem.lung_density or problem.tissue_is_water)):
        return []
    reach, starts = max(scan.templates.frame.length / 3, 2 * rules.search.step), list[Start]()
    _, half_width = scan.templates.frame.half_sizes
    for kind in (Kind.ADULT, Kind.ARMS_DOWN)[: 1 + (2 * half_width > rules.search.with_arms)]:
        heights = search.heights(kind)
        if stated and stated.basis == "config":
            heights = (c for c in heights if abs(c.origin[0] - adult.PARTS[stated.part]) < reach)
        starts += search.best(heights, cost)
    if not starts:
        return []
    best = min(starts, key=cost)
    builds = (replace(best.candidate, build=build) for build in range(1, len(rules.builds)))
    starts.append(min((search.fitted(other, best.coefficients) for other in builds), key=cost))
    best = min(starts, key=cost)
    if best.lungs > rules.odds.notable_lungs:
        usual = best.candidate
        starts += [search.fitted(replace(usual, absent=lung), best.coefficients) for lung in LUNGS]
        if usual.kind == Kind.ADULT:  # it starts anew, since the usual heart has been pulled across
            starts.append(search.fitted(replace(usual, kind=Kind.HEART_ON_THE_RIGHT)))
    return starts
