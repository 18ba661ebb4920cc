"""A report in a few lines."""

from typing import Any

from spectjoint.files.report_fields import Report
from spectjoint.steps.evaluate.evaluation import describe_miss
from spectjoint.steps.evaluate.other_result import OTHER_METHOD

_RUNS_SHOWN = 10
_HEADLINES = ("correction_error", "lung_dice", "ct_source_error", "object_accuracy", "source_error")


def summary(report: Report) -> str:
    """Return the line that the terminal shows when a step has finished."""
    if report["step"] == "batch":
        return _batch(report)
    geometry = report["geometry"]
    match report["step"]:
        case "simulate":
            rays = geometry["acquisition"]
            noise = report["config"]["noise"]["model"]
            return f"{len(rays['angles'])} views × {rays['bins']} bins with {noise} noise"
        case "reconstruct":
            count = len(geometry["slices"] or ())
            slices = {0: "", 1: "1 slice of "}.get(count, f"{count} slices of ")
            doubt = "" if report["doubt"] is None else f", doubt {report['doubt']:.3f}"
            if spread := report.get("admissible_spread"):
                pairs = list(zip(report["admissible"], spread, strict=True))[1:]
                doubt += ", values 0, " + ", ".join(f"{v:.3g} ± {s:.2g}" for v, s in pairs)
            total = report.get("activity_mbq")
            doubt += "" if total is None else f", {total:.4g} MBq"
            return (
                f"method {report['method']}, "
                f"{slices}{geometry['grid']['size']}² in {report['seconds']:.1f} s, "
                f"stop: {report['stop_reason']}, "
                f"multi-bang {report['multibang_fraction']:.3f}{doubt}"
            )
        case "evaluate":
            metrics = {k: v for k, v in report["metrics"].items() if v is not None}
            parts = [
                f"{name.replace('_', ' ')} {metrics[name]:.3f}"
                + (
                    f" (uniform map {metrics[f'uniform_{name}']:.3f})"
                    if f"uniform_{name}" in metrics
                    else ""
                )
                for name in _HEADLINES
                if name in metrics
            ]
            if vois := report.get("vois"):
                parts.append(f"{len(vois)} volume{'s' * (len(vois) > 1)} in vois.csv")
            if "heart" in report:
                parts.append("17 segments in segments.csv" if report["heart"] else "no heart found")
            if verdicts := report["requirements"]:
                parts.append(
                    f"{sum(v['met'] for v in verdicts)} of {len(verdicts)} requirements met"
                )
            whose = "another program's result: " if report["method"] == OTHER_METHOD else ""
            return whose + ", ".join(parts)
        case "sweep":
            runs = report["runs"]
            good = sum(run["status"] == "ok" and not run["alarms"] for run in runs)
            best = f", best is run {report['best']}" if report["best"] else ""
            return f"{good} of {len(runs)} runs ok{_alarms(runs)}, {report['reused']} reused{best}"
        case _:
            runs = report["runs"]
            return f"{len(runs)} runs{_alarms(runs)}, with a figure for each experiment"


def _alarms(rows: list[dict[str, Any]]) -> str:
    count = sum(1 for row in rows if row.get("alarms"))
    return f", {count} with an alarm" if count else ""


def _batch(report: Report) -> str:
    from spectjoint.figures.cohort import in_words  # which the command line need not load

    scans = report["scans"]
    done = sum(1 for scan in scans if scan["status"] == "done")
    line = f"{done} of {len(scans)} scans done{_alarms(scans)}, {report['reused']} reused"
    if report["config"]["reconstruct"]["earlier_ct"]:
        line += f", {sum(1 for scan in scans if scan.get('earlier_ct'))} fitted to the earlier CT"
    elif not report["agreement"]:
        line += ", none with a CT to compare with"
    if agreement := report["agreement"]:
        own, uniform = (agreement[f"{prefix}ct_activity_ratio"] for prefix in ("", "uniform_"))
        line += f"; against {own['scans']} CTs, {in_words(own)} (uniform map {in_words(uniform)})"
    if segments := report.get("segment_error"):
        line += "; segments off by {recovered:.1%} (uniform map {uniform:.1%})".format(**segments)
    if pairs := len(report["pairs"]):
        line += f"; {pairs} {'pair' if pairs == 1 else 'pairs'} of stress and rest"
    if curves := report.get("curves"):
        fitted = sum(1 for curve in curves if curve["half_life_h"])
        line += f"; {fitted} of {len(curves)} curves fitted"
    if unsettled := report.get("unsettled"):
        line += f", without {unsettled} of the rows of vois.csv, which did not settle"
    return line


def shortfalls(report: Report) -> list[str]:
    """Say why the exit status is 1, if it is."""
    if "runs" in report or "scans" in report:
        kind, rows = ("run", report["runs"]) if "runs" in report else ("scan", report["scans"])
        bad = [row for row in rows if row["status"] not in ("ok", "done")]
        lines = [f"{kind} {row[kind]} {row['status']}: {row['reason']}" for row in bad]
        rest = ["results.csv lists the rest"] if len(lines) > _RUNS_SHOWN else []
        return lines[:_RUNS_SHOWN] + rest
    verdicts = report.get("requirements", ())
    return [f"requirement missed: {describe_miss(v)}" for v in verdicts if not v["met"]]
