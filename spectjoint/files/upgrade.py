"""Bring the report of an earlier release into today's form, as it is read.

No other module needs to know what earlier releases wrote. The stored file is never rewritten.
A new field of a report, or a new key of a config, gets its entry here.
"""

import copy
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

from spectjoint.files.report_fields import Report
from spectjoint.findings import Code, Finding
from spectjoint.messages import by_role

Fields = dict[str, Any]

# What each field stands for in a report that lacks it.
_OF_EVERY_STEP: Fields = {"origin": [], "paths_from": None, "warnings": []}
_OF_STEP: dict[str, Fields] = {
    "reconstruct": dict.fromkeys(
        (
            *("admissible_spread", "stop_rule", "doubt", "misfit_per_ray", "solid_body"),
            *("model", "motion", "anatomy", "earlier_ct", "activity_mbq"),
        )
    ),
    "evaluate": dict.fromkeys(("stop_rule", "doubt", "misfit_per_ray")),
}
_OF_PART: dict[str, Fields] = {
    "geometry": {
        "pivot": [0.0, 0.0],
        "position": None,
        "feet_first": False,
        "energy": None,
        "margins": {"first_rows": 0, "last_rows": 0, "bins": 0},
    },
    "model": {
        "penetration": None,
        "head_gains": [],
        "peak_count_rate": None,
        "rotations": 1,
        "live": [],
        "gates": 1,
        "isotope": None,
    },
    "anatomy": {"lung_density": None, "template": "adult"},
}
# The sections of a config that a later step compares with its own.
_OF_SECTION: dict[str, Fields] = {
    "camera": {
        "collimator": "auto",
        "intrinsic_resolution": 0.38,
        "radius": "auto",
        "penetration": "auto",
        "dead_time": None,
    },
    "data": {
        "scan": None,
        "gates": "sum",
        "motion": "auto",
        "isotope": "auto",
        "sensitivity": None,
        "frame_duration": None,
    },
    "reconstruct": {"regions": "auto", "anatomy": "auto", "earlier_ct": None},
}


def upgraded(stored: Report) -> Report:
    """Return a copy of a stored report, with every field that today's code reads."""
    step = str(stored["step"])
    report = _filled(stored, _OF_EVERY_STEP | _OF_STEP.get(step, {}))
    for name, defaults in _OF_PART.items():
        if report.get(name):
            report[name] = _filled(report[name], defaults)
    config = report["config"] = report["config"] | {
        name: _filled(report["config"].get(name), defaults)
        for name, defaults in _OF_SECTION.items()
    }
    if step in _OF_STEP:
        report.setdefault("method", config["reconstruct"].get("method"))
        if config["reconstruct"].get("known_attenuation"):
            report["doubt"] = None  # a 0 was stored, which had not been measured
    if "findings" not in report:
        folders = {str(path.parent) for path in _absolute_paths(config)}
        findings = (_as_finding(words, folders) for words in report["warnings"])
        report["findings"] = [finding.as_fields(by_role) for finding in findings]
    return cast(Report, report)


def _filled(fields: Any, defaults: Fields) -> Fields:
    return copy.deepcopy(defaults) | (fields if isinstance(fields, dict) else {})


def _as_finding(warning: str, folders: set[str]) -> Finding:
    """Convert a warning that was stored as words alone. Its paths may name a patient."""
    is_alarm = "Do not trust" in warning
    if not any(folder in warning for folder in folders):
        code = Code.EARLIER_ALARM if is_alarm else Code.EARLIER_WARNING
        return Finding(code, "{words}", words=warning)
    if is_alarm:
        return Finding(
            Code.EARLIER_ALARM,
            "Do not trust this result: the reconstruction raised an alarm. Its text names a file, "
            "and is not repeated here. Read it under `warnings` in reconstruct/report.json.",
        )
    return Finding(
        Code.EARLIER_WARNING,
        "The reconstruction warned about one of its input files, which may affect the numbers. "
        "Read the warning under `warnings` in reconstruct/report.json.",
    )


def _absolute_paths(tree: Any) -> Iterator[Path]:
    if isinstance(tree, str) and Path(tree).is_absolute():
        yield Path(tree)
    elif isinstance(tree, dict | list):
        for part in tree.values() if isinstance(tree, dict) else tree:
            yield from _absolute_paths(part)
