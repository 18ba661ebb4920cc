"""The parts of the model that lie in the body, and the camera that images them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spectjoint.arrays import Array, Projections
from spectjoint.compiled import thread_map
from spectjoint.methods.scan.level import Level
from spectjoint.methods.scan.model.chain import Backward, Gradients, Light, SceneGradients, total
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
    """The body as each window's photons find it on their way out. As yet it is dark."""

    def __init__(self, projector: VolumeProjector, windows: Sequence[FittedWindow]) -> None:
        self._projector, self._windows = projector, windows
        self._dark = projector.pack(np.zeros(projector.shape, f32))

    def forward(self, light: Light) -> Backward:
        attenuation = self._projector.pack(light.attenuation)
        for window in self._windows:
            medium = self._projector.medium(attenuation, window.hardness)
            light.scenes[window.name] = Scene(medium, self._dark)

        def backward(by: Gradients) -> None:
            packed = total([by.scenes[window.name].attenuation for window in self._windows])
            by.attenuation.append(self._projector.unpack(packed))

        return backward


class Unscattered:
    """The source's own photons, which the photopeaks count."""

    def __init__(self, projector: VolumeProjector, windows: Sequence[FittedWindow]) -> None:
        self._projector = projector
        self._peaks = [window.name for window in windows if window.is_photopeak]

    def forward(self, light: Light) -> Backward:
        source = self._projector.pack(light.estimate.source)
        for peak in self._peaks:
            light.scenes[peak] = light.scenes[peak]._replace(source=source)

        def backward(by: Gradients) -> None:
            packed = total([by.scenes[peak].source for peak in self._peaks])
            by.source.append(self._projector.unpack(packed))

        return backward


class Scatter:
    """Photons that scatter in the body: ρ·L·g, from a Monte Carlo run at the estimate `at`.

    A photopeak and its lower window also count the scatter of every higher photopeak's line.
    `responses` holds the camera's energy response for each photopeak.
    """

    def __init__(
        self, level: Level, at: Estimate, responses: dict[str, Response], photons: int, seed: int
    ) -> None:
        self._projector, self._voxel, problem = level.projector, level.grid.pixel, level.problem
        self._by_view: dict[str, Array] = {}
        self._hardness: dict[str, float] = {}
        peaks = [window for window in problem.bands if window.is_photopeak]
        for peak in peaks:
            windows = [window for window in problem.bands if window.photopeak == peak.name]
            response = responses.get(peak.name, Response())
            lines = [peak, *(higher for higher in peaks if higher.line > peak.line)]
            fields = [_fields(level, at, line, windows, response, photons, seed) for line in lines]
            for window, *by_line in zip(windows, *fields, strict=True):
                self._by_view[window.name] = self._projector.scatter_by_view(total(by_line))
                self._hardness[window.name] = peak.hardness
                if window.limits and not window.is_photopeak:
                    self._hardness[window.name] *= response.hardness(window.limits, peak.line)
        illumination, _ = illuminate(at.density * f32(problem.soft_tissue), at.source, self._voxel)
        self._dimmest = f32(_DIMMEST * illumination.max() + 1e-20)
        self._per_illumination = 1 / (illumination + self._dimmest)

    def forward(self, light: Light) -> Backward:
        density = light.estimate.density
        illumination, through = illuminate(light.attenuation, light.estimate.source, self._voxel)
        change = (illumination + self._dimmest) * self._per_illumination
        lit = self._projector.pack(density * change)
        for window, scatter in self._by_view.items():
            scene = light.scenes[window]
            medium = self._projector.medium(scene.medium.attenuation, self._hardness[window])
            light.scenes[window] = Scene(medium, scene.source, lit, scatter)

        def backward(by: Gradients) -> None:
            packed = total([by.scenes[window].density for window in self._by_view])
            by_lit = self._projector.unpack(packed)
            by_attenuation, by_source = through(by_lit * density * self._per_illumination)
            by.attenuation.append(by_attenuation)
            by.source.append(by_source)
            by.density.append(by_lit * change)

        return backward


def _fields(
    level: Level,
    at: Estimate,
    emitter: FittedWindow,
    windows: list[FittedWindow],
    response: Response,
    photons: int,
    seed: int,
) -> list[Array]:
    """What the line of the photopeak `emitter` scatters into a photopeak and its lower window."""
    assert emitter.limits is not None
    limits = tuple(window.limits for window in windows if window.limits)
    harmonics = tuple(_PEAK_HARMONICS if w.is_photopeak else _LOWER_HARMONICS for w in windows)
    as_water = level.problem.soft_tissue * emitter.hardness / float(water.attenuation(emitter.line))
    tally = Tally(emitter.line, limits, harmonics, response)
    voxel = level.camera.row_height, level.grid.pixel
    fields = scatter_fields(at.density * as_water, at.source, voxel, tally, photons, seed, BEYOND)
    # The source is in unscattered counts, and these windows will be scaled by their own strength.
    strength = emitter.strength(at.terms) / windows[0].strength(at.terms)
    unit = f32(strength * as_water / response.acceptance(emitter.limits, emitter.line))
    return [field * unit for field in fields]


@dataclass(frozen=True)
class Projection:
    """Attenuation on the way out, and the collimator's blur."""

    projector: VolumeProjector
    fixed_map: bool  # the gradient by the density is then not whole

    def forward(self, light: Light) -> Backward:
        windows = list(light.scenes)

        def project(window: str) -> Projections:
            return self.projector.project_group(light.scenes[window], light.views)

        light.imaged |= zip(windows, thread_map(project, windows), strict=True)

        def backward(by: Gradients) -> None:
            def gradients(window: str) -> SceneGradients:
                scene, weights = light.scenes[window], by.imaged[window]
                found = self.projector.gradients(scene, weights, light.views, self.fixed_map)
                return SceneGradients(*found)

            by.scenes |= zip(windows, thread_map(gradients, windows), strict=True)

        return backward
