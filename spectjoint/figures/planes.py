"""Figures of a scan: three planes through its activity, in true proportions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.figures.drawing import Curve, Panel, Picture, Plot, draw
from spectjoint.figures.panels import history_plot, signed
from spectjoint.methods.result import HistoryRow
from spectjoint.metrics import Metrics, by_name
from spectjoint.physics.geometry import Geometry

# The patient's sides at a plane's left, right, top and bottom.
_SIDES = {"Transverse": "RLAP", "Coronal": "RLHF", "Sagittal": "APHF"}
_STYLES = {"attenuation": ("1 / cm", "bone"), "source": ("counts / cm", "inferno")}


def suits(geometry: Geometry) -> bool:
    return geometry.convention is not None and geometry.count > 1


class Planes:
    """Through the source's centre of mass, and cropped to what the volumes hold."""

    def __init__(self, affine: Array, source: Array, attenuation: Array) -> None:
        self._order = -1 if affine[2, 0] > 0 else 1  # the head goes at the top
        self._pixel, self._thickness = affine[0, 2] / 10, abs(affine[2, 0]) / 10
        # Weighted towards the faint, or a hot liver would draw every plane to itself.
        mass = np.sqrt(np.maximum(source, 0))[:: self._order] + 1e-20
        others = ((1, 2), (0, 2), (0, 1))
        self._centre = [
            round(np.average(np.arange(n), weights=mass.sum(axis=o, dtype=float)))
            for n, o in zip(mass.shape, others, strict=True)
        ]
        held = ((attenuation > 0.1 * attenuation.max()) | (source > 0.02 * source.max())).any(
            axis=0
        )
        used = np.flatnonzero(held.any(axis=0) | held.any(axis=1))
        edge = max(min(used[0], len(held) - 1 - used[-1]) - 3, 0) if len(used) else 0
        self._kept = slice(edge, len(held) - edge)

    def picture(self, volume: Array, plane: str, role: str, title: str, top: float) -> Picture:
        """The plane `Maximum` is the coronal maximum-intensity projection."""
        (k, i, j), kept, volume = self._centre, self._kept, volume[:: self._order]
        cuts = {
            "Transverse": volume[k, kept, kept],
            "Coronal": volume[:, i, kept],
            "Sagittal": volume[:, kept, j],
        }
        values = cuts[plane] if plane in cuts else volume.max(axis=1)[:, kept]
        wide = values.shape[1] * self._pixel / 2
        high = wide if plane == "Transverse" else len(values) * self._thickness / 2
        unit, colours = _STYLES[role]
        return Picture(
            values,
            title,
            unit,
            colours,
            (0, top),
            extent=(-wide, wide, -high, high),
            axis_labels=("cm", "cm"),
            sides=_SIDES.get(plane, _SIDES["Coronal"]),
        )

    def each(self, volume: Array, role: str, title: str, top: float) -> list[Picture]:
        return [self.picture(volume, p, role, f"{title}, {p.lower()}", top) for p in _SIDES]

    def brightest(self, source: Array) -> float:
        return max(float(p.values.max()) for p in self.each(source, "source", "", 1))


def summary(
    heading: str,
    geometry: Geometry,
    affine: Array,
    volumes: dict[str, Array],
    windows: Sequence[tuple[str, Array, Array]],
    history: list[HistoryRow],
    values: Array,
    shifts: list[list[float]] | None,
) -> bytes:
    """`windows` holds each one's name, and its measured and modelled (views, rows, bins)."""
    a, f = volumes["attenuation"], volumes["source"]
    planes = Planes(affine, f, a)
    maps = planes.each(a, "attenuation", "Attenuation", max(values[-1], a.max()))
    sources = planes.each(f, "source", "Source", planes.brightest(f))
    fused = [
        replace(
            source,
            title=source.title.replace("Source", "Source over map"),
            under=under.values / max(a.max(), 1e-30),
        )
        for source, under in zip(sources, maps, strict=True)
    ]
    last: Panel = None
    if "uncertainty" in volumes:
        last = planes.picture(
            volumes["uncertainty"], "Coronal", "source", "Uncertainty, coronal", 1
        )
        last = replace(last, unit="share of runs with another label")
    rows: list[list[Panel]] = [
        [*sources, planes.picture(f, "Maximum", "source", "Maximum-intensity projection", f.max())],
        [*maps, history_plot(history, "objective", "Objective", log=True)],
        [*fused, last or (_movement(shifts) if shifts else None)],
        [view for window in windows for view in _views(geometry, *window)],
    ]
    if shifts and last:
        rows.append([_movement(shifts)])
    return draw(rows, heading)


def _movement(shifts: list[list[float]]) -> Plot:
    sides = zip(("to the left", "to the back", "to the head"), np.transpose(shifts), strict=True)
    curves = [Curve(name, range(len(shifts)), values.tolist()) for name, values in sides]
    return Plot(curves, "The patient's movement", ("step of the camera", "mm"))


def _views(geometry: Geometry, name: str, measured: Array, modelled: Array) -> list[Panel]:
    """The view nearest to the front, as the camera sees it."""
    rays = geometry.acquisition
    view = int(abs((np.array(rays.angles) + 90) % 360 - 180).argmin())
    wide = rays.bins * rays.bin_width / 2
    rows = (
        geometry.rows
        if measured.shape[1] == geometry.rows
        else sum(map(len, geometry.slices or ()))
    )
    high, order = rows * (geometry.row_height or 0) / 2, -1 if geometry.feet_first else 1
    limits = 0, float(max(np.quantile(measured[view], 0.999), modelled[view].max()))
    return [
        Picture(
            counts[view, ::order, ::-1],
            f"{name} at ω = {rays.angles[view]:.0f}°, {kind}",
            "counts",
            limits=limits,
            extent=(-wide, wide, -high, high),
            axis_labels=("cm", "cm"),
        )
        for kind, counts in (("measured", measured), ("modelled", modelled))
    ]


def comparison(
    heading: str,
    affine: Array,
    found: dict[str, Array],
    truth: dict[str, Array],
    names: dict[str, str],
    metrics: Metrics,
) -> bytes:
    """`names` says what each true volume is."""
    planes, rows = (
        Planes(affine, found["source"], truth.get("attenuation", found["attenuation"])),
        [],
    )
    figures = {"attenuation": ("correction_error",), "source": ("ct_source_error", "source_error")}
    for role, true in truth.items():
        top = planes.brightest(true) if role == "source" else float(np.quantile(true, 0.999))
        first, second = (
            planes.each(v, role, f"{role.capitalize()}, {t.lower()}", top)
            for v, t in ((true, names[role]), (found[role], "Recovered"))
        )
        metric = next(name for name in figures[role] if name in metrics)
        title = f"Difference: {metric.replace('_', ' ')} {by_name(metrics)[metric]:.3f}"
        last = [signed(first[1], second[1].values - first[1].values, title), None]
        if role == "source":
            last[1] = planes.picture(
                found[role], "Maximum", role, "Recovered, maximum intensity", found[role].max()
            )
        rows += [[*first, last[0]], [*second, last[1]]]
    if "attenuation" in truth:
        under = planes.each(truth["attenuation"], "attenuation", "", 1)
        sources = planes.each(
            found["source"], "source", "Source over true map", planes.brightest(found["source"])
        )
        scale = max(float(np.quantile(truth["attenuation"], 0.999)), 1e-30)
        rows.append(
            [replace(s, under=u.values / scale) for s, u in zip(sources, under, strict=True)]
        )
    return draw(rows, heading)
