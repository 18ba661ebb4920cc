"""Numbers in CSV or plain text, as spreadsheets and scripts write them."""

import contextlib
import csv
import re
from pathlib import Path

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.errors import InputError
from spectjoint.messages import Private
from spectjoint.text import brief

_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?|nan|inf)", re.I | re.ASCII)
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's #DIV/0!
_NOT_FINITE = re.compile(r"(?<![^\t+-])(nan|inf)(?![^\t])", re.I)
Row = tuple[int, list[str]]


def parse_table(text: str, name: str) -> Array:
    """Return a 2-D array from rows of numbers.

    Titles, headers, comments and empty rows are skipped.
    """
    if text.count("\n") > limits.TABLE_LINES:
        raise InputError(
            "{file}: is over the limit of {limit:,} lines. Use NPY.",
            file=Path(name),
            limit=limits.TABLE_LINES,
        )
    lines = [
        (number, line)
        for number, line in enumerate(text.replace("−", "-").split("\n"), 1)
        if re.search(r"[^\s,;|\"]", line) and not _COMMENT.match(line)
    ]
    if not lines:
        raise InputError("{file}: holds no numbers. Give one row per view.", file=Path(name))
    delimiter = _delimiter([line[:10_000] for _, line in lines[len(lines) // 2 :][:20]])
    try:
        rows = _body([(number, _cells(line, delimiter)) for number, line in lines])
    except csv.Error:
        raise InputError(
            "{file}: is not a table of numbers. Save it as CSV or NPY.", file=Path(name)
        ) from None
    if not rows:
        raise InputError("{file}: holds no row of numbers. Save it as CSV or NPY.", file=Path(name))
    values, joined = [], []
    for number, cells in rows:
        joined.append((number, "\t".join(cells)))
        values.append(_numbers(cells, joined[-1][1], f"{name}:{number}"))
        if len(cells) != len(rows[0][1]):
            raise InputError(
                "{file}:{number}: found {values} values, but line {first} has {expected}. Make "
                "the rows equally long; with decimal commas, separate the values with semicolons.",
                file=Path(name),
                number=number,
                values=len(cells),
                first=rows[0][0],
                expected=len(rows[0][1]),
            )
    _check_marks(joined, name)
    return np.array(values)


def _numbers(cells: list[str], line: str, place: str) -> Array:
    """A row is converted at once, since testing each cell takes ten times as long."""
    if not re.search(
        r"[^-+0-9.,eE\t]", _NOT_FINITE.sub("0", line) if "n" in line.lower() else line
    ):
        with contextlib.suppress(ValueError):
            values = np.array(line.replace(",", ".").split("\t") if "," in line else cells, float)
            if len(values) == len(cells):
                return values
    column, cell = next((i, c) for i, c in enumerate(cells, 1) if not _NUMBER.fullmatch(c))
    raise InputError(
        "{place}: column {column} holds {cell}, expected a plain number. Mend the cell, and "
        "remove thousands separators and labels.",
        place=Private(place),
        column=column,
        cell=Private(brief(cell or None)),
    )


def _delimiter(lines: list[str]) -> str | None:
    """Return the separator of the lower rows, which no header reaches. None means spaces."""
    sample = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines]
    for delimiter in ";|\t":
        if sum(delimiter in line for line in sample) * 2 > len(sample):
            padded = delimiter == "\t" and any(",\t" in line for line in sample)
            return "," if padded else delimiter
    spaced = sum(bool(re.search(r"[\d.] +[-+.\d]", line)) for line in sample)
    return None if spaced * 2 > len(sample) else ","


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()] if '"' in line else line.split()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    if re.search(r"[^\S\t]" if delimiter == "\t" else r"\s", line):
        cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _body(rows: list[Row]) -> list[Row]:
    """Return the rows below any title or header, less empty or counting columns on the left."""
    width = len(rows[-1][1])
    header: list[str] = []
    start = 0
    for _, cells in rows:
        # A row that is mostly numbers is data, so that a typing error in it is not skipped.
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        if 2 * numbers >= max(width, len(cells)) and not _counts_up([c for c in cells if c]):
            break
        header, start = cells, start + 1
    body = rows[start:]
    while body and all(cells[:1] == [""] for _, cells in body):
        header, body = header[1:], [(number, cells[1:]) for number, cells in body]
    if header[:1] == [""] and _counts_up([cells[0] for _, cells in body if cells], least=1):
        body = [(number, cells[1:]) for number, cells in body]
    return body


def _counts_up(cells: list[str], least: int = 5) -> bool:
    """Tell whether the cells are 0, 1, 2, … or 1, 2, 3, …, as in a data frame's labels."""
    count = len(cells)
    return count >= least and any(cells == list(map(str, range(i, i + count))) for i in (0, 1))


def _check_marks(lines: list[tuple[int, str]], name: str) -> None:
    """Refuse commas and points that may as well group thousands as mark decimals."""

    def anywhere(pattern: str) -> bool:
        return any(re.search(pattern, line) for _, line in lines)

    def only_groups(mark: str) -> bool:
        grouped = re.compile(rf"(?<![^\t])[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}(?![^\t])")
        return not any(mark in grouped.sub("", line) for _, line in lines if mark in line)

    if anywhere(","):
        mark, word, doubtful = ",", "comma", anywhere(r"\.") or only_groups(",")
    else:  # fixed decimals would be on every number, and grouping leaves none of four digits
        mark, word = ".", "point"
        doubtful = anywhere(r"\.") and only_groups(".") and not anywhere(r"\d{4}")
        doubtful = doubtful and anywhere(r"(?<![^\t])\d{1,3}(?![^\t])")
    if doubtful:
        number, line = next(entry for entry in lines if mark in entry[1])
        cell = next(cell for cell in line.split("\t") if mark in cell)
        raise InputError(
            "{file}:{number}: the {word} in {cell} could mark decimals or thousands. Save the "
            "numbers with decimal points and no thousands separators.",
            file=Path(name),
            number=number,
            word=word,
            cell=Private(brief(cell)),
        )
