"""Kernels of the 3-D camera model. Nothing checks bounds: `volume.py` makes their arguments.

A packed volume is (chunks, size, size, LANES): each vector holds neighbouring slices, whose rays
are parallel and are walked together. A plane is (bins, chunks × LANES), flattened.
"""

import numpy as np

from spectjoint.arrays import Array
from spectjoint.compiled import inline, kernel, long_kernel
from spectjoint.lanes import LANES, Lanes, fill, if_below, load, load_short, store, store_short

f32, u64 = np.float32, np.uint64  # an unsigned index needs no test for wrapping around
# A point on a ray: the flat index of the voxel above and left of it, that of its place in the
# planes, and the bilinear weights of the four voxels around it.
SAMPLE = np.dtype(
    [(name, np.int32) for name in ("voxel", "place")]
    + [(name, f32) for name in ("own", "beside", "below", "across")]
)
_MOST_VARIANCE = 1 / 3  # of one three-point blur, which then has a Gaussian's kurtosis


@kernel
def pack(volume: Array, packed: Array) -> None:
    """Pack a volume a row at a time, which stays in the cache. numpy's transposition is slower."""
    for row in range(volume.shape[1]):
        for k in range(len(volume)):
            line, lane = volume[k, row], packed[k // LANES, row, :, k % LANES]
            for column in range(len(line)):
                lane[column] = line[column]


@kernel
def unpack(packed: Array, volume: Array) -> None:
    """Copy a volume out of the layout in which LANES slices lie side by side."""
    for row in range(volume.shape[1]):
        for k in range(len(volume)):
            line, lane = volume[k, row], packed[k // LANES, row, :, k % LANES]
            for column in range(len(line)):
                line[column] = lane[column]


@inline
def _value(volume: Array, at: int, line: int, sample: Array) -> Lanes:
    total = load(volume, at) * sample["own"] + load(volume, at + LANES) * sample["beside"]
    total += load(volume, at + line) * sample["below"]
    return total + load(volume, at + line + LANES) * sample["across"]


@inline
def _add(values: Array, at: int, added: Lanes) -> None:
    store(values, at, load(values, at) + added)


@inline
def _deposit(volume: Array, at: int, line: int, sample: Array, value: Lanes) -> None:
    """Apply the adjoint of `_value`."""
    own, beside, below, across = sample["own"], sample["beside"], sample["below"], sample["across"]
    _add(volume, at, value * own)
    _add(volume, at + LANES, value * beside)
    _add(volume, at + line, value * below)
    _add(volume, at + line + LANES, value * across)


@long_kernel
def cast(halves: Array, emission: Array, samples: Array, ends: Array, planes: Array) -> None:
    """Add the photons that reach the detector from each sample to its plane.

    `halves` is the transmission across half a step. A ray's samples lie between two of `ends`.
    """
    chunks, size = emission.shape[:2]
    line = size * LANES
    for chunk in range(chunks):
        for ray in range(len(ends) - 1):
            seen = fill(1)
            for number in range(u64(ends[ray]), u64(ends[ray + 1])):
                sample = samples[number]
                at = chunk * size * line + sample["voxel"]
                half = _value(halves, at, line, sample)
                photons = _value(emission, at, line, sample) * half
                _add(planes, sample["place"] + chunk * LANES, photons * seen)
                seen *= half * half


@long_kernel
def cast_back(
    halves: Array, samples: Array, ends: Array, planes: Array, by_emission: Array
) -> None:
    """Add the gradient of ⟨planes, cast(…)⟩ by the emission."""
    chunks, size = halves.shape[:2]
    line = size * LANES
    for chunk in range(chunks):
        for ray in range(len(ends) - 1):
            seen = fill(1)
            for number in range(u64(ends[ray]), u64(ends[ray + 1])):
                sample = samples[number]
                at = chunk * size * line + sample["voxel"]
                half = _value(halves, at, line, sample)
                weight = load(planes, sample["place"] + chunk * LANES)
                _deposit(by_emission, at, line, sample, weight * half * seen)
                seen *= half * half


@long_kernel
def cast_back_both(
    halves: Array,
    emission: Array,
    samples: Array,
    ends: Array,
    planes: Array,
    by_emission: Array,
    by_halves: Array,
    notes: Array,
) -> None:
    """Add the gradients of ⟨planes, cast(…)⟩. `notes` has room for two vectors at each depth."""
    chunks, size = emission.shape[:2]
    line = size * LANES
    for chunk in range(chunks):
        for ray in range(len(ends) - 1):
            first, count, seen = ends[ray], ends[ray + 1] - ends[ray], fill(1)
            for depth in range(count):
                sample = samples[u64(first + depth)]
                at = chunk * size * line + sample["voxel"]
                half = _value(halves, at, line, sample)
                weight = load(planes, sample["place"] + chunk * LANES)
                store(notes, 2 * depth * LANES, half)
                store(notes, (2 * depth + 1) * LANES, seen)
                _deposit(by_emission, at, line, sample, weight * half * seen)
                seen *= half * half
            beyond = fill(0)  # the weighted photons that enter a step from behind
            for depth in range(count - 1, -1, -1):
                sample = samples[u64(first + depth)]
                at = chunk * size * line + sample["voxel"]
                half, seen = load(notes, 2 * depth * LANES), load(notes, (2 * depth + 1) * LANES)
                weight = load(planes, sample["place"] + chunk * LANES)
                passed = beyond * half
                middle = weight * _value(emission, at, line, sample) + passed
                _deposit(by_halves, at, line, sample, (middle + passed) * seen)
                beyond = middle * half


@long_kernel
def escape(attenuation: Array, half_step: float, samples: Array, ends: Array, sums: Array) -> None:
    """Add the share of each voxel's photons that leaves the map, for one view."""
    chunks, size = attenuation.shape[:2]
    line = size * LANES
    for chunk in range(chunks):
        for ray in range(len(ends) - 1):
            seen = fill(1)
            for sample in samples[ends[ray] : ends[ray + 1]]:
                at = chunk * size * line + sample["voxel"]
                z = _value(attenuation, at, line, sample) * half_step
                half = 1 / (1 + z * (1 + z * (0.5 + z * (1 / 6 + z * (1 / 24)))))  # e^(−z)
                _deposit(sums, at, line, sample, half * seen)
                seen *= half * half


@long_kernel
def synthesise(field: Array, harmonics: Array, scatter: Array) -> None:
    """Sum a Fourier series, (terms, places, LANES), for each view. The sum is never negative.

    It is kept in 16 bits, since reading it from memory takes longer than the rest of `emit`.
    """
    terms, places = field.shape[:2]
    for place in range(places):
        for view in range(len(harmonics)):
            total = fill(0)
            for term in range(terms):
                total += load(field, (term * places + place) * LANES) * harmonics[view, term]
            store_short(scatter, (view * places + place) * LANES, if_below(total, 0, 0, total))


@long_kernel
def emit(source: Array, density: Array, scatter: Array, places: Array, out: Array) -> None:
    """Write source + density · scatter at the flat indices `places`."""
    for number in range(len(places)):
        at = places[number]
        store(out, at, load(source, at) + load(density, at) * load_short(scatter, number * LANES))


@long_kernel
def emit_back(
    by_emission: Array, scatter: Array, places: Array, by_source: Array, by_density: Array
) -> None:
    """Add the gradients through `emit`, and clear `by_emission` for the next view."""
    for number in range(len(places)):
        at = places[number]
        slope = load(by_emission, at)
        _add(by_source, at, slope)
        _add(by_density, at, slope * load_short(scatter, number * LANES))
        store(by_emission, at, fill(0))


@long_kernel
def diffuse(plane: Array, variances: Array, links: Array, flux: Array) -> None:
    """Blur in place along the bins and the rows, by variances in pixels². It is self-adjoint.

    `links` is 1 where a row has a next one. No photon crosses the detector's edge, as if what is
    beyond it mirrored what is inside. The plane is read one element beyond its end.
    """
    height, (across, along) = len(flux) - len(plane), variances
    passes = int(np.ceil(across / _MOST_VARIANCE))
    for _ in range(passes):
        rate = f32(across / passes / 2)
        for first in range(0, height, LANES):
            here, entering, last = load(plane, first), fill(0), first + len(plane) - height
            for at in range(first, last, height):
                ahead = load(plane, at + height)
                leaving = (here - ahead) * rate
                store(plane, at, here + entering - leaving)
                here, entering = ahead, leaving
            store(plane, last, here + entering)
    passes = int(np.ceil(along / _MOST_VARIANCE))
    for _ in range(passes):
        rate = f32(along / passes / 2)
        for at in range(0, len(plane), LANES):
            leaving = (load(plane, at) - load(plane, at + 1)) * rate
            store(flux, at + LANES, if_below(load(links, at), 1, 0, leaving))
        for at in range(0, len(plane), LANES):
            _add(plane, at, load(flux, at + LANES - 1) - load(flux, at + LANES))


@long_kernel
def project(
    scene: tuple[Array, Array, Array, Array],
    paths: tuple[Array, Array, Array, Array, Array],
    views: Array,
    work: tuple[Array, Array, Array],
    out: Array,
) -> None:
    """Each plane is blurred by its own variance and then by all the nearer ones'.

    The planes must be zero, and are left so.
    """
    halves, source, density, scatter = scene
    samples, ends, variances, links, places = paths
    planes, flux, emission = work
    for index, view in enumerate(views):
        if len(scatter):
            emit(source, density, scatter[view], places, emission)
        cast(halves, emission if len(scatter) else source, samples, ends[view], planes)
        for number in range(len(planes) - 1, -1, -1):
            plane, nearer = planes[number], planes[number - 1] if number else out[index]
            diffuse(plane, variances[view, number], links, flux)
            for at in range(0, len(plane), LANES):
                _add(nearer, at, load(plane, at))
                store(plane, at, fill(0))


@long_kernel
def project_back(
    scene: tuple[Array, Array, Array, Array],
    paths: tuple[Array, Array, Array, Array, Array],
    views: Array,
    work: tuple[Array, Array, Array, Array, Array],
    weights: Array,
    sums: tuple[Array, Array, Array],
) -> None:
    """Add the gradients of ⟨weights, project(…)⟩ by source, `halves` and density.

    That by `halves` is left out where it is empty, and that by the density without scatter.
    """
    halves, source, density, scatter = scene
    samples, ends, variances, links, places = paths
    planes, flux, emission, by_emission, notes = work
    by_source, by_halves, by_density = sums
    photons, by_photons = (emission, by_emission) if len(scatter) else (source, by_source)
    for index, view in enumerate(views):
        for number in range(len(planes)):
            plane, nearer = planes[number], planes[number - 1] if number else weights[index]
            for at in range(0, len(plane), LANES):
                store(plane, at, load(nearer, at))
            diffuse(plane, variances[view, number], links, flux)
        if len(by_halves):
            if len(scatter):
                emit(source, density, scatter[view], places, emission)
            cast_back_both(
                halves, photons, samples, ends[view], planes, by_photons, by_halves, notes
            )
        else:
            cast_back(halves, samples, ends[view], planes, by_photons)
        if len(scatter):
            emit_back(by_emission, scatter[view], places, by_source, by_density)
