"""The paper's experiments, run with admm and with fast, and a figure for each."""

import itertools
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from spectjoint.config import shipped
from spectjoint.config.document import Document
from spectjoint.config.load import assign, read_config
from spectjoint.figures.drawing import Curve, Panel, Plot, draw
from spectjoint.figures.panels import image_panel
from spectjoint.files import output
from spectjoint.files.report import Output, read_output
from spectjoint.files.report_fields import Report
from spectjoint.physics.geometry import Geometry
from spectjoint.running import paper_theorem, sweeping
from spectjoint.running.listener import Listener
from spectjoint.running.sweep_table import csv_bytes
from spectjoint.running.sweeping import Point
from spectjoint.running.workers import Placement
from spectjoint.text import as_typed, find_path

_TITLES = {
    "1": "Multi-bang and TV at 12 views, against TV alone at 80",
    "2": "Three regions at 6 and at 12 views",
    "3": "Multi-bang fraction against iteration",
    "4": "A known source whose support shrinks",
    "5": "A walnut at 30 views",
}
_METHODS = ("admm", "fast")
_WALNUT = {"threshold": 0.22, "fill": 0.8}


def run_experiments(
    folder: str, walnut: str | None, overrides: Sequence[str], where: Placement, listener: Listener
) -> None:
    """Run the shipped configs of the paper as one sweep, and write their figures."""
    started, root = time.perf_counter(), find_path(folder, Path.cwd())
    points, names = [], []
    for name, path in shipped.configs().items():
        if name.startswith("paper/"):
            document = read_config(path, overrides)
            if walnut and name.endswith("walnut"):
                file = str(find_path(walnut, Path.cwd()))
                image, document.typed[file] = (
                    {"attenuation": file, **_WALNUT},
                    as_typed(walnut, Path()),
                )
                document = assign(document, ("simulate", "phantom"), image, "--walnut")
            planned = sweeping.plan(_with_both_methods(document))[1]
            points += planned
            names += [path.stem] * len(planned)
    with output.claim(root):
        files = ["results.csv", *(f"experiment-{number}.png" for number in _TITLES)]
        output.check_replaceable(root / "figures", [*files, *paper_theorem.FILES])
        rows, _ = sweeping.complete(points, root / "runs", where, listener)
        runs = [
            {"run": number, "experiment": name, **_describe(point), **row.columns()}
            for number, (name, point, row) in enumerate(zip(names, points, rows, strict=True), 1)
        ]
        contents = {"results.csv": csv_bytes(runs)} | paper_theorem.theorem_files()
        finished = [pair for pair in zip(runs, points, strict=True) if "folder" in pair[0]]
        for number, group in itertools.groupby(finished, lambda pair: pair[0]["experiment"][0]):
            contents[f"experiment-{number}.png"] = _figure(number, list(group), root / "runs")
        fields = Report(multibang_fraction=None, runs=runs)
        written = points[0].job().output("paper", started, fields, contents)
        output.publish(written, root / "figures")
    listener.finished(written, str(Path(folder, "figures")))


def _with_both_methods(document: Document) -> Document:
    """fast chooses its own weights, except for an α that is switched off."""
    given = document.tree["reconstruct"]
    kept = {key: value for key, value in given.items() if key == "known_source" or value == 0}
    sections = [given, kept | {"method": "fast"}]
    return assign(document, ("sweep", "reconstruct"), sections, document.name)


def _describe(point: Point) -> dict[str, str]:
    config = point.job().config.as_tree()
    views, scale = config["acquisition"]["angles"]["count"], config["simulate"]["source_scale"]
    label = f"{views} views"
    if config["reconstruct"]["alpha"] == 0:
        label += ", α = 0"
    shrinks = "simulate.source_scale" in point.values
    return {"method": config["reconstruct"]["method"], "case": f"× {scale:g}" if shrinks else label}


def _figure(number: str, runs: list[tuple[dict[str, Any], Point]], folder: Path) -> bytes:
    results: dict[str, list[tuple[dict[str, Any], Output]]] = {method: [] for method in _METHODS}
    for run, _ in runs:
        if written := read_output(folder / run["folder"] / "reconstruct"):
            results[run["method"]].append((run, written))
    if number == "3":
        plots = [_fraction(method, p) for method in _METHODS for _, p in results[method]]
        return draw([plots], _TITLES[number])
    truth = sweeping.stored_simulation(folder, runs[0][1].simulation or "")[1][0]
    geometry = Geometry.from_fields(truth.report["geometry"])
    rows: list[list[Panel]] = []
    for role, metric in (("attenuation", "object_accuracy"), ("source", "source_error")):
        top = float(truth.array(role).max())
        for method in _METHODS:
            rows.append([image_panel(geometry, role, truth.array(role), f"True {role}", top)])
            for run, written in results[method]:
                title = f"{method}, {run['case']}: {metric.partition('_')[2]} {run[metric]:.2f}"
                if number == "4" and role == "source":
                    title = f"Known source, {run['case']}"
                rows[-1].append(image_panel(geometry, role, written.array(role), title, top))
    return draw(rows[:3] if number == "4" else rows, _TITLES[number])  # a known source, once


def _fraction(method: str, result: Output) -> Plot:
    history = result.report["history"]
    x, y = ([row[field] for row in history] for field in ("iteration", "multibang_fraction"))
    return Plot([Curve("", x, y)], f"{method}: ends at {y[-1]:.3f}", ("iteration", "fraction"))
