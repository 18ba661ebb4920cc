"""The parts of the model that lie in the body, and the camera that images them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array, Projections
from spectjoint.compiled import thread_map
from spectjoint.methods.scan.level import Level
from spectjoint.methods.scan.model.chain import Backward, Gradients, Photons, SceneGradients, total
from spectjoint.methods.scan.problem import FittedWindow
from spectjoint.methods.scan.state import Estimate
from spectjoint.physics.projector.volume import Scene, VolumeProjector
from spectjoint.physics.scatter import water
from spectjoint.physics.scatter.illumination import illuminate
from spectjoint.physics.scatter.response import Response
from spectjoint.physics.scatter.transport import Tally, scatter_fields

f32 = np.float32
# Terms of the Fourier series in the view's angle. Small-angle scatter needs more.
_PEAK_HARMONICS, _LOWER_HARMONICS = 9, 7
BEYOND = 5.0  # cm for which the end slices are taken to go on
_DIMMEST = 1e-4  # of the brightest illumination


class Attenuation:
    """Attenuates each window's photons on their way out.

    Later parts add the photons.
    """

    def __init__(self, projector: VolumeProjector, windows: Sequence[FittedWindow]) -> None:
        self._projector, self._windows = projector, windows
        self._dark = projector.pack(np.zeros(projector.shape, f32))

    def forward(self, photons: Photons) -> Backward:
        attenuation = self._projector.pack(photons.attenuation)
        for window in self._windows:
            medium = self._projector.medium(attenuation, window.attenuation_ratio)
            photons.scenes[window.name] = Scene(medium, self._dark)

        def backward(by: Gradients) -> None:
            packed = total([by.scenes[window.name].attenuation for window in self._windows])
            by.attenuation.append(self._projector.unpack(packed))

        return backward


class Unscattered:
    """Adds the source's own photons, which the photopeaks count."""

    def __init__(self, projector: VolumeProjector, windows: Sequence[FittedWindow]) -> None:
        self._projector = projector
        self._peaks = [window.name for window in windows if window.is_photopeak]

    def forward(self, photons: Photons) -> Backward:
        source = self._projector.pack(photons.estimate.source)
        for peak in self._peaks:
            photons.scenes[peak] = photons.scenes[peak]._replace(source=source)

        def backward(by: Gradients) -> None:
            packed = total([by.scenes[peak].source for peak in self._peaks])
            by.source.append(self._projector.unpack(packed))

        return backward


class Scatter:
    """The part that adds the scatter in the body, ρ·L·g, with g from `simulated_scatter`."""

    def __init__(self, level: Level, at: Estimate, fields: dict[str, Array]) -> None:
        self._projector, self._voxel = level.projector, level.grid.pixel
        self._by_view = {name: level.projector.scatter_by_view(own) for name, own in fields.items()}
        _, self._dimmest = _illumination(level, at)
        self._attenuation_ratio = {}
        for window in level.problem.bands:
            ratio = window.attenuation_ratio
            if window.limits and not window.is_photopeak:
                ratio *= Response().attenuation_ratio(window.limits, window.line)
            self._attenuation_ratio[window.name] = ratio

    def forward(self, photons: Photons) -> Backward:
        density = photons.estimate.density
        illumination, through = illuminate(
            photons.attenuation, photons.estimate.source, self._voxel
        )
        lit = illumination + self._dimmest
        emitted = self._projector.pack(density * lit)
        for window, scatter in self._by_view.items():
            scene = photons.scenes[window]
            medium = self._projector.medium(
                scene.medium.attenuation, self._attenuation_ratio[window]
            )
            photons.scenes[window] = Scene(medium, scene.source, emitted, scatter)

        def backward(by: Gradients) -> None:
            packed = total([by.scenes[window].density for window in self._by_view])
            by_emitted = self._projector.unpack(packed)
            by_attenuation, by_source = through(by_emitted * density)
            by.attenuation.append(by_attenuation)
            by.source.append(by_source)
            by.density.append(by_emitted * lit)

        return backward


def _illumination(level: Level, at: Estimate) -> tuple[Array, np.float32]:
    """Return each voxel's illumination, and the least that is added to it."""
    attenuation = at.density * f32(level.problem.soft_tissue)
    illumination, _ = illuminate(attenuation, at.source, level.grid.pixel)
    return illumination, f32(_DIMMEST * illumination.max() + 1e-20)


def simulated_scatter(
    level: Level, at: Estimate, responses: dict[str, Response], photons: int, seed: int
) -> dict[str, Array]:
    """Run the Monte Carlo, and return each window's scatter per unit of density and illumination.

    A photopeak and its lower window also count the scatter of every higher photopeak's line.
    `responses` holds the camera's energy response for each photopeak.
    """
    bands, (illumination, dimmest), scatter = level.problem.bands, _illumination(level, at), {}
    peaks = [window for window in bands if window.is_photopeak]
    for peak in peaks:
        windows = [window for window in bands if window.photopeak == peak.name]
        response = responses.get(peak.name, Response())
        lines = [peak, *(higher for higher in peaks if higher.line > peak.line)]
        fields = [_fields(level, at, line, windows, response, photons, seed) for line in lines]
        for window, *by_line in zip(windows, *fields, strict=True):
            scatter[window.name] = total(by_line) / (illumination + dimmest)
    return scatter


def _fields(
    level: Level,
    at: Estimate,
    emitter: FittedWindow,
    windows: list[FittedWindow],
    response: Response,
    photons: int,
    seed: int,
) -> list[Array]:
    """Return what `emitter`'s line scatters into a photopeak and its lower window."""
    assert emitter.limits is not None
    limits = tuple(window.limits for window in windows if window.limits)
    harmonics = tuple(_PEAK_HARMONICS if w.is_photopeak else _LOWER_HARMONICS for w in windows)
    as_water = (
        level.problem.soft_tissue
        * emitter.attenuation_ratio
        / float(water.attenuation(emitter.line))
    )
    tally = Tally(emitter.line, limits, harmonics, response)
    voxel = level.camera.row_height, level.grid.pixel
    fields = scatter_fields(at.density * as_water, at.source, voxel, tally, photons, seed, BEYOND)
    # The source is in unscattered counts, and these windows will be scaled by their own strength.
    strength = emitter.strength(at.terms) / windows[0].strength(at.terms)
    unit = f32(strength * as_water / response.acceptance(emitter.limits, emitter.line))
    return [field * unit for field in fields]


@dataclass(frozen=True)
class Projection:
    """Projects each scene, with attenuation and the collimator's blur."""

    projector: VolumeProjector
    fixed_map: bool  # the gradient by the density is then not whole

    def forward(self, photons: Photons) -> Backward:
        windows = list(photons.scenes)

        def project(window: str) -> Projections:
            return self.projector.project_group(photons.scenes[window], photons.views)

        photons.imaged |= zip(windows, thread_map(project, windows), strict=True)

        def backward(by: Gradients) -> None:
            def gradients(window: str) -> SceneGradients:
                scene, weights = photons.scenes[window], by.imaged[window]
                found = self.projector.gradients(scene, weights, photons.views, self.fixed_map)
                return SceneGradients(*found)

            by.scenes |= zip(windows, thread_map(gradients, windows), strict=True)

        return backward
