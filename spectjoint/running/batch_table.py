"""A batch's rows, its agreement with the CTs, and the one file that says whose they are."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from spectjoint.figures import cohort
from spectjoint.files.csv_rows import table_bytes
from spectjoint.files.report import Output, read_output
from spectjoint.files.report_fields import AgreementFields, HeartFields, Report, VoiFields
from spectjoint.findings import Code, Finding, count_alarms
from spectjoint.inputs.dose import Dose
from spectjoint.inputs.projections.archive import Entry
from spectjoint.physics.geometry import Geometry
from spectjoint.running import batch_curves, batch_hearts

OUTPUTS = ["results.csv", "agreement.png"]
_RATIOS = "ct_activity_ratio", "ct_hot_ratio"
_METRICS = [
    prefix + name
    for name in (*_RATIOS, "ct_source_error", "correction_error", "lung_dice")
    for prefix in ("", "uniform_")
]
_OF_SEGMENTS = {"recovered": "ct_segment_error", "uniform": "uniform_ct_segment_error"}
_DEVIATIONS = 1.96  # hold 95% of a normal difference
_WORST = 3


@dataclass(frozen=True)
class Row:
    """What became of one scan of a batch."""

    status: Literal["done", "refused", "failed"]
    reason: str = ""
    in_full: str = ""  # the reason with its paths
    figures: dict[str, Any] = field(default_factory=dict)
    is_copy: bool = False  # of an earlier scan, which alone counts in the cohort
    ct_folder: Path | None = None
    vois: Sequence[VoiFields] = ()
    heart: HeartFields | None = None
    dose: Dose = field(default_factory=Dose)


def finished_row(results: Sequence[Output], folder: str, of_job: Sequence[Finding]) -> Row:
    """Return a scan's row. `of_job` holds what its config and its files drew this time."""
    result, *judged = results
    report, geometry = result.report, Geometry.from_fields(result.report["geometry"])
    model, anatomy, motion = report["model"], report["anatomy"], report["motion"]
    area = geometry.grid.pixel**2 / geometry.acquisition.bin_width
    figures: dict[str, Any] = {
        "isotope": model["isotope"] if model else None,
        "anatomy": anatomy["part"] if anatomy else None,
        "moved": motion["moved"] if motion else None,
        "activity_mbq": report["activity_mbq"],
        "source_counts": round(float(result.array("source").sum(dtype=float)) * area, 1),
        "misfit_per_ray": report["misfit_per_ray"],
        "seconds": round(sum(written.report["seconds"] for written in results), 1),
        "folder": folder,
        "earlier_ct": bool(report["earlier_ct"]),
        "alarms": count_alarms(result.findings),
    }
    for written in judged:
        metrics = written.report["metrics"]
        figures |= {name: metrics.get(name) for name in (*_METRICS, *_OF_SEGMENTS.values())}
    warnings = [*results[-1].report["warnings"], *(finding.text() for finding in of_job)]
    figures["warnings"] = " ".join(dict.fromkeys(warnings))
    volumes = [voi for written in judged for voi in written.report.get("vois", ())]
    return Row("done", figures=figures, vois=volumes, heart=results[-1].report.get("heart"))


def tabulate(
    table: Sequence[tuple[Entry, Row]], folder: Path, with_sheets: bool
) -> tuple[Report, dict[str, bytes], list[Finding]]:
    """Return a batch's report fields, its tables and figures, and its findings."""
    scans: list[dict[str, Any]] = [
        {"scan": number, "status": row.status, **row.figures, "reason": row.reason}
        | {"state": entry.protocol.stress_or_rest}
        for number, (entry, row) in enumerate(table, 1)
    ]
    files = {"results.csv": table_bytes(_columns(scans), scans)}
    compared = [
        scan
        for scan, (_, row) in zip(scans, table, strict=True)
        if not row.is_copy and all(scan.get(p + r) for r in _RATIOS for p in ("", "uniform_"))
    ]
    agreement = {}
    if compared:
        names = (prefix + ratio for ratio in _RATIOS for prefix in ("", "uniform_"))
        agreement = {name: _agreement(compared, name) for name in names}
        worst = sorted(compared, key=lambda scan: -scan["ct_source_error"])[:_WORST]
        cases = [_case(scan, folder) for scan in worst]
        files["agreement.png"] = cohort.agreement(compared, agreement, cases)
    hearts = [scan for scan in compared if scan["ct_segment_error"] is not None]
    warned = sum(1 for scan in scans if scan.get("warnings"))
    finding = Finding(
        Code.SEE_ROWS,
        "There are warnings for {warned} of {scans} scans: see results.csv. Read a scan's "
        "warnings before you use its numbers.",
        warned=warned,
        scans=len(scans),
    )
    fields = Report(
        passed=all(scan["status"] == "done" for scan in scans),
        agreement=agreement,
        segment_error={
            name: statistics.mean(scan[key] for scan in hearts)
            for name, key in _OF_SEGMENTS.items()
        }
        if hearts
        else None,
        scans=scans,
    )
    findings = []
    for own_fields, own_files, own_findings in _of_patients(table, folder, with_sheets):
        fields |= own_fields
        files |= own_files
        findings += own_findings
    return fields, files, [*findings, finding] if warned else findings


def _columns(scans: Sequence[dict[str, Any]]) -> list[str]:
    """Return the table's columns, without those of a comparison that no scan had."""

    def if_made(names: Sequence[str]) -> Sequence[str]:
        return names if any(scan.get(name) is not None for scan in scans for name in names) else []

    return [
        *("scan", "status", "isotope", "anatomy", "moved", "activity_mbq", "source_counts"),
        *("misfit_per_ray", *if_made(_METRICS), "seconds", "folder", "reason", "warnings"),
        *("alarms", *if_made(list(_OF_SEGMENTS.values())), "state"),
    ]


def _of_patients(
    table: Sequence[tuple[Entry, Row]], folder: Path, with_sheets: bool
) -> Iterator[tuple[Report, dict[str, bytes], list[Finding]]]:
    """Yield what joins one patient's scans: stress and rest, and a therapy's curves."""
    entries = {n: entry for n, (entry, row) in enumerate(table, 1) if not row.is_copy}
    rows = {n: row for n, (_, row) in enumerate(table, 1) if n in entries}
    hearts = {n: (r.heart, folder / r.figures["folder"]) for n, r in rows.items() if r.heart}
    yield batch_hearts.tabulate(entries, hearts, with_sheets)
    if measured := [
        batch_curves.Measured(number, row.dose, row.vois, bool(row.figures["alarms"]))
        for number, row in rows.items()
        if row.vois
    ]:
        yield batch_curves.tabulate(measured)


def _agreement(scans: Sequence[dict[str, Any]], name: str) -> AgreementFields:
    differences = cohort.differences(scans, name)
    bias, limits = float(differences.mean()), None
    if len(scans) > 1:
        reach = _DEVIATIONS * float(differences.std(ddof=1))
        limits = bias - reach, bias + reach
    return {"scans": len(scans), "bias": bias, "limits": limits}


def _case(scan: dict[str, Any], folder: Path) -> cohort.Case:
    result, judged = (read_output(folder / scan["folder"] / s) for s in ("reconstruct", "evaluate"))
    assert result and judged
    attenuation = result.array("attenuation")
    return cohort.Case(
        f"Scan {scan['scan']}: source error {scan['ct_source_error']:.3f}",
        Geometry.from_fields(result.report["geometry"]),
        result.array("source"),
        attenuation,
        attenuation - judged.array("attenuation_error"),
    )


def identifying(table: Sequence[tuple[Entry, Row]]) -> bytes:
    """Return the table that says whose scan each row is, and where its files lie."""
    rows = [
        {
            "scan": number,
            "folder": row.figures.get("folder"),
            "patient_id": entry.study.patient.id,
            "study_uid": entry.study.uid,
            "files": "; ".join(map(str, entry.files)),
            "ct": str(row.ct_folder or ""),
            "reason": row.in_full or row.reason,
            "patient_name": entry.study.patient.name,
        }
        for number, (entry, row) in enumerate(table, 1)
    ]
    return table_bytes(list(rows[0]), rows)
