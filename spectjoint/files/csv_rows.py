"""Tables that are written for spreadsheets, in which text stays text."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def as_text(value: Any) -> str:
    """Return a value as a cell: text as it is, None as nothing, and all else as JSON."""
    if value is None or isinstance(value, str):
        return value or ""
    return json.dumps(value, ensure_ascii=False)


def table_bytes(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    """What a row lacks is left empty."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(columns)
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    return buffer.getvalue().encode(errors="backslashreplace")


def _cell(value: Any) -> str:
    # A spreadsheet would run such text as a formula.
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    line = " ".join(as_text(value).splitlines())
    return f"'{line}" if risky else line
