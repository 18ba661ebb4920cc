"""Which template a scan goes on with, and at which height. The counts choose among a few starts."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.compiled import meanwhile
from spectjoint.methods.scan.anatomy import recognition
from spectjoint.methods.scan.anatomy.assumed import LUNGS
from spectjoint.methods.scan.anatomy.evidence import Seen
from spectjoint.methods.scan.anatomy.starts import Start
from spectjoint.methods.scan.anatomy.template import BONE, LUNG
from spectjoint.methods.scan.rounds import Rounds
from spectjoint.methods.scan.schedule import Round
from spectjoint.methods.scan.state import Estimate, State
from spectjoint.methods.scan.tuning import Resolution
from spectjoint.optim.distance import distance_to


class _Trial(NamedTuple):
    objective: float
    misfit: float
    start: Start


def with_template(rounds: Rounds, state: State) -> State | None:
    """Choose the template and its pose that best explain the counts, given the free map.

    Return None where it shows no adult, or the admissible values allow for none.
    """
    assert state.estimate
    problem, rules, free = rounds.problem, rounds.tuning.anatomy.search, state.estimate
    body, stated = rounds.level(state.resolution).filled(free.density), rounds.settings.part
    is_of_use = problem.lung_density or problem.tissue_is_water or problem.earlier_ct
    if not (is_of_use and body.any()):
        return None
    grid, seen = rounds.level(rounds.tuning.schedule.draft).grid, _seen_coarsely(rounds, state)
    likeliest, fits_worse = rounds.fitting.expected_kind, False
    pixel = rounds.level(state.resolution).grid.pixel
    with meanwhile(partial(rounds.fitting.template, likeliest, pixel)):  # the search has one thread
        found = recognition.adult_starts(rounds.fitting, seen, grid, stated)
    if problem.earlier_ct:
        usual = min((start.outline_cost for start in found), default=np.inf)
        found = recognition.own_starts(rounds.fitting, seen, grid)
        fits_worse = all(start.outline_cost > usual + rules.behind for start in found)
    elif not (stated and stated.basis == "config"):
        found = [start for start in found if recognition.is_an_adult(start, body, rules)]
    if not found:
        return None
    best = _by_the_counts(rounds, state, found)
    # One window hardly shows a lung, and would often let a real one be taken away.
    if problem.has_scatter_window and not problem.earlier_ct:
        best = _without_absent_lungs(rounds, state, best)
    if best.pose.absent == LUNGS:  # it is a phantom
        return None
    is_clear = state.comparison and state.comparison.chosen == "joint"
    if is_clear and problem.has_scatter_window and not problem.earlier_ct:
        shown, level = rounds.lungs(free, state.resolution).lungs, rounds.level(state.resolution)
        unseen = (
            level.grid.pixel * distance_to(shown, (0, 1, 2)) > rounds.tuning.anatomy.unseen_beyond
        )
        free = free._replace(lung_odds=np.where(unseen, np.float32(0.5), np.float32(1)))
    estimate = _laid_over(rounds, free, state.resolution, best)
    return replace(state, estimate=estimate, pose=best.pose, fits_worse=fits_worse)


def _seen_coarsely(rounds: Rounds, state: State) -> Seen:
    assert state.estimate
    fine, level = rounds.level(state.resolution), rounds.level(rounds.tuning.schedule.draft)
    depth = rounds.depth(state.estimate, fine)
    lungs = rounds.lungs(state.estimate, state.resolution).lungs.astype(np.float32)
    return Seen(
        level.from_grid(depth - depth.min(), fine.grid) + depth.min(),  # it pads with zeros
        level.from_grid(state.estimate.source, fine.grid, smooth=False),
        level.grid.pixel,
        level.camera.row_height,
        level.from_grid(lungs, fine.grid, smooth=False),
    )


def _without_absent_lungs(rounds: Rounds, state: State, start: Start) -> Start:
    """A lung that a scatter window has not shown is left out, if that fits clearly better."""
    assert state.estimate
    level, tuning = rounds.level(state.resolution), rounds.tuning
    posed = rounds.fitting.posed(start.pose, level.camera.rows, level.grid)
    expected = posed.at(start.coefficients)
    shown = rounds.lungs(state.estimate, state.resolution).lungs
    _, _, left = np.moveaxis(expected.places, -1, 0)
    lungs = expected.fields[LUNG] > 0.5
    sides = dict(zip(LUNGS, (lungs & (left < 0), lungs & (left >= 0)), strict=True))
    least = tuning.anatomy.search.least_shown
    absent = tuple(name for name, own in sides.items() if (own & shown).sum() < least * own.sum())
    if not absent:
        return start
    rival = start._replace(pose=start.pose._replace(absent=absent))
    return _by_the_counts(rounds, state, [start, rival])


def _by_the_counts(rounds: Rounds, state: State, starts: list[Start]) -> Start:
    """Return the first start, unless another fits the counts clearly better.

    Small leads come from the model's errors.
    """
    if len(starts) == 1:
        return starts[0]
    first, *others = (_tried(rounds, state, start) for start in starts)
    rival = min(others, key=lambda trial: trial.objective)
    lead = (first.objective - rival.objective) / first.misfit
    return rival.start if lead > rounds.tuning.verdict.least_gain else first.start


def _tried(rounds: Rounds, state: State, start: Start) -> _Trial:
    """Score a start by a few quick rounds."""
    assert state.estimate
    rough = rounds.tuning.schedule.rough
    free = rounds.moved(state.estimate, state.resolution, rough)
    estimate = _laid_over(rounds, free, rough, start)
    for seed in range(rounds.tuning.anatomy.search.rounds):
        outcome = rounds.run(Round(rough, 1, is_closing=True), estimate, seed, pose=start.pose)
        estimate, nats = outcome.estimate, outcome.nats
    return _Trial(sum(nats.values()), nats["misfit"], start)


def _laid_over(rounds: Rounds, free: Estimate, resolution: Resolution, start: Start) -> Estimate:
    """Take the template's density, but for the couch and the lungs that the counts have shown."""
    level, free = rounds.level(resolution), free._replace(deformation=start.coefficients)
    term = rounds.anatomy(free, resolution, start.pose)
    near = (rounds.depth(free, level) > -level.grid.pixel) | (term.first.inside > 0)
    could_be_lung = ndimage.binary_dilation(term.first.fields[LUNG] > 0.5, iterations=2)
    could_be_lung &= term.first.fields[BONE] + term.solid < 0.3
    shown = rounds.lungs(free, resolution).lungs & could_be_lung & ~term.follows
    density = np.where(term.covered & near & ~shown, term.first.density, free.density)
    return rounds.brightened(free._replace(density=density * level.region), free, level)
