"""Findings as values: their codes, their severities, and what can reach their templates."""

import ast
import json
import re
from pathlib import Path

import numpy as np
import pytest
import scans
from conftest import REPOSITORY, SMALL, cli, codes, refusal, report, sets, write_config
from hospital import placed

import spectjoint
from spectjoint.findings import Code, Finding, Severity, gravest_first
from spectjoint.messages import Message, by_name, by_role

SOURCES = sorted((REPOSITORY / "spectjoint").rglob("*.py"))


def calls(*names):
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call):
                called = getattr(node.func, "id", None) or getattr(node.func, "attr", None)
                if called in names:
                    yield f"{path.name}:{node.lineno}", called, node


def test_every_template_is_written_out_and_has_its_facts():
    checked = 0
    for place, called, call in calls("Finding", "Message", "InputError"):
        template = call.args[1 if called == "Finding" else 0]
        if (
            called == "InputError"
            and not call.keywords
            and isinstance(template, ast.Name | ast.Call)
        ):
            continue  # it is given a whole Message
        if not place.startswith(("findings.py", "errors.py")):  # which pass templates on
            assert isinstance(template, ast.Constant), place
            used = set(re.findall(r"(?<!\{)\{(\w+)[^{}]*\}(?!\})", template.value))
            assert used == {keyword.arg for keyword in call.keywords}, place
            checked += 1
    assert checked > 100


def test_no_file_is_spelled_into_a_fact_or_a_cause():
    for place, _, call in calls(
        "Finding", "Message", "InputError", "BadKeyError", "bad_file", "_unfit", "unused"
    ):
        for node in ast.walk(call):
            if isinstance(node, ast.FormattedValue):
                assert not re.search(r"path|\bfiles?\b|folder", ast.unparse(node.value)), place


def test_alarms_and_no_other_findings_say_do_not_trust():
    seen = set()
    for place, _, call in calls("Finding"):
        code, template, *_ = call.args
        if isinstance(code, ast.Attribute) and ast.unparse(code.value) == "Code":
            seen.add(Code[code.attr].severity)
            is_alarm = Code[code.attr].severity == Severity.ALARM
            assert template.value.startswith("Do not trust") == is_alarm, place
    assert seen == set(Severity)


def test_the_manual_lists_every_code_with_its_severity():
    text = (REPOSITORY / "docs/findings.md").read_text("utf-8")
    listed = {}
    for heading, table in re.findall(r"^## (\w+)s\n(.*?)(?=^## |\Z)", text, re.M | re.S):
        for cell in re.findall(r"^\| (`.*?`) \|", table, re.M):
            listed |= dict.fromkeys(re.findall(r"`(\w+)`", cell), heading.lower())
    assert listed == {code.value: code.severity.value for code in Code}


def test_routine_warnings_come_last_and_in_the_manuals_order():
    text = (REPOSITORY / "docs/findings.md").read_text("utf-8")
    table = re.search(r"^### Routine warnings\n(.*?)^## ", text, re.M | re.S)[1]
    routine = re.findall(r"^\| `(\w+)`", table, re.M)
    warnings = [Finding(code, "") for code in Code if code.severity == Severity.WARNING]
    ranked = [finding.code for finding in gravest_first(warnings)]
    assert ranked[-len(routine) :] == routine
    assert ranked.index("decay") < ranked.index("position_assumed")


def test_a_file_is_shown_by_its_name_or_by_its_role():
    inner = Message("{ct} is {state}", ct=Path("DOE, J/ct"), state="{odd}")
    finding = Finding(Code.DECAY, "{scan} says: {cause}.", scan=Path("DOE, J/a"), cause=inner)
    assert finding.text(by_name) == "DOE, J/a says: DOE, J/ct is {odd}."
    fields = finding.as_fields(by_role)
    assert fields["message"] == "The scan says: the CT is {odd}." and "DOE" not in json.dumps(
        fields
    )
    assert Finding.from_fields(fields).as_fields(by_name) == fields


COLLAPSING = {"method": "admm", "aids": False, "iterations": 12, "alpha": 1e4}


def test_evaluate_repeats_an_alarm_and_can_require_that_there_is_none():
    require = {"alarms": {"max": 0}, "converged": {"min": 0}, "misfit_per_ray": {"max": 1e9}}
    name = write_config(reconstruct=COLLAPSING, evaluate={"require": require})
    for command in ("run", "evaluate"):
        said = cli(command, name, "--quiet", status=1).stderr
        assert said.count("Do not trust") == 1 and "requirement missed: alarms is 1" in said
        made, judged = report("reconstruct"), report("evaluate")
        assert judged["findings"] == made["findings"] and "collapsed" in codes("evaluate")
        assert judged["warnings"] == [finding["message"] for finding in judged["findings"]]
        assert [verdict["met"] for verdict in judged["requirements"]] == [False, True, True]
        assert judged["requirements"][2]["value"] == made["misfit_per_ray"]


@pytest.mark.slow
def test_requirements_that_need_no_truth():
    cli("simulate", write_config())
    measured = SMALL | {"simulate": None, "data": {"file": "out/c/simulate/sinogram.npy"}}
    measured["acquisition"] = {"angles": report("simulate")["geometry"]["acquisition"]["angles"]}
    require = {"converged": {"min": 1}, "doubt": {"max": 1}}
    name = write_config("m.yaml", measured, evaluate={"require": require})
    assert "reconstruct.uncertainty" in refusal("run", name)
    cli("run", name, *sets(reconstruct__uncertainty="true"))
    capped = sets(reconstruct__method="mlem", evaluate__require="{converged: {min: 1}}")
    assert "converged is 0" in cli("run", name, *capped, status=1).stderr


def test_every_metric_in_the_manual_can_be_required():
    text = (REPOSITORY / "docs/outputs.md").read_text("utf-8").partition("## Metrics")[2]
    general, _, of_scans = text.partition("\n## ")[0].partition("For a scanner's file")
    plain, paired = (
        re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| [^|]*", part, re.M)))
        for part in (general, of_scans)
    )
    names = [*plain, *paired, *(f"uniform_{name}" for name in paired)]
    names = [name for name in names if name not in ("source_error", "activity_ratio")]
    inside = np.hypot(*np.indices((32, 32)) - 15.5) < scans.RADIUS
    np.save("map.npy", np.stack([scans.WATER * inside] * 3))
    keys = {"truth": {"attenuation": "map.npy"}, "require": {n: {"min": -1} for n in names}}
    name = write_config(
        base={"data": {"file": scans.save(placed())}},
        reconstruct={"method": "mlem", "support": "body"},
        evaluate=keys,
    )
    verdicts = spectjoint.run(name)["evaluate"]["requirements"]
    assert "ct_activity_ratio" in names and [verdict["metric"] for verdict in verdicts] == names
    assert {v["metric"] for v in verdicts if not v["met"]} == {"lung_dice", "uniform_lung_dice"}


def test_notes_are_quieter_than_warnings():
    np.save("stack.npy", np.ones((3, 16, 68)) * np.hanning(68) ** 4)
    keys = {"data": {"file": "stack.npy", "sum_rows": 2}, "simulate": None}
    name = write_config(reconstruct={"method": "mlem", "beta": 1}, **keys)
    lines = cli("reconstruct", name).stderr.splitlines()
    assert lines[-1].startswith("note: data.sum_rows leaves out rows [2], too few for a slice.")
    quiet = cli("reconstruct", name, "--quiet").stderr
    assert "warning: reconstruct.beta" in quiet and "sum_rows" not in quiet
    assert {"unused_key", "rows_left_out"} <= set(codes())


@pytest.mark.slow
@pytest.mark.parametrize(("tolerance", "rule"), [("auto", "settled"), (0.5, "change")])
def test_admm_names_the_rule_that_stopped_it(tolerance, rule):
    keys = {"method": "admm", "tolerance": tolerance}
    phantom = {"simulate": {"phantom": "three-region"}, "admissible": [0, 0.5, 1]}
    cli(
        "run",
        write_config(
            reconstruct=keys, grid={"size": 32, "width": 4}, noise={"level": 0.002}, **phantom
        ),
    )
    made, last = report("reconstruct"), report("reconstruct")["history"][-1]
    assert (made["stop_reason"], made["stop_rule"]) == ("tolerance", rule)
    assert (last["change"] < (0.001 if tolerance == "auto" else tolerance)) == (rule == "change")
    assert report("evaluate")["stop_rule"] == rule
