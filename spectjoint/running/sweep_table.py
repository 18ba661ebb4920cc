"""A sweep's rows, and the table, figure and best config that are made from them."""

import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from spectjoint.arrays import Array
from spectjoint.config.document import Document, dump, split_key
from spectjoint.config.load import assign, files_in, renamed
from spectjoint.figures.drawing import Curve, Panel, Picture, Plot, draw
from spectjoint.files.csv_rows import as_text, table_bytes
from spectjoint.files.report import Output
from spectjoint.files.report_fields import Report
from spectjoint.findings import Code, Finding, Severity
from spectjoint.methods.result import Stop
from spectjoint.metrics import Metrics
from spectjoint.steps.evaluate.evaluation import describe_miss
from spectjoint.steps.evaluate.other_result import OTHER_METHOD

OUTPUTS = ["results.csv", "summary.png", "best.yaml"]
_MARKS = {"A": "has an alarm", "M": "missed", "C": "did not converge", "F": "failed"}
_SEED = "noise.seed"
_LAST_COLUMNS = ("seconds", "status", "reason", "folder", "warnings", "alarms")


@dataclass(frozen=True)
class Finished:
    """What a table shows of a run's reports. Of another program's run, little is known."""

    metrics: Metrics
    multibang_fraction: float | None
    misfit_per_ray: float | None
    doubt: float | None
    converged: bool | None
    stop_reason: str | None
    seconds: float | None
    iterations: int | None
    method: str
    folder: str


@dataclass(frozen=True)
class Row:
    """What became of one run of a sweep."""

    status: Literal["ok", "missed", "failed"]
    reason: str
    warnings: Sequence[str] = ()
    finished: Finished | None = None
    alarms: int = 0

    def columns(self) -> dict[str, Any]:
        """Flatten the metrics, with a column for each class where one has a list."""
        figures = asdict(self.finished) if self.finished else {}
        columns: dict[str, Any] = {}
        for name, value in figures.pop("metrics", {}).items():
            if isinstance(value, list):
                columns |= {f"{name}_{label}": one for label, one in enumerate(value)}
            else:
                columns[name] = value
        verdict = {"status": self.status, "reason": self.reason, "warnings": list(self.warnings)}
        return columns | figures | verdict | {"alarms": self.alarms if self.finished else None}

    def loss(self) -> float | None:
        """Return the figure by which the best run is chosen."""
        metrics = self.finished.metrics if self.finished else Metrics()
        accuracy, error = metrics.get("object_accuracy"), metrics.get("source_error")
        if accuracy is None and error is None:
            return None
        return (error or 0) - (accuracy or 0)


Table = Sequence[tuple[dict[str, Any], Row]]  # each run's swept values, and its row


def finished_row(results: Sequence[Output], folder: str) -> Row:
    """Return a run's row. Another program's result has only an evaluation."""
    reports = [step_output.report for step_output in results]
    result, is_own = reports[0], reports[0]["step"] == "reconstruct"
    judged = reports[1:] if is_own else reports
    finished = Finished(
        metrics=judged[0]["metrics"] if judged else Metrics(),
        multibang_fraction=result["multibang_fraction"],
        misfit_per_ray=result["misfit_per_ray"],
        doubt=result["doubt"],
        converged=result["converged"],
        stop_reason=result["stop_reason"],
        seconds=result["seconds"] if is_own else None,
        iterations=len(result["history"]) if is_own else None,
        method=result["method"],
        folder=folder,
    )
    misses = [describe_miss(v) for r in judged for v in r["requirements"] if not v["met"]]
    last = results[-1].report  # an evaluation repeats its reconstruction's findings
    alarms = [found["code"] for found in last["findings"] if found["severity"] == Severity.ALARM]
    reason = "; ".join([*misses, *(f"alarm: {code}" for code in dict.fromkeys(alarms))])
    return Row("missed" if misses else "ok", reason, last["warnings"], finished, len(alarms))


def tabulate(
    axes: dict[str, list[Any]], table: Table, documents: Sequence[Document], figure: bool
) -> tuple[Report, dict[str, bytes], list[Finding]]:
    """Return the sweep's report fields, files and findings.

    Only the report names the swept files.
    """
    rows, typed = [row for _, row in table], documents[0].typed
    numbers = {file: f"file {n}" for n, file in enumerate(files_in({"sweep": axes}), 1)}
    numbered = [(_swept(values, numbers), row) for values, row in table]
    runs = _runs([(_swept(values, typed), row) for values, row in table])
    files = {"results.csv": csv_bytes(_runs(numbered))}
    if figure:
        files["summary.png"] = _figure(_swept(axes, numbers), numbered)
    best = None
    if seeds := _best_setting(rows, documents):
        best, alarms = seeds[0], any(rows[index].alarms for index in seeds)
        heading = f"# Run {best + 1}, the best of {len(runs)}.\n"
        if len(seeds) > 1:
            heading = f"# Run {best + 1}, of the settings with the best mean over their seeds.\n"
        if alarms:
            heading += "# These settings drew an alarm: see results.csv.\n"
        tree = {key: value for key, value in documents[best].tree.items() if key != "sweep"}
        files["best.yaml"] = (heading + dump(renamed(tree, typed))).encode()
    warned = sum(1 for row in rows if row.warnings)
    finding = Finding(
        Code.SEE_ROWS,
        "There are warnings for {warned} of {runs} runs, and alarms for {alarmed}. See "
        "results.csv, and read a run's warnings before you use its numbers.",
        warned=warned,
        alarmed=sum(1 for row in rows if row.alarms),
        runs=len(runs),
    )
    fractions = [row.finished.multibang_fraction for row in rows if row.finished]
    fields: Report = {
        "multibang_fraction": min((f for f in fractions if f is not None), default=None),
        "passed": all(row.status == "ok" for row in rows),
        "best": None if best is None else best + 1,
        "runs": runs,
    }
    return fields, files, [finding] if warned else []


def _best_setting(rows: Sequence[Row], documents: Sequence[Document]) -> list[int]:
    """Return the scored runs that differ only in their seed, and have the lowest mean loss.

    The best of them stands first.
    A failed seed has no loss, and leaving it out would flatter a setting. So the settings with
    the fewest failures come first.
    """
    settings = defaultdict(list)
    for index, document in enumerate(documents):
        settings[dump(assign(document, split_key(_SEED), 0, "").tree)].append(index)
    losses = {index: loss for index, row in enumerate(rows) if (loss := row.loss()) is not None}
    ranked = [
        (1 - len(scored) / len(runs), statistics.mean(losses[run] for run in scored), scored)
        for runs in settings.values()
        if (scored := [run for run in runs if run in losses])
    ]
    return sorted(min(ranked)[-1], key=losses.__getitem__) if ranked else []


def _swept(values: dict[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    """Return the swept keys' values, with these names for their files."""
    return dict(renamed({"sweep": values}, names)["sweep"])


def _runs(table: Table) -> list[dict[str, Any]]:
    return [{"run": n, **values, **row.columns()} for n, (values, row) in enumerate(table, 1)]


def csv_bytes(runs: Sequence[dict[str, Any]]) -> bytes:
    """Return a sweep's results.csv."""
    names = dict.fromkeys(name for run in runs for name in run)
    rows = (run | {"warnings": " ".join(run.get("warnings", ()))} for run in runs)
    return table_bytes([*(n for n in names if n not in _LAST_COLUMNS), *_LAST_COLUMNS], rows)


def _figure(axes: dict[str, list[Any]], table: Table) -> bytes:
    """Draw curves for one key, and heat maps for two. Seeds, and further keys, give the bands."""
    shown = [key for key in axes if key != _SEED and len(axes[key]) > 1][:2] or [next(iter(axes))]
    measured = {
        metric for _, row in table for metric, value in row.columns().items() if value is not None
    }
    wanted = ("object_accuracy", "source_error", "misfit_per_ray")
    metrics = [metric for metric in wanted if metric in measured][:2]
    metrics += [metric for metric in ("multibang_fraction", "seconds") if metric in measured]
    metrics = metrics or ["seconds"]  # a panel for the marks, where all runs failed
    marks = _marks(shown, axes, table)
    others = [key for key in axes if key not in shown and len(axes[key]) > 1]
    labelled = {key: _with_block_names(key, axes[key], table) for key in shown}
    rows: list[list[Panel]] = [[], []]
    for metric in metrics:
        low, mean, high = _statistics(metric, shown, axes, table)
        title = metric.replace("_", " ").capitalize()
        if len(shown) == 1:
            x, log = _positions(labelled[shown[0]])
            order = np.arange(len(x)) if isinstance(x[0], str) else np.argsort(x)
            band = (low[order].tolist(), high[order].tolist()) if others else None
            curve = Curve("", [x[index] for index in order], mean[order].tolist(), band)
            letters = {x[index]: own for (index,), own in marks.items()}
            rows[0].append(Plot([curve], title, (shown[0], ""), (log, False), letters=letters))
            continue
        ticks = [list(map(_tick, labelled[key])) for key in shown]
        for row, (values, label) in zip(
            rows, [(mean, title), (high - low, "Its range")], strict=True
        ):
            labels, names = (shown[1], shown[0]), (ticks[1], ticks[0])
            row.append(
                Picture(values, label, axis_labels=labels, square=False, ticks=names, marks=marks)
            )
    heading = "Sweep" + (f": mean and range over {', '.join(others)}" if others else "")
    used = {mark for own in marks.values() for mark in own}
    heading += "".join(f". {mark}: a run {words}" for mark, words in _MARKS.items() if mark in used)
    return draw(rows if others and rows[1] else rows[:1], heading)


def _marks(
    shown: list[str], axes: dict[str, list[Any]], table: Table
) -> dict[tuple[int, ...], str]:
    """Return the letters of what went wrong in any run of each combination of the shown keys."""
    found: dict[tuple[int, ...], set[str]] = {}
    for values, row in table:
        letters = found.setdefault(tuple(axes[key].index(values[key]) for key in shown), set())
        if row.status != "ok":
            letters.add("M" if row.status == "missed" else "F")
        if row.alarms:
            letters.add("A")
        if row.finished and row.finished.stop_reason == Stop.ITERATION_CAP:
            letters.add("C")
    return {cell: "".join(m for m in _MARKS if m in own) for cell, own in found.items() if own}


def _statistics(metric: str, shown: list[str], axes: dict[str, list[Any]], table: Table) -> Array:
    """Return the lowest, mean and highest for each combination of the shown keys.

    They are NaN where all runs failed.
    """
    cells: dict[tuple[int, ...], list[float]] = {}
    for values, row in table:
        if (found := row.columns().get(metric)) is not None:
            cells.setdefault(tuple(axes[k].index(values[k]) for k in shown), []).append(found)
    result = np.full((*(len(axes[key]) for key in shown), 3), np.nan)
    for index, cell in cells.items():
        result[index] = min(cell), np.mean(cell), max(cell)
    return np.moveaxis(result, -1, 0)


def _with_block_names(key: str, values: list[Any], table: Table) -> list[Any]:
    """Name each whole block by its place in the list and its method: its keys are too long."""
    names = []
    for number, value in enumerate(values, 1):
        if key == "evaluate.result":
            names.append(f"{number}: {OTHER_METHOD}" if value else f"{number}: ours")
        elif key == "reconstruct":
            runs = (row.finished for swept, row in table if swept[key] == value and row.finished)
            methods = {run.method for run in runs} - {OTHER_METHOD}
            names.append(f"{number}: {methods.pop()}" if len(methods) == 1 else f"block {number}")
        else:
            names.append(f"block {number}" if isinstance(value, dict) else value)
    return names


def _tick(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else as_text(value) or "null"


def _positions(values: list[Any]) -> tuple[list[Any], bool]:
    """Return numbers where all are, and whether they call for a logarithmic axis; else names."""
    if all(type(value) in (int, float) and np.isfinite(value) for value in values):
        return values, min(values) > 0 and max(values) >= 20 * min(values)
    names = list(map(_tick, values))
    return names if len(set(names)) == len(names) else list(map(as_text, values)), False
