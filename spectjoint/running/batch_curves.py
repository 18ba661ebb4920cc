"""One patient's volumes through a therapy: their cycles, their curves and the tables of both."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectjoint.assess.time_activity import Exponential, fit_exponential
from spectjoint.figures.curves import Cycle, Point, VolumePlot, curves_png
from spectjoint.files.csv_rows import table_bytes
from spectjoint.files.dicom.injection import are_one_injection
from spectjoint.files.report_fields import CurveFields, Report, VoiFields
from spectjoint.findings import Code, Finding
from spectjoint.inputs.dose import Dose
from spectjoint.inputs.images.vois import listed
from spectjoint.physics.clock import HOUR

OUTPUTS = ["vois.csv", "vois.png", "curves.csv"]
# The best of these that all of a curve's points have is fitted, with its interval.
_MEASURES = {
    "recovered_mbq": ("recovered_low_mbq", "recovered_high_mbq"),
    "activity_mbq": ("low_mbq", "high_mbq"),
}
_MOST_MISS = 0.2  # of a point from its fit; about what the worst volume's activity is off by
_MOST_EXTRAPOLATED = 0.5


@dataclass(frozen=True)
class Measured:
    """One scan's rows of vois.csv."""

    scan: int
    dose: Dose
    volumes: Sequence[Mapping[str, Any]]
    has_alarm: bool = False


@dataclass(frozen=True)
class _Sample:
    """One volume in one scan."""

    of: Measured
    row: Mapping[str, Any]

    @property
    def codes(self) -> list[str]:
        return re.findall(r"\w+", str(self.row.get("findings") or ""))

    @property
    def is_settled(self) -> bool:
        return Code.VOI_NOT_SETTLED not in self.codes


@dataclass(frozen=True)
class _Curve:
    """One volume in one cycle."""

    cycle: int | None
    name: str
    samples: Sequence[_Sample]

    @property
    def measure(self) -> str | None:
        """Return the column that is fitted. A curve never mixes two."""
        samples = [sample for sample in self.samples if sample.is_settled] or self.samples
        rows = [sample.row for sample in samples if sample.row.get("activity_mbq") is not None]
        complete = (name for name in _MEASURES if all(row.get(name) is not None for row in rows))
        return next(complete, None) if rows else None

    @property
    def fitted_rows(self) -> list[Mapping[str, Any]]:
        if not (self.cycle and (measure := self.measure)):
            return []
        return [s.row for s in self.samples if s.is_settled and (s.row.get(measure) or 0) > 0]

    @property
    def fit(self) -> Exponential | None:
        half_life = next(filter(None, (s.of.dose.half_life for s in self.samples)), None)
        if not (half_life and self.measure):
            return None
        hours, activities = ([row[k] for row in self.fitted_rows] for k in ("hours", self.measure))
        return fit_exponential(hours, activities, half_life / HOUR)


def tabulate(scans: Sequence[Measured]) -> tuple[Report, dict[str, bytes], list[Finding]]:
    """Return the report's fields, the files and the findings of one patient's volumes."""
    cycles = _cycles(scans)
    volumes = [
        {"scan": scan.scan, **row, "cycle": cycles.get(scan.scan)}
        for scan in scans
        for row in scan.volumes
    ]
    by_volume = _curves(scans, cycles)
    curves = sorted((c for own in by_volume for c in own), key=lambda c: c.cycle or np.inf)
    rows = [_row(curve) for curve in curves]
    files = {
        "vois.csv": _table(["scan", *VoiFields.__annotations__, "cycle"], volumes),
        "curves.csv": _table(list(CurveFields.__annotations__), rows),
        "vois.png": _figure(by_volume, has_hours=bool(cycles)),
    }
    unsettled = [(c.name, s.of.scan) for c in curves for s in c.samples if not s.is_settled]
    findings = [*_about_rows(unsettled, [s.scan for s in scans if s.scan not in cycles])]
    findings += [*_about_injections(scans), *_about_curves(rows)]
    return Report(curves=rows, unsettled=len(unsettled)), files, findings


def _cycles(scans: Sequence[Measured]) -> dict[int, int]:
    """Return each scan's cycle, counted from 1 by the injections, where its injection is known."""
    timed = [(scan.dose.injected, scan) for scan in scans if scan.dose.injected]
    cycles, count, began = {}, 0, None
    for injected, scan in sorted(timed, key=lambda pair: pair[0].seconds):
        if began is None or not are_one_injection(began, injected, scan.dose.half_life):
            count, began = count + 1, injected
        cycles[scan.scan] = count
    return cycles


def _curves(scans: Sequence[Measured], cycles: Mapping[int, int]) -> list[list[_Curve]]:
    """Return each volume's curves. Two volumes with one name are told apart by their order."""
    samples = defaultdict[tuple[str, int], dict[int | None, list[_Sample]]](dict)
    for scan in scans:
        seen = Counter[str]()
        for row in scan.volumes:
            seen[row["name"]] += 1
            own = samples[row["name"], seen[row["name"]]]
            own.setdefault(cycles.get(scan.scan), []).append(_Sample(scan, row))
    return [
        [_Curve(cycle, name, own[cycle]) for cycle in sorted(own, key=lambda c: c or np.inf)]
        for (name, _), own in samples.items()
    ]


def _row(curve: _Curve) -> CurveFields:
    fit = curve.fit
    dose = next(filter(None, (sample.of.dose.injected_mbq for sample in curve.samples)), None)
    codes = [code for sample in curve.samples for code in sample.codes]
    if any(sample.of.has_alarm for sample in curve.samples):
        codes.append(Code.EARLIER_ALARM)
    codes += _codes(curve, fit)
    if fit and not dose:
        codes.append(Code.NO_COEFFICIENT)
    return CurveFields(
        cycle=curve.cycle,
        name=curve.name,
        points=len(curve.fitted_rows),
        half_life_h=fit.half_life if fit else None,
        integrated_mbq_h=fit.integral if fit else None,
        coefficient_h=fit.integral / dose if fit and dose else None,
        extrapolated_share=fit.extrapolated_share if fit else None,
        findings=" ".join(dict.fromkeys(codes)),
    )


def _codes(curve: _Curve, fit: Exponential | None) -> Iterator[Code]:
    if curve.cycle is None:
        yield Code.NO_HOURS
        return
    if not (fit and (measure := curve.measure)):
        yield Code.NO_CURVE
        return
    if measure != "recovered_mbq":
        yield Code.CURVE_NOT_RECOVERED
    if fit.is_capped:
        yield Code.HALF_LIFE_CAPPED
    settled = (sample.row for sample in curve.samples if sample.is_settled)
    points = [(row["hours"], row[measure]) for row in settled if row.get(measure) is not None]
    hours, activities = np.transpose(points)
    if abs(activities / fit.at(hours) - 1).max() > _MOST_MISS:
        yield Code.CURVE_MISFIT
    if fit.extrapolated_share > _MOST_EXTRAPOLATED:
        yield Code.CURVE_EXTRAPOLATED


def _about_rows(unsettled: Sequence[tuple[str, int]], timeless: Sequence[int]) -> Iterator[Finding]:
    for name in dict.fromkeys(name for name, _ in unsettled):
        yield Finding(
            Code.VOI_NOT_SETTLED,
            "{name} did not settle on its uptake in these scans: {scans}. Those rows may read far "
            "too low, so curves.csv leaves them out and vois.png crosses them. Check each scan's "
            "earlier_ct.png.",
            name=listed([name]),
            scans=tuple(sorted(scan for own, scan in unsettled if own == name)),
        )
    if timeless:
        yield Finding(
            Code.NO_HOURS,
            "These scans have no hours since the injection, and are in no curve: {scans}. A scan "
            "must state its date and time; if it states no injection, give evaluate.suv.injected.",
            scans=tuple(timeless),
        )


def _about_injections(scans: Sequence[Measured]) -> Iterator[Finding]:
    code = Code.OTHER_INJECTION
    if other := [scan.scan for scan in scans if any(f.code == code for f in scan.dose.findings)]:
        yield Finding(
            code,
            "For these scans, a header states another injection than evaluate.suv.injected: "
            "{scans}. Their warnings in results.csv say which was used, and vois.csv has their "
            "cycles.",
            scans=tuple(other),
        )


def _about_curves(rows: Sequence[CurveFields]) -> Iterator[Finding]:
    causes = {
        Code.NO_CURVE: "No exponential is fitted. That needs data.sensitivity, a known isotope, "
        "and two settled scans of one cycle at clearly different times.",
        Code.CURVE_NOT_RECOVERED: (
            "Not every scan has a recovered_mbq, so activity_mbq is fitted. That lacks what "
            "the camera's blur spills out, so a hot volume's integral is too low. Each scan's "
            "findings say why its recovered_mbq is empty."
        ),
        Code.HALF_LIFE_CAPPED: (
            "The activity falls more slowly than the isotope decays, so the isotope's "
            "half-life is used. Uptake may still be rising, or a scan may be wrong. The "
            "integral is in doubt. Check the points in vois.csv."
        ),
        Code.CURVE_MISFIT: f"A point lies over {_MOST_MISS:.0%} off the exponential, so the "
        "integral is in doubt. Check that scan, or fit another model to vois.csv.",
        Code.CURVE_EXTRAPOLATED: (
            "Most of the integral lies before the first scan or after the last, and so rests "
            "on the exponential and not on measurements. Add an earlier or a later scan."
        ),
        Code.NO_COEFFICIENT: "The coefficient is left empty. Give evaluate.suv.dose_mbq.",
    }
    for code, cause in causes.items():
        if names := list(dict.fromkeys(r["name"] for r in rows if code in r["findings"].split())):
            yield Finding(code, "In curves.csv, {names}: {cause}", names=listed(names), cause=cause)


def _figure(by_volume: Sequence[Sequence[_Curve]], has_hours: bool) -> bytes:
    has_activity = any(curve.measure for curves in by_volume for curve in curves)

    def points(curve: _Curve) -> Iterator[Point]:
        column = (curve.measure or "activity_mbq") if has_activity else "mean"
        for sample in curve.samples:
            row = sample.row
            time = row.get("hours") if has_hours else sample.of.scan
            # A row that did not settle is shown even where it has no recovered activity.
            value = row.get("activity_mbq") if row.get(column) is None else row[column]
            ends = [row[end] for end in _MEASURES.get(column, ()) if row.get(end) is not None]
            if time is not None and value is not None:
                interval = (ends[0], ends[1]) if len(ends) == 2 else None
                yield Point(time, value, interval, sample.is_settled)

    plots = [
        VolumePlot(curves[0].name, [Cycle(c.cycle, list(points(c)), c.fit) for c in curves])
        for curves in by_volume
    ]
    time_label = "hours since the injection" if has_hours else "scan"
    return curves_png(plots, (time_label, "MBq" if has_activity else "mean, counts / cm"))


def _table(columns: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> bytes:
    def shown(value: Any) -> Any:
        return float(f"{value:.6g}") if isinstance(value, float) else value

    return table_bytes(columns, ({name: shown(row.get(name)) for name in columns} for row in rows))
