"""A step's output files, held in memory, and the report that describes them."""

import hashlib
import io
import json
import math
import platform
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Final, cast

import numpy as np

from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.files.report_fields import Report
from spectjoint.files.upgrade import upgraded
from spectjoint.findings import Finding, distinct
from spectjoint.messages import Naming, by_role
from spectjoint.version import __version__

FORMAT_VERSION = 1
REPORT = "report.json"
_OWN_DIGEST: Final = "report_sha256"


@dataclass(frozen=True)
class Output:
    """Everything that a step writes. It can be made on one machine and saved on another."""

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
    """Tell whether a report, as it was written, contradicts a hash that it holds of itself."""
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
    """Return a value as strict JSON, in which NaN and infinities become null."""
    return json.dumps(strict(value), indent=1, allow_nan=False).encode() + b"\n"


def npy_bytes(array: Array) -> bytes:
    """Return an array as an NPY file."""
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def read_report(folder: Path) -> Report | None:
    """Return the report in a folder in today's form, or None where there is none of ours."""
    report = report_as_written(folder)
    return None if report is None else upgraded(report)


def report_as_written(folder: Path) -> Report | None:
    """Return the report in a folder with no upgrade, to check its hashes or to copy it."""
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
    report = report_as_written(folder)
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
    report = upgraded(report)
    return Output(report, files, [Finding.from_fields(dict(entry)) for entry in report["findings"]])


def digest(content: bytes) -> str:
    """Return the SHA-256 of some bytes, in hexadecimal."""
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
    """Return the versions of spectjoint and of the libraries that its numbers depend on."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return {
        "spectjoint": __version__,
        # Installs from git share a version number, so the code itself is identified too.
        "code": digest_files(sources)[:16],
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in ("numpy", "scipy", "numba")},
    }
