"""The sources that a scan ends with: that of all its counts, and that of each gate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Projections, Volume
from spectjoint.methods.scan.level import Survey
from spectjoint.methods.scan.penalties import SourcePenalty
from spectjoint.methods.scan.problem import ScanProblem, window_names
from spectjoint.methods.scan.source import Channel, SourceFit
from spectjoint.methods.settings import EmSettings

_LAST_SOURCE_TV = 6.0  # times η, at full resolution, where undoing the blur raises the noise
_STEPS, _GATE_STEPS = 50, 30  # a gate starts from the sum's source, which is nearer


class Fitted(NamedTuple):
    source: Volume
    expected: dict[str, Projections]  # by window
    nats: list[dict[str, float]]  # the objective's terms: at the end, or after each pass of EM


class FinalFit:
    """`strength` is the source's weight in the rounds. Channels are named by their windows."""

    def __init__(
        self, problem: ScanProblem, survey: Survey, strength: float, em: EmSettings | None
    ) -> None:
        self._problem, self._survey, self._em = problem, survey, em
        self._strength = strength * _LAST_SOURCE_TV

    def whole(
        self, attenuation: Volume, channels: dict[str, Channel], start: Volume, steps: int = _STEPS
    ) -> Fitted:
        problem, room = self._problem, self._survey.room(self._problem.grid)
        wanted = list(channels.values())
        fit = SourceFit(problem.grid, problem.camera, room, attenuation, wanted, problem.live)
        if self._em:
            source, misfits = fit.ordered_subsets(*self._em.counts(len(problem.peak.counts)))
            rows = [{"misfit": misfit} for misfit in misfits]
        else:
            penalty = SourcePenalty(fit.grid, problem.camera, self._strength, self._survey.volume)
            source, misfit, variation = fit.penalised(start, penalty, steps)
            rows = [{"misfit": misfit, "multibang": 0, "attenuation_tv": 0, "source_tv": variation}]
        # Before the filter, whose blur is no misfit.
        expected = dict(zip(channels, fit.expected(source), strict=True))
        filtered = self._filtered(source, self._em) if self._em else fit.smoothed(source)
        return Fitted(filtered, expected, rows)

    def gate(
        self, index: int, attenuation: Volume, channels: dict[str, Channel], summed: Volume
    ) -> Volume:
        """With its share of the sum's scatter, which is too broad to follow a beat."""
        share, own = np.float32(self._problem.peak.gate_times[index]), {}
        if not share:
            return np.zeros_like(summed)
        for number, photopeak in enumerate(self._problem.photopeaks):
            if (name := window_names(number)[0]) in channels:
                scatter = share * channels[name].scatter
                own[name] = replace(
                    channels[name], counts=photopeak.peak.gates[index], scatter=scatter
                )
        return self.whole(attenuation, own, share * summed, _GATE_STEPS).source

    def _filtered(self, source: Volume, em: EmSettings) -> Volume:
        grid = self._problem.grid
        sigma = min(em.post_filter, grid.size)
        along = sigma * grid.pixel / self._problem.camera.row_height
        return ndimage.gaussian_filter(source, (along, sigma, sigma))
