"""A step's output files, held in memory, and the report that describes them."""

import hashlib
import io
import json
import math
import platform
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Final, cast

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.files.report_fields import Report
from spectjoint.findings import Code, Finding, distinct
from spectjoint.messages import Naming, by_role
from spectjoint.version import __version__

FORMAT_VERSION = 1
REPORT = "report.json"
_OWN_DIGEST: Final = "report_sha256"


@dataclass(frozen=True)
class Output:
    """This is everything that a step writes. It can be made on one machine and saved on another."""

    report: Report
    files: dict[str, bytes]
    findings: Sequence[Finding] = ()

    def array(self, name: str) -> Array:
        return np.load(io.BytesIO(self.files[f"{name}.npy"]), allow_pickle=False)


def make_output(
    step: str,
    fields: Report,
    files: dict[str, bytes],
    findings: Sequence[Finding] = (),
    naming: Naming = by_role,
) -> Output:
    """The report shows each file of a finding by its role, unless `naming` gives it a name."""
    listed = [finding.as_fields(naming) for finding in distinct(findings, naming)]
    report = {
        "format_version": FORMAT_VERSION,
        "step": step,
        "versions": versions(),
        **fields,
        "warnings": [entry["message"] for entry in listed],
        "findings": listed,
        "outputs": {name: digest(content) for name, content in files.items()},
    }
    plain: Report = strict(report)
    plain[_OWN_DIGEST] = digest(json_bytes(plain))
    return Output(plain, files, tuple(findings))


def was_edited(report: Report) -> bool:
    """A report from before they held their own hash counts as untouched."""
    rest = {key: value for key, value in report.items() if key != _OWN_DIGEST}
    return _OWN_DIGEST in report and report[_OWN_DIGEST] != digest(json_bytes(rest))


def strict(value: Any) -> Any:
    """Return plain JSON values, with null for anything that is not finite."""
    if isinstance(value, dict):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_bytes(value: Any) -> bytes:
    return json.dumps(strict(value), indent=1, allow_nan=False).encode() + b"\n"


def npy_bytes(array: Array) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def read_report(folder: Path) -> Report | None:
    """Return the report in a folder, or None where there is none of ours."""
    try:
        report = json.loads((folder / REPORT).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    if not (isinstance(report, dict) and "format_version" in report and "step" in report):
        return None
    if report["format_version"] != FORMAT_VERSION:
        raise InputError(
            "{file}: has format version {found}, and this release reads {known}. Upgrade "
            "spectjoint, or choose another --output.",
            file=folder / REPORT,
            found=str(report["format_version"]),
            known=FORMAT_VERSION,
        )
    needed = ("outputs", "config", "inputs")
    return (
        cast(Report, report) if all(isinstance(report.get(key), dict) for key in needed) else None
    )


def read_output(folder: Path) -> Output | None:
    """Return the result in a folder, if its arrays are all there and unchanged."""
    report = read_report(folder)
    if report is None:
        return None
    try:
        names = [name for name in report["outputs"] if name.endswith((".npy", "scan.dcm"))]
        files = {name: (folder / Path(name).name).read_bytes() for name in names}
    except OSError:
        return None
    whole = all(digest(content) == report["outputs"][name] for name, content in files.items())
    if not whole or was_edited(report):
        return None
    return Output(report, files, _stored_findings(report))


def _stored_findings(report: Report) -> list[Finding]:
    if "findings" in report:
        return [Finding.from_fields(dict(entry)) for entry in report["findings"]]
    folders = {str(path.parent) for path in _absolute_paths(report["config"])}
    return [_migrated(warning, folders) for warning in report.get("warnings", ())]


def _migrated(warning: str, folders: set[str]) -> Finding:
    """Releases before `findings` stored the words alone, with whole paths in them."""
    is_alarm = "Do not trust" in warning
    if not any(folder in warning for folder in folders):
        code = Code.EARLIER_ALARM if is_alarm else Code.EARLIER_WARNING
        return Finding(code, "{words}", words=warning)
    if is_alarm:
        return Finding(
            Code.EARLIER_ALARM, "Do not trust this result: reconstruct's report says why."
        )
    return Finding(Code.EARLIER_WARNING, "Reconstruct's report warns about its input files.")


def _absolute_paths(tree: Any) -> Iterator[Path]:
    if isinstance(tree, str) and Path(tree).is_absolute():
        yield Path(tree)
    elif isinstance(tree, dict | list):
        for part in tree.values() if isinstance(tree, dict) else tree:
            yield from _absolute_paths(part)


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def digest_files(paths: Iterable[Path]) -> str:
    """Return the SHA-256 of the files' contents, one after another."""
    total = hashlib.sha256()
    for path in paths:
        with path.open("rb") as stream:
            while block := stream.read(1 << 20):
                total.update(block)
    return total.hexdigest()


def fingerprint(*parts: Any) -> str:
    """Return a short name for a piece of work, which changes with the program too."""
    return digest(json.dumps(strict([versions(), *parts]), sort_keys=True).encode())[:16]


@cache
def versions() -> dict[str, str]:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return {
        "spectjoint": __version__,
        # Installs from git share a version number, so the code itself is identified too.
        "code": digest_files(sources)[:16],
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in ("numpy", "scipy", "numba")},
    }
