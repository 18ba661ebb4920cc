"""Which scans of an archive are one patient's stress and rest."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from spectjoint.inputs.projections.archive import Entry
from spectjoint.physics.clock import DAY

MOST_DAYS = 30  # between the two studies of a two-day protocol


@dataclass(frozen=True)
class Pairing:
    """Scans by their numbers."""

    pairs: list[tuple[int, int]] = field(default_factory=list)  # stress, then rest
    alone: list[int] = field(default_factory=list)  # with no scan in the other state
    ambiguous: list[int] = field(default_factory=list)  # with several that could be paired


def pair_scans(entries: Mapping[int, Entry]) -> Pairing:
    """Pair the scans that have a state, and never guess among several."""
    pairing = Pairing()
    stated = {n: entry for n, entry in entries.items() if entry.protocol.stress_or_rest}
    for examination in _examinations(stated):
        # An export often holds each state twice: gated and not, or supine and prone.
        groups = [examination]
        if len(examination) > 2:
            groups = _split(examination, lambda entry: entry.protocol.is_prone)
        for group in groups:
            for alike in _split(group, lambda e: e.is_gated) if len(group) > 2 else [group]:
                stress, rest = (_in_state(alike, state) for state in ("stress", "rest"))
                if len(stress) == len(rest) == 1:
                    pairing.pairs.append((stress[0], rest[0]))
                else:
                    (pairing.ambiguous if stress and rest else pairing.alone).extend(alike)
    return Pairing(sorted(pairing.pairs), sorted(pairing.alone), sorted(pairing.ambiguous))


def _in_state(entries: Mapping[int, Entry], state: str) -> list[int]:
    return [number for number, entry in entries.items() if entry.protocol.state == state]


def _split(
    entries: Mapping[int, Entry], key: Callable[[Entry], Hashable]
) -> list[dict[int, Entry]]:
    groups: dict[Hashable, dict[int, Entry]] = {}
    for number, entry in entries.items():
        groups.setdefault(key(entry), {})[number] = entry
    return list(groups.values())


def _examinations(entries: Mapping[int, Entry]) -> Iterable[dict[int, Entry]]:
    """Yield each study that has both states, and then a patient's other scans by their dates."""
    for own in _by_patient(entries):
        others: dict[int, Entry] = {}
        for study in _split(own, _study_of):
            if _in_state(study, "stress") and _in_state(study, "rest"):
                yield from _by_dates(study)
            else:
                others |= study
        yield from _by_dates(others)


def _study_of(entry: Entry) -> Hashable:
    return entry.study.uid or entry.files[0].parent


def _by_patient(entries: Mapping[int, Entry]) -> list[dict[int, Entry]]:
    """Scans that name nobody are known to be one person's only within one study."""

    def is_same(one: Entry, other: Entry) -> bool:
        patient = one.study.patient
        is_named = patient.id or patient.name.strip("^ ")
        return patient.matches(other.study.patient) and bool(
            is_named or _study_of(one) == _study_of(other)
        )

    people: list[dict[int, Entry]] = []
    for number, entry in entries.items():
        fitting = (own for own in people if all(is_same(entry, other) for other in own.values()))
        if known := next(fitting, None):
            known[number] = entry
        else:
            people.append({number: entry})
    return people


def _by_dates(entries: dict[int, Entry]) -> list[dict[int, Entry]]:
    """Split scans wherever a long time passes between them, if all have dates."""
    seconds = {n: e.began.seconds for n, e in entries.items() if e.began and e.began.has_date}
    if len(seconds) < len(entries) or not entries:
        return [entries]
    ordered = sorted(seconds, key=seconds.__getitem__)
    visits = [[ordered[0]]]
    for earlier, later in pairwise(ordered):
        if seconds[later] - seconds[earlier] > MOST_DAYS * DAY:
            visits.append([])
        visits[-1].append(later)
    return [{number: entries[number] for number in visit} for visit in visits]
