"""Stress beside rest: a sheet for each pair of a batch's scans, and one table of their segments."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from spectjoint.files.csv_rows import table_bytes
from spectjoint.files.report import read_output
from spectjoint.files.report_fields import HeartFields, PairFields, Report, SegmentFields
from spectjoint.findings import Code, Finding
from spectjoint.inputs.projections.archive import Entry
from spectjoint.inputs.projections.stress_rest import MOST_DAYS, Pairing, pair_scans

_STATES = "stress", "rest"


def tabulate(
    entries: Mapping[int, Entry], hearts: Mapping[int, tuple[HeartFields, Path]], with_figures: bool
) -> tuple[Report, dict[str, bytes], list[Finding]]:
    """Return the report's fields, the files and the findings of a batch's hearts.

    `entries` holds every scan by its number, and `hearts` each ventricle with its scan's folder.
    """
    pairing = pair_scans(entries)
    pairs = [pair for pair in pairing.pairs if all(scan in hearts for scan in pair)]
    numbers = {scan: number for number, pair in enumerate(pairs, 1) for scan in pair}
    rows: list[dict[str, Any]] = [
        {"pair": numbers.get(scan), "state": entries[scan].protocol.stress_or_rest, "scan": scan}
        | dict(segment)
        for scan in dict.fromkeys([*numbers, *hearts])
        for segment in hearts[scan][0]["segments"]
    ]
    columns = ["pair", "state", "scan", *SegmentFields.__annotations__]
    files = {"segments.csv": table_bytes(columns, rows)} if rows else {}
    for number, pair in enumerate(pairs if with_figures else (), 1):
        files[f"stress-rest-{number}.png"] = _sheet(number, pair, hearts)
    unread = [scan for pair in pairing.pairs if pair not in pairs for scan in pair]
    stateless = [scan for scan in hearts if not entries[scan].protocol.stress_or_rest]
    listed = [PairFields(pair=n, stress=s, rest=r) for n, (s, r) in enumerate(pairs, 1)]
    return Report(pairs=listed), files, list(_about_the_unpaired(pairing, unread, stateless))


def _sheet(
    number: int, pair: tuple[int, int], hearts: Mapping[int, tuple[HeartFields, Path]]
) -> bytes:
    from spectjoint.figures.stress_rest import Scan, stress_rest_png  # slow to import
    from spectjoint.steps.evaluate.heart import stored_heart

    scans, findings = [], []
    for state, scan in zip(_STATES, pair, strict=True):
        _, folder = hearts[scan]
        result, judged = (read_output(folder / step) for step in ("reconstruct", "evaluate"))
        assert result and judged
        heart, about_heart = stored_heart(result, judged)
        scans.append(Scan(heart.ventricle, list(heart.readings.values())))
        findings += [
            Finding(one.code, "{state}: {finding}", state=state.capitalize(), finding=one)
            for one in about_heart
        ]
    stress, rest = scans
    heading = "Pair {}: stress (scan {}) and rest (scan {})".format(number, *pair)
    return stress_rest_png(stress, rest, heading, findings)


def _about_the_unpaired(
    pairing: Pairing, unread: Sequence[int], stateless: Sequence[int]
) -> Iterator[Finding]:
    causes = {
        "Each lacks a like scan in the other state, of the same patient and within "
        f"{MOST_DAYS} days. Check that both were exported, with one patient ID.": pairing.alone,
        "One patient has several stress or several rest scans, and nothing tells which belong "
        "together. Put the two that do in a folder of their own.": pairing.ambiguous,
        "They belong together, but not both have a ventricle that was read. See their rows in "
        "results.csv, and check that evaluate.heart is not off.": unread,
        "Their headers say neither stress nor rest, in the patient state or in the description. "
        "`spectjoint inspect` shows both.": stateless,
    }
    for cause, scans in causes.items():
        if scans:
            yield Finding(
                Code.NOT_PAIRED,
                "These scans are on no sheet of stress and rest: {scans}. {cause}",
                scans=tuple(scans),
                cause=cause,
            )
