"""What every method ends with, at full resolution: the source, each gate's, and a heart's pair."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Projections, Volume
from spectjoint.compiled import meanwhile
from spectjoint.methods.scan.model import Model
from spectjoint.methods.scan.model.body import Unscattered
from spectjoint.methods.scan.model.septa import given_halo
from spectjoint.methods.scan.osem import ordered_subsets
from spectjoint.methods.scan.problem import window_names
from spectjoint.methods.scan.rounds import history_row, misfit_per_ray
from spectjoint.methods.scan.scan import Scan
from spectjoint.methods.scan.source import Channel, Line, SourceFit
from spectjoint.methods.scan.state import State
from spectjoint.methods.settings import PAIR_FILTER, EmSettings
from spectjoint.optim.multibang import multibang_fraction
from spectjoint.physics.collimator import FWHM_PER_SIGMA
from spectjoint.physics.tissue import without_fitted_tissues

f32 = np.float32


class Fitted(NamedTuple):
    """A source at full resolution, and how it fits the counts."""

    source: Volume
    expected: Array  # in each channel, before any filter, whose blur is no misfit
    nats: list[dict[str, float]]  # the objective's terms: at the end, or after each pass of EM


# From a fit's data, a source to start from and a number of steps.
Method = Callable[[SourceFit, Volume, int], Fitted]


def penalised(scan: Scan) -> Method:
    """Return the source's fit under total variation, which `fast` ends with."""
    strength, tuning = scan.strengths.source * scan.tuning.final_fit.source_tv, scan.tuning

    def method(fit: SourceFit, start: Volume, steps: int) -> Fitted:
        source, nats = fit.penalised(start, strength, scan.survey.volume, steps, tuning)
        return Fitted(fit.smoothed(source, tuning.final_fit.ragged), fit.expected(source), [nats])

    return method


def checkpoints(
    scan: Scan, state: State, attenuation: Callable[[Scan, State], Volume], method: Method
) -> Iterator[State]:
    """Yield the state after each fit that it still lacks."""
    if state.source is None:
        yield (state := _with_source(scan, state, attenuation, method))
    while len(state.gates) < len(scan.problem.peak.gates):
        yield (state := replace(state, gates=(*state.gates, _next_gate(scan, state, method))))
    if scan.settings.wants_pair and not state.pair:
        yield replace(state, pair=_pair(scan, state))


def _with_source(
    scan: Scan, state: State, attenuation: Callable[[Scan, State], Volume], method: Method
) -> State:
    problem, maps = scan.problem, list[Volume]()
    with meanwhile(lambda: maps.append(attenuation(scan, state))):
        channels, expected = channels_of(scan, state)
    (under,), steps = maps, scan.tuning.final_fit.steps
    found = method(_fit(scan, under, channels), scan.coarse_source(state.iterate), steps)
    expected |= zip(channels, found.expected, strict=True)
    plain = without_fitted_tissues(under, problem.admissible) if state.choice else under
    history, fraction = list(state.history), multibang_fraction(plain, problem.admissible)
    for nats in found.nats:
        history.append(history_row(len(history) + 1, problem.grid.size, nats, fraction))
    if state.history:  # so that it can be set beside the rounds'
        history[-1]["misfit_per_ray"] = misfit_per_ray(scan, expected["peak"])
    state = replace(state, attenuation=under, source=found.source)
    return replace(state, expected=expected, history=history)


def _next_gate(scan: Scan, state: State, method: Method) -> Volume:
    """A gate gets its share of the sum's scatter, which is too broad to follow a beat."""
    assert state.attenuation is not None and state.source is not None
    index, own = len(state.gates), {}
    if not (share := f32(scan.problem.peak.gate_times[index])):
        return np.zeros_like(state.source)
    channels, _ = channels_of(scan, state)
    for number, photopeak in enumerate(scan.problem.photopeaks):
        if channel := channels.get(name := window_names(number)[0]):
            counts = photopeak.peak.gates[index]
            own[name] = replace(channel, counts=counts, scatter=share * channel.scatter)
    fit = _fit(scan, state.attenuation, own)
    return method(fit, share * state.source, scan.tuning.final_fit.gate_steps).source


def _pair(scan: Scan, state: State) -> tuple[Volume, ...]:
    """Return a corrected and an uncorrected source by OSEM. Only the first has the scatter."""
    assert state.attenuation is not None
    problem, camera, (channels, _) = scan.problem, scan.problem.camera, channels_of(scan, state)
    plain = {"peak": Channel(problem.peak.counts, np.zeros(camera.shape, f32))}
    sigma = PAIR_FILTER / FWHM_PER_SIGMA / np.array([camera.row_height, *[problem.grid.pixel] * 2])
    models = (state.attenuation, channels), (np.zeros_like(state.attenuation), plain)
    passes = EmSettings().counts(len(problem.peak.counts))
    sources = (ordered_subsets(_fit(scan, *model), *passes)[0] for model in models)
    return tuple(ndimage.gaussian_filter(source, sigma) for source in sources)


def _fit(scan: Scan, attenuation: Volume, channels: dict[str, Channel]) -> SourceFit:
    problem, wanted = scan.problem, list(channels.values())
    region = scan.survey.field_of_view(problem.grid)
    return SourceFit(problem.grid, problem.camera, region, attenuation, wanted, problem.live)


def channels_of(scan: Scan, state: State) -> tuple[dict[str, Channel], dict[str, Projections]]:
    """Return the photopeaks to fit the source to; and what the model expects of each window."""
    problem, iterate = scan.problem, state.iterate
    if iterate is None or not problem.models_scatter:
        background = problem.photopeaks[0].background
        scatter = np.zeros(problem.camera.shape, f32) if background is None else background
        if problem.camera.penetration:
            scatter = scatter + given_halo(scan.level(scan.tuning.schedule.main.across))
        return {"peak": Channel(problem.peak.counts, scatter)}, {}
    maker = scan.maker(iterate.across)

    def by_window(model: Model) -> dict[str, Projections]:
        counts = model.expected(iterate.estimate, scan.views).counts
        return dict(zip(model.windows, map(maker.level.unbinned, counts), strict=True))

    model = maker.at(iterate.estimate, iterate.scatter)
    scatters, channels = by_window(model.without(Unscattered)), {}
    for window in problem.windows:
        if window.is_photopeak and window.is_wanted:
            summed = problem.peak.further_ranges
            bands = [b for b in problem.bands if b.is_photopeak] if summed else [window]
            lines = tuple(
                Line(band.attenuation_ratio, band.strength(iterate.terms)) for band in bands
            )
            channels[window.name] = Channel(window.counts, scatters[window.name], lines)
    return channels, by_window(model)
