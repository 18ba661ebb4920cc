"""A report in a few lines."""

from spectjoint.files.report_fields import Report
from spectjoint.steps.evaluate.evaluation import describe_miss

_RUNS_SHOWN = 10
_HEADLINES = ("correction_error", "lung_dice", "ct_source_error", "object_accuracy", "source_error")


def summary(report: Report) -> str:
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
            if verdicts := report["requirements"]:
                parts.append(
                    f"{sum(v['met'] for v in verdicts)} of {len(verdicts)} requirements met"
                )
            return ", ".join(parts)
        case "sweep":
            good = sum(run["status"] == "ok" for run in report["runs"])
            best = f", best is run {report['best']}" if report["best"] else ""
            return f"{good} of {len(report['runs'])} runs ok, {report['reused']} reused{best}"
        case _:
            return f"{len(report['runs'])} runs, with a figure for each experiment"


def shortfalls(report: Report) -> list[str]:
    """Why the exit status is 1, if it is."""
    if "runs" in report:
        runs = [run for run in report["runs"] if run["status"] != "ok"]
        lines = [f"run {run['run']} {run['status']}: {run['reason']}" for run in runs[:_RUNS_SHOWN]]
        return [*lines, "results.csv lists the rest"] if len(runs) > _RUNS_SHOWN else lines
    verdicts = report.get("requirements", ())
    return [f"requirement missed: {describe_miss(v)}" for v in verdicts if not v["met"]]
