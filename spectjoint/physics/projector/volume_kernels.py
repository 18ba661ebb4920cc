"""Kernels of the 3-D camera model. Nothing checks bounds: `volume.py` makes their arguments.

A packed volume is (chunks, size, size, LANES): each vector holds neighbouring slices, whose rays
are parallel and are walked together. A plane is (bins, chunks × LANES), flattened.
"""

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import inline, long_kernel
from spectjoint.lanes import LANES, Lanes, fill, if_below, load, store

f32 = np.float32
# A ray's first sample, in pixels; its step; and the range of depths that it has in the volume.
RAY = np.dtype(
    [(name, f32) for name in ("row", "column", "down", "right")]
    + [(name, np.int32) for name in ("first", "stop")]
)
_MOST_VARIANCE = 1 / 3  # of one three-point blur, which then has a Gaussian's kurtosis


@inline
def _place(ray: Array, depth: int, size: int, chunk: int) -> tuple[int, float, float]:
    """The flat index of the voxel above and left of a sample, and the sample's offset from it."""
    row, column = ray["row"] + f32(depth) * ray["down"], ray["column"] + f32(depth) * ray["right"]
    i, j = min(int(row), size - 2), min(int(column), size - 2)
    return ((chunk * size + i) * size + j) * LANES, row - f32(i), column - f32(j)


@inline
def _sample(volume: Array, at: int, line: int, down: float, right: float) -> Lanes:
    upper, lower = load(volume, at), load(volume, at + line)
    upper += (load(volume, at + LANES) - upper) * right
    lower += (load(volume, at + line + LANES) - lower) * right
    return upper + (lower - upper) * down


@inline
def _deposit(volume: Array, at: int, line: int, down: float, right: float, value: Lanes) -> None:
    """The adjoint of `_sample`."""
    lower = value * down
    for start, part in ((at, value - lower), (at + line, lower)):
        beside = part * right
        store(volume, start, load(volume, start) + part - beside)
        store(volume, start + LANES, load(volume, start + LANES) + beside)


@inline
def _transmission(z: Lanes) -> Lanes:
    """e^(−z), by a series for e^z, so that it stays positive and falling for any z ≥ 0."""
    return 1 / (1 + z * (1 + z * (0.5 + z * (1 / 6 + z * (1 / 24)))))


@long_kernel
def cast(
    attenuation: Array, emission: Array, rays: Array, half_step: float, slab: int, planes: Array
) -> None:
    """Add the light that reaches the detector from each run of `slab` depths to its plane."""
    chunks, size = emission.shape[:2]
    line = size * LANES
    for chunk in range(chunks):
        for number in range(len(rays)):
            ray, seen, place = rays[number], fill(1), (number * chunks + chunk) * LANES
            for plane in range(ray["first"] // slab, (ray["stop"] + slab - 1) // slab):
                light, near = fill(0), plane * slab
                for depth in range(max(near, ray["first"]), min(near + slab, ray["stop"])):
                    at, down, right = _place(ray, depth, size, chunk)
                    half = _transmission(_sample(attenuation, at, line, down, right) * half_step)
                    light += _sample(emission, at, line, down, right) * half * seen
                    seen *= half * half
                store(planes, plane * planes.shape[1] + place, light)


@long_kernel
def cast_back(
    attenuation: Array,
    emission: Array,
    rays: Array,
    half_step: float,
    slab: int,
    planes: Array,
    by_emission: Array,
    by_attenuation: Array,
    lights: Array,
) -> None:
    """Add the gradients of ⟨planes, cast(…)⟩. An empty `by_attenuation` is left out."""
    chunks, size = emission.shape[:2]
    line, both = size * LANES, len(by_attenuation) > 0
    for chunk in range(chunks):
        for number in range(len(rays)):
            ray, seen, place = rays[number], fill(1), (number * chunks + chunk) * LANES
            for plane in range(ray["first"] // slab, (ray["stop"] + slab - 1) // slab):
                weight, near = load(planes, plane * planes.shape[1] + place), plane * slab
                for depth in range(max(near, ray["first"]), min(near + slab, ray["stop"])):
                    at, down, right = _place(ray, depth, size, chunk)
                    half = _transmission(_sample(attenuation, at, line, down, right) * half_step)
                    worth = weight * half * seen
                    seen *= half * half
                    _deposit(by_emission, at, line, down, right, worth)
                    if both:
                        light = worth * _sample(emission, at, line, down, right)
                        store(lights, depth * LANES, light * -half_step)
            beyond = fill(0)
            for depth in range(ray["stop"] - 1, ray["first"] - 1 if both else ray["stop"], -1):
                at, down, right = _place(ray, depth, size, chunk)
                own = load(lights, depth * LANES)
                _deposit(by_attenuation, at, line, down, right, beyond + own)
                beyond += own + own


@long_kernel
def synthesise(field: Array, harmonics: Array, scatter: Array) -> None:
    """Sum a Fourier series, (terms, places, LANES), for each view. Light is never negative."""
    terms, places = field.shape[:2]
    for view in range(len(harmonics)):
        for place in range(places):
            total = fill(0)
            for term in range(terms):
                total += load(field, (term * places + place) * LANES) * harmonics[view, term]
            store(scatter, (view * places + place) * LANES, if_below(total, 0, 0, total))


@long_kernel
def emit(source: Array, density: Array, scatter: Array, places: Array, out: Array) -> None:
    """source + density · scatter, at the flat indices `places`."""
    for number in range(len(places)):
        at = places[number]
        store(out, at, load(source, at) + load(density, at) * load(scatter, number * LANES))


@long_kernel
def emit_back(
    by_emission: Array, scatter: Array, places: Array, by_source: Array, by_density: Array
) -> None:
    """Add the gradients through `emit`, and clear `by_emission` for the next view."""
    for number in range(len(places)):
        at = places[number]
        slope = load(by_emission, at)
        store(by_source, at, load(by_source, at) + slope)
        store(by_density, at, load(by_density, at) + slope * load(scatter, number * LANES))
        store(by_emission, at, fill(0))


@long_kernel
def diffuse(plane: Array, variances: Array, links: Array, flux: Array) -> None:
    """Blur in place along the bins and the rows, by variances in pixels². It is self-adjoint.

    `links` is 1 where a row has a next one. No light crosses the detector's edge, as if what is
    beyond it mirrored what is inside.
    """
    for axis in range(2):
        stride = len(flux) - len(plane) if axis == 0 else 1
        passes = int(np.ceil(variances[axis] / _MOST_VARIANCE))
        flux[:stride].fill(0)
        for _ in range(passes):
            rate, last = f32(variances[axis] / passes / 2), len(plane) - stride
            here, ahead, leaving = plane[:last], plane[stride:], flux[stride:]
            for i in range(last):
                leaving[i] = rate * (here[i] - ahead[i]) * (links[i] if axis else f32(1))
            leaving[last:].fill(0)
            for i in range(len(plane)):
                plane[i] += flux[i] - leaving[i]


@long_kernel
def project(
    scene: tuple[Array, Array, Array, Array, float],
    paths: tuple[Array, Array, Array, Array, int],
    views: Array,
    work: tuple[Array, Array, Array],
    out: Array,
) -> None:
    """Each plane is blurred by its own variance and then by all the nearer ones'."""
    attenuation, source, density, scatter, half_step = scene
    rays, variances, links, places, slab = paths
    planes, flux, emission = work
    for index, view in enumerate(views):
        if len(scatter):
            emit(source, density, scatter[view], places, emission)
        planes.fill(0)
        cast(attenuation, emission if len(scatter) else source, rays[view], half_step, slab, planes)
        for number in range(len(planes) - 1, -1, -1):
            plane, nearer = planes[number], planes[number - 1] if number else out[index]
            diffuse(plane, variances[view, number], links, flux)
            for i in range(len(plane)):
                nearer[i] += plane[i]


@long_kernel
def project_back(
    scene: tuple[Array, Array, Array, Array, float],
    paths: tuple[Array, Array, Array, Array, int],
    views: Array,
    work: tuple[Array, Array, Array, Array, Array],
    weights: Array,
    sums: tuple[Array, Array, Array],
) -> None:
    """Add the gradients of ⟨weights, project(…)⟩ by source, attenuation and density."""
    attenuation, source, density, scatter, half_step = scene
    rays, variances, links, places, slab = paths
    planes, flux, emission, by_emission, lights = work
    by_source, by_attenuation, by_density = sums
    light, by_light = (emission, by_emission) if len(scatter) else (source, by_source)
    for index, view in enumerate(views):
        for number in range(len(planes)):
            plane, nearer = planes[number], planes[number - 1] if number else weights[index]
            for i in range(len(plane)):
                plane[i] = nearer[i]
            diffuse(plane, variances[view, number], links, flux)
        if len(scatter):
            emit(source, density, scatter[view], places, emission)
        ray = rays[view]
        cast_back(
            attenuation, light, ray, half_step, slab, planes, by_light, by_attenuation, lights
        )
        if len(scatter):
            emit_back(by_emission, scatter[view], places, by_source, by_density)
