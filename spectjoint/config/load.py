"""From a config file and its overrides to validated settings."""

import copy
import difflib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from spectjoint.config import shipped
from spectjoint.config.document import Document, Key, dotted, parse, read_document, split_key
from spectjoint.config.fields import validate
from spectjoint.config.schema import Config
from spectjoint.errors import InputError
from spectjoint.messages import Message, Private
from spectjoint.text import as_typed, brief, exists, find_path

Overrides = Sequence[str] | Mapping[str, Any]
SIMULATED, WITHHELD = "simulated", "(withheld)"

# Keys that name files: the step that reads each, and the words that are not file names.
_FILE_KEYS: dict[str, tuple[str, Collection[str]]] = {
    "simulate.phantom": ("simulate", shipped.phantoms()),
    "simulate.phantom.attenuation": ("simulate", shipped.phantoms()),
    "simulate.phantom.source": ("simulate", shipped.phantoms()),
    "data.file": ("reconstruct", ()),
    "data.scatter.lower": ("reconstruct", ()),
    "data.scatter.upper": ("reconstruct", ()),
    "reconstruct.support": ("reconstruct", ("none", "body")),
    "reconstruct.earlier_ct": ("reconstruct", ()),
    "reconstruct.known_attenuation": ("reconstruct", (SIMULATED,)),
    "reconstruct.known_source": ("reconstruct", (SIMULATED,)),
    "reconstruct.initial_attenuation": ("reconstruct", ()),
    "evaluate.truth.attenuation": ("evaluate", ()),
    "evaluate.truth.source": ("evaluate", ()),
    "evaluate.result.attenuation": ("evaluate", ()),
    "evaluate.result.source": ("evaluate", ()),
    "evaluate.vois": ("evaluate", ()),
}


def read_config(
    path: Path, overrides: Overrides = (), is_scan: bool = False, folders: Sequence[Path] = ()
) -> Document:
    """Return the file with its overrides applied and every path made absolute, not yet validated.

    With `is_scan` it is a scanner's file or folder, and stands for a config that names it.
    A path counts from the first of `folders` that has its file, by default the config's own.
    """
    document = (
        Document(str(path), {"data": {"file": path.name or "."}})
        if is_scan
        else read_document(path)
    )
    if document.tree is None:
        raise InputError(
            "{file}: is empty. `spectjoint example` lists configs to start from.", file=path
        )
    if not isinstance(document.tree, dict):
        raise InputError(
            "{file}: found {found}, expected `key: value` entries.",
            file=path,
            found=Private(brief(document.tree)),
        )
    folders = folders or [path.parent]
    if set(document.tree) == set(Config.model_fields):
        # Only a config that a run saved has every section, and its paths are as they were typed.
        folders = [*folders, Path()]
    document.tree = _anchored(document.tree, (), folders, document.typed)
    return overridden(document, overrides)


def overridden(document: Document, overrides: Overrides) -> Document:
    """Return a document with the overrides applied, as `--set` gives them."""
    for name, value in _override_values(overrides, document):
        key = split_key(name)
        if key[0] == "sweep" and len(key) > 1:
            key = ("sweep", ".".join(key[1:]))
        elif isinstance(sweep := document.tree.get("sweep"), dict):
            sweep.pop(".".join(key), None)  # a key that is set is no longer swept
        document = assign(document, key, _anchored(value, key, [Path()], document.typed), "--set")
    return document


def _override_values(overrides: Overrides, document: Document) -> Iterator[tuple[str, Any]]:
    if isinstance(overrides, Mapping):
        yield from overrides.items()
        return
    for override in overrides:
        name, equals, text = override.partition("=")
        if not equals or not name.strip():
            raise InputError(
                "--set {override}: expected KEY=VALUE, as in reconstruct.alpha=0.1.",
                override=Private(override),
            )
        value = parse(text, f"--set {name}")
        document.faults += [((*split_key(name), *key), fault) for key, fault in value.faults]
        yield name, value.tree


def assign(document: Document, key: Key, value: Any, place: str) -> Document:
    """Return a copy of the document with one key replaced."""
    tree = branch = dict(document.tree)
    for depth, part in enumerate(key[:-1], 1):
        old, faults = branch.get(part), document.faults
        if key[:depth] == ("data", "scatter") and isinstance(old, str):
            old = {"method": old}
        if old is not None and not isinstance(old, dict):
            found = f"{dotted(key[:depth])} is {brief(old)}, which has no keys. Set it as a whole"
            places = document.places | {key: place}
            return replace(document, places=places, faults=[*faults, (key, found)])
        branch[part] = branch = dict(old or {})
    branch[key[-1]] = copy.deepcopy(value)
    places = {k: p for k, p in document.places.items() if k[: len(key)] != key}
    places = {key[:depth]: place for depth in range(1, len(key))} | places | {key: place}
    return replace(document, tree=tree, places=places, faults=list(document.faults))


def _with_files(value: Any, key: Key, change: Callable[[str, Collection[str]], str]) -> Any:
    """Change each file name in the value. `change` also gets the words that its key allows."""
    if isinstance(value, dict):
        return {name: _with_files(item, (*key, name), change) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_files(item, key, change) for item in value]
    if rule := _FILE_KEYS.get(dotted(key).removeprefix("sweep.")):
        _, words = rule
        if isinstance(value, str | Path) and value and value not in words:
            return change(str(value), words)
    return value


def _anchored(value: Any, key: Key, folders: Sequence[Path], typed: dict[str, str]) -> Any:
    """Return the value with the file names in it made absolute. Add each of them to `typed`."""

    def absolute(name: str, words: Collection[str]) -> str:
        paths = {find_path(name, find_path(str(f), Path())): as_typed(name, f) for f in folders}
        path = next(filter(exists, paths), next(iter(paths)))
        if name.lower() in words and not exists(path):
            return name.lower()
        typed[str(path)] = paths[path]
        return str(path)

    return _with_files(value, key, absolute)


def renamed(tree: Any, names: Mapping[str, str]) -> Any:
    """Return the tree with these names in place of its absolute paths.

    A path with none is withheld.
    """

    def name_of(path: str, _: Collection[str]) -> str:
        return names.get(path, WITHHELD if Path(path).is_absolute() else path)

    return _with_files(tree, (), name_of)


def by_file_names(tree: Any) -> Any:
    """Return the tree without its files' folders, which depend on where a command was typed."""
    return _with_files(tree, (), lambda path, _: Path(path).name)


def differs(now: Any, then: Any) -> bool:
    """Compare a setting with a stored one. In a mapping, a key left out stands for any."""
    if isinstance(now, dict) and isinstance(then, dict):
        return any(differs(now[key], then[key]) for key in then if now.get(key) is not None)
    return bool(now != then)


def files_in(tree: Any) -> list[str]:
    """Return every file that a config or a part of a sweep names, once."""
    found: dict[str, str] = {}
    _with_files(tree, (), lambda name, _: found.setdefault(name, name))
    return list(found)


def look_up(tree: Any, name: str) -> Any:
    """Return the value at a dotted key, or None if there is none."""
    for part in name.split("."):
        tree = tree.get(part) if isinstance(tree, dict) else None
    return tree


def settle(document: Document, steps: Collection[str], files: bool = True) -> Config:
    """Validate for the given steps, and raise every fault at once. `files` must then exist.

    The config that is returned names the method that runs, in place of auto.
    """
    config = validate(Config, document)
    document.faults += _missing_keys(document.tree, steps)
    document.faults += _missing_files(document.tree, steps if files else ())
    document.raise_faults()
    assert config is not None
    return config.changed("reconstruct", method=config.reconstruct.chosen_method)


def _missing_keys(tree: Any, steps: Collection[str]) -> Iterator[tuple[Key, str]]:
    needed = {}
    if "simulate" in steps:
        needed["simulate.phantom"] = (
            f"a file or one of {', '.join(shipped.phantoms())}; or data.file"
        )
    if "simulate" in steps or ("reconstruct" in steps and not look_up(tree, "data.file")):
        needed["grid.width"] = "the side length of the grid, such as 4.0"
        needed["acquisition.angles"] = "a list of degrees, or {count: 12}"
    solves_source_only = look_up(tree, "reconstruct.known_attenuation") or (
        str(look_up(tree, "reconstruct.method")).lower() == "mlem"
        and look_up(tree, "reconstruct.support") in (None, "none")
    )
    # A scan's values may follow from its energy, which is known only once it has been read.
    maybe_scan = any(look_up(tree, name) for name in ("data.file", "simulate"))
    if "reconstruct" in steps and not (solves_source_only or maybe_scan):
        needed["admissible"] = "the values that the attenuation can take, such as [0, 0.5, 1]"
    for name, advice in needed.items():
        if look_up(tree, name) is None:
            yield split_key(name), f"is missing. Give {advice}"


def _stated_files(tree: Any) -> Iterator[tuple[str, str]]:
    for name, (_, words) in _FILE_KEYS.items():
        stated = look_up(tree, name)
        for value in stated if isinstance(stated, list) else [stated]:
            if isinstance(value, str) and value and value not in words:
                yield name, value


def _missing_files(tree: Any, steps: Collection[str]) -> Iterator[tuple[Key, Message]]:
    stated = list(_stated_files(tree))
    scores_other = any(name.startswith("evaluate.result.") for name, _ in stated)
    for name, value in stated:
        step, words = _FILE_KEYS[name]
        is_read = step in steps or (name == "data.file" and "evaluate" in steps and scores_other)
        if is_read and not exists(Path(value)):
            close = difflib.get_close_matches(Path(value).name, words, 1)
            advice = f", or use one of: {', '.join(words)}" if words else ""
            advice = f"Did you mean '{close[0]}'?" if close else f"Check the path{advice}"
            yield (
                split_key(name),
                Message(
                    "the file {name} does not exist. {advice}", name=Path(value), advice=advice
                ),
            )
