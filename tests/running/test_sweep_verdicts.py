"""What a sweep says of its runs: their alarms, and the best of them."""

import pytest
import scans
import yaml
from conftest import cli, report, table, write_config
from hospital import placed
from test_findings import COLLAPSING

from spectjoint.config.document import Document
from spectjoint.config.sweep import sweep_points
from spectjoint.running.sweep_table import Finished, Row, tabulate


@pytest.fixture
def drawn(monkeypatch):
    """Keeps the texts that the figures' panels and sheets are given."""
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    texts = []
    for kind in (Axes, Figure):

        def kept(own, x, y, words, add=kind.text, **style):
            texts.append((x, words))
            return add(own, x, y, words, **style)

        monkeypatch.setattr(kind, "text", kept)
    return texts


def row(error):
    if error is None:
        return Row("failed", "the run diverged")
    return Row(
        "ok", "", (), Finished({"source_error": error}, 1, 1, None, True, "", 1, 1, "fast", "run")
    )


def tabulated(axes, errors, figure=False):
    points, documents = zip(*sweep_points(Document("c", {}), axes), strict=True)
    return tabulate(axes, list(zip(points, map(row, errors), strict=True)), documents, figure)


def test_an_alarm_shows_in_the_table_the_curves_and_the_count(drawn):
    sweep = {"reconstruct": [COLLAPSING, {"method": "mlem"}]}
    for _ in ("made", "reused"):
        said = cli("sweep", write_config(sweep=sweep, output={"figures": True})).stdout
        assert "1 of 2 runs ok, 1 with an alarm" in said
        alarmed, sound = table("out/c/sweep/results.csv")
        assert (alarmed["alarms"], sound["alarms"]) == ("1", "0")
        assert "Do not trust" in alarmed["warnings"] and "collapsed" in alarmed["reason"]
    assert len({x for x, words in drawn if words == "AC"}) == 1
    assert any("A: a run has an alarm" in words for _, words in drawn)


def test_a_curve_marks_a_failed_run_where_it_has_no_point(drawn):
    tabulated({"reconstruct.alpha": [3, 0.01, 0.1]}, [None, 0.2, 0.3], figure=True)
    assert {x for x, words in drawn if words == "F"} == {3}


@pytest.mark.parametrize("seeds", [("noise.seed", [4, 5]), ("noise", [{"seed": 4}, {"seed": 5}])])
@pytest.mark.parametrize("lucky", [(0.01, 0.5), (0.01, None)], ids=["uneven", "failing"])
def test_the_best_is_by_the_mean_over_seeds(seeds, lucky):
    axes = dict([("reconstruct.alpha", [0.1, 0.2, 0.3]), seeds])
    fields, files, _ = tabulated(axes, [*lucky, 0.21, 0.19, 0.3, 0.15])
    best = yaml.safe_load(files["best.yaml"])
    assert (fields["best"], best["reconstruct"]["alpha"], best["noise"]["seed"]) == (4, 0.2, 5)


def test_the_tables_warnings_name_no_file():
    scans.save(placed(LossyImageCompression="01"), "DOE.dcm")
    keys = {"data": {"file": "DOE.dcm"}, "reconstruct": {"method": "mlem"}}
    name = write_config(base=keys, output={"figures": False}, sweep={"reconstruct.subsets": [1]})
    for reused in range(2):
        cli("sweep", name)
        (only,) = table("out/c/sweep/results.csv")
        assert "LossyImageCompression" in only["warnings"] and "DOE" not in only["warnings"]
        assert report("sweep")["reused"] == reused
