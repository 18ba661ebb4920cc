"""Figures of a scan: three planes through what a reader came to see, in true proportions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.figures.drawing import Curve, Panel, Picture, Plot, draw
from spectjoint.figures.panels import history_plot, signed
from spectjoint.files.report_fields import AnatomyFields
from spectjoint.findings import Finding
from spectjoint.methods.result import HistoryRow
from spectjoint.metrics import Metrics, by_name
from spectjoint.physics.geometry import Geometry

# The patient's sides at a plane's left, right, top and bottom.
_SIDES = {"Transverse": "RLAP", "Coronal": "RLHF", "Sagittal": "APHF"}
_STYLES = {
    "attenuation": ("1 / cm", "bone"),
    "source": ("counts / cm", "inferno"),
    "activity": ("Bq/mL", "inferno"),
}


def suits(geometry: Geometry) -> bool:
    """Tell whether a result is a scanner's volume, which three planes can show."""
    return geometry.convention is not None and geometry.count > 1


def template_caption(anatomy: AnatomyFields | None) -> str:
    """Return the sentence that keeps a reader from taking a template's details for findings."""
    if anatomy is None:
        return ""
    template = "the earlier CT" if anatomy["basis"] == "earlier_ct" else "the built-in adult"
    details = "skull and fat" if anatomy["part"] == "head" else "spine, ribs, fat and ventricle"
    return (
        f"Any {details} in the recovered attenuation map were not measured in this scan: "
        f"they come from a template ({template}), which was bent to fit the counts."
    )


def centre_of(source: Array, affine: Array) -> tuple[int, ...]:
    """Return the voxel through which the planes pass: a heart's, or the hottest part's."""
    from spectjoint.assess.focus import focus  # slow to import

    return focus(source, affine[0, 2] / 10, abs(affine[2, 0]) / 10)


def front_view(geometry: Geometry) -> int:
    """Return the index of the view that is nearest to the patient's front."""
    return int(abs((np.array(geometry.acquisition.angles) + 90) % 360 - 180).argmin())


def view_size(geometry: Geometry, views: Array) -> tuple[float, float]:
    """Return the width and height in cm of views that hold every row, or the chosen slices."""
    rays, rows = geometry.acquisition, geometry.rows
    if views.shape[-2] != rows:
        rows = sum(map(len, geometry.slices or ()))
    return rays.bins * rays.bin_width, rows * (geometry.row_height or geometry.grid.pixel)


class Planes:
    """Three planes through the voxel `centre`, cropped to what the volumes hold."""

    def __init__(
        self, affine: Array, source: Array, attenuation: Array, centre: tuple[int, ...]
    ) -> None:
        self._order = -1 if affine[2, 0] > 0 else 1  # the head goes at the top
        self._pixel, self._thickness = affine[0, 2] / 10, abs(affine[2, 0]) / 10
        self._centre = centre
        held = ((attenuation > 0.1 * attenuation.max()) | (source > 0.02 * source.max())).any(
            axis=0
        )
        used = np.flatnonzero(held.any(axis=0) | held.any(axis=1))
        edge = max(min(used[0], len(held) - 1 - used[-1]) - 3, 0) if len(used) else 0
        self._kept = slice(edge, len(held) - edge)

    def picture(self, volume: Array, plane: str, role: str, title: str, top: float) -> Picture:
        """The plane `Maximum` is the coronal maximum-intensity projection."""
        (k, i, j), kept, upright = self._centre, self._kept, volume[:: self._order]
        cuts = {
            "Transverse": volume[k, kept, kept],
            "Coronal": upright[:, i, kept],
            "Sagittal": upright[:, kept, j],
        }
        values = cuts[plane] if plane in cuts else upright.max(axis=1)[:, kept]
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
            ruler=True,
            sides=_SIDES.get(plane, _SIDES["Coronal"]),
        )

    def each(self, volume: Array, role: str, title: str, top: float) -> list[Picture]:
        return [self.picture(volume, p, role, f"{title}, {p.lower()}", top) for p in _SIDES]

    def brightest(self, source: Array) -> float:
        return max(float(p.values.max()) for p in self.each(source, "source", "", 1))


@dataclass(frozen=True)
class Shown:
    """A scan's result, as its summary and its viewer show it."""

    geometry: Geometry
    affine: Array
    volumes: dict[str, Array]
    centre: tuple[int, ...]
    views: Array  # (the photopeak and any lower window, measured and modelled, views, rows, bins)
    findings: Sequence[Finding]
    caption: str = ""  # on the template that the map comes from


def summary(
    heading: str,
    shown: Shown,
    history: list[HistoryRow],
    values: Array,
    shifts: list[list[float]] | None,
) -> bytes:
    """Draw a scan's summary.png."""
    volumes, geometry = shown.volumes, shown.geometry
    role = "activity" if "activity" in volumes else "source"
    a, f = volumes["attenuation"], volumes[role]
    planes = Planes(shown.affine, f, a, shown.centre)
    maps = planes.each(a, "attenuation", "Attenuation", max(values[-1], a.max()))
    sources = planes.each(f, role, "Source", planes.brightest(f))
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
        [*sources, planes.picture(f, "Maximum", role, "Maximum-intensity projection", f.max())],
        [*maps, _progress(history)],
        [*fused, last or (_movement(shifts) if shifts else None)],
        _views(geometry, shown.views[:, :, front_view(geometry)]),
    ]
    if shifts and last:
        rows.append([_movement(shifts)])
    return draw(rows, heading, shown.findings, shown.caption)


def before_and_after(heading: str, shown: Shown, before: Array) -> bytes:
    """Return an earlier CT that is only shifted and turned, beside the map that it became."""
    after, source = shown.volumes["attenuation"], shown.volumes["source"]
    planes, top = Planes(shown.affine, source, after, shown.centre), max(before.max(), after.max())
    rows, maps = list[Sequence[Panel]](), []
    for name, volume in (("shifted and turned", before), ("as fitted", after)):
        maps.append(planes.each(volume, "attenuation", f"CT {name}", top))
        sources = planes.each(source, "source", "Source over it", planes.brightest(source))
        pairs = zip(sources, maps[-1], strict=True)
        rows += [maps[-1], [replace(own, under=under.values / top) for own, under in pairs]]
    changes = zip(_SIDES, *maps, strict=True)
    rows.append([signed(a, b.values - a.values, f"Change, {p.lower()}") for p, a, b in changes])
    return draw(rows, heading, (), shown.caption)


def _progress(history: list[HistoryRow]) -> Plot:
    """Objectives on different voxels cannot be compared, but misfits on the same pixels can."""
    if history and "misfit_per_ray" in history[0]:
        return history_plot(history, "misfit_per_ray", "Misfit per ray, in every sixth view", True)
    return history_plot(history, "objective", "Objective", log=True)


def _movement(shifts: list[list[float]]) -> Plot:
    sides = zip(("to the left", "to the back", "to the head"), np.transpose(shifts), strict=True)
    curves = [Curve(name, range(len(shifts)), values.tolist()) for name, values in sides]
    return Plot(curves, "The patient's movement", ("step of the camera", "mm"))


def _views(geometry: Geometry, views: Array) -> list[Panel]:
    """Return each window's view from the front, measured and modelled, as the camera sees it."""
    rays, panels = geometry.acquisition, list[Panel]()
    wide, high = (side / 2 for side in view_size(geometry, views))
    order, angle = -1 if geometry.feet_first else 1, rays.angles[front_view(geometry)]
    for name, (measured, modelled) in zip(("Photopeak", "Lower window"), views, strict=False):
        panels += [
            Picture(
                counts[::order, ::-1],
                f"{name} at ω = {angle:.0f}°, {kind}",
                "counts",
                limits=(0, float(max(np.quantile(measured, 0.999), modelled.max()))),
                extent=(-wide, wide, -high, high),
                ruler=True,
            )
            for kind, counts in (("measured", measured), ("modelled", modelled))
        ]
    return panels


def comparison(
    geometry: Geometry,
    affine: Array,
    found: dict[str, Array],
    truth: dict[str, Array],
    names: dict[str, str],
    metrics: Metrics,
    front_views: Array | None,
    caption: str,
) -> bytes:
    """`names` says what each true volume is."""
    outline, rows = truth.get("attenuation", found["attenuation"]), list[Sequence[Panel]]()
    planes = Planes(affine, found["source"], outline, centre_of(found["source"], affine))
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
    if front_views is not None:
        rows.append(_views(geometry, front_views))
    return draw(rows, "Result and truth", (), caption)
