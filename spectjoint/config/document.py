"""YAML as people type it, read into plain values that remember their lines.

PyYAML parses; the values are built here because its YAML 1.1 rules read `1e-3` as text and `010`
as eight, let a repeated key win, and expand aliases without limit.
"""

import contextlib
import itertools
import re
import string
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import yaml

from spectjoint import limits
from spectjoint.errors import BadKeyError, InputError
from spectjoint.messages import Lines, Message, Private
from spectjoint.text import read_text

Key = tuple[str | int, ...]

_GREEK = {"α": "alpha", "λ": "lambda", "η": "eta", "β": "beta", "ξ": "xi", "ν": "nu"}
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?\d{1,18}|[-+]?\d{1,3}(_\d{3}){1,5}", re.ASCII)
_FLOAT = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:(e[-+]?\d+)|\s?(%))?", re.ASCII | re.I)
_INFINITY = re.compile(r"([-+]?)(?:\.?inf|infinity|∞)", re.I)
_COMMA_ADVICE = "looks like a decimal comma. Write decimals with a point, and a space after commas"


@dataclass
class Document:
    """Plain values, the place where each key was given, and the faults found so far."""

    name: str
    tree: Any = None
    places: dict[Key, str] = field(default_factory=dict)
    faults: list[tuple[Key, str | Message]] = field(default_factory=list)
    # For each file's absolute path: the same path, in no other parts than the user typed.
    typed: dict[str, str] = field(default_factory=dict)
    # Where a Python function's arguments became keys: each one's name, by its dotted key.
    arguments: dict[str, str] = field(default_factory=dict)

    def place(self, key: Key) -> str:
        prefixes = (key[:length] for length in range(len(key), 0, -1))
        return next((self.places[p] for p in prefixes if p in self.places), self.name)

    def shown(self, key: Key) -> str:
        """Return a key by the name under which it was given."""
        for length in range(len(key), 0, -1):
            if (name := self.arguments.get(dotted(key[:length]))) and self.place(key) == self.name:
                return dotted((name, *key[length:]))
        return dotted(key)

    def refusal(self, key: str, cause: str | Message) -> InputError:
        """Return the error of a dotted key, with the file and the line where it was given."""
        return InputError(self._located(split_key(key), cause))

    @contextlib.contextmanager
    def locating(self) -> Iterator[None]:
        """Add the file and the line to the errors of readers, which know only the key."""
        try:
            yield
        except BadKeyError as error:
            raise self.refusal(error.key, error.cause) from None

    def raise_faults(self) -> None:
        def line(key: Key) -> int:
            number = self.place(key).rpartition(":")[2]
            return int(number) if number.isascii() and number.isdigit() else 0

        if self.faults:
            # A fault that is plain text can quote any value, and so a file's name.
            messages = (
                self._located(key, Private(cause) if isinstance(cause, str) else cause)
                for key, cause in sorted(self.faults, key=lambda fault: line(fault[0]))
            )
            distinct = {str(message): message for message in messages}
            raise InputError("{faults}", faults=Lines(tuple(distinct.values())))

    def _located(self, key: Key, cause: str | Private | Message) -> Message:
        place = Path(self.place(key))
        if name := self.shown(key):
            return Message("{config}: {key}: {cause}", config=place, key=name, cause=cause)
        return Message("{config}: {cause}", config=place, cause=cause)


def dotted(key: Key) -> str:
    """Return a key as users write it, as in `evaluate.vois[0].name`."""
    return "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in key).lstrip(".")


def split_key(text: str) -> tuple[str, ...]:
    """Split `reconstruct.α` into ("reconstruct", "alpha")."""
    return tuple(_GREEK.get(part.strip(), part.strip()) for part in text.split("."))


def read_document(path: Path) -> Document:
    """Read a YAML file."""
    return parse(read_text(path, limits.CONFIG_BYTES), str(path))


def parse(text: str, name: str) -> Document:
    """Parse YAML text. `name` stands for its file in messages."""
    document = Document(name)
    try:
        loader = _Loader(_plain_spaces(text, name))
        root = loader.get_single_node()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        problem = " ".join(filter(None, [error.context, error.problem]))
        advice = "Put paths in single quotes" if "escape" in problem else "Check the lines up to it"
        raise InputError(
            "{config}:{line}: {problem}. {advice}.",
            config=Path(name),
            line=mark.line + 1 if mark else 1,
            problem=Private(problem),
            advice=advice,
        ) from None
    except (yaml.YAMLError, ValueError, OverflowError):
        raise InputError(
            "{config}: is not YAML text: it holds control characters. Save it as plain text.",
            config=Path(name),
        ) from None
    if root is not None:
        document.tree = _Builder(document).build(root, ())
    return document


def _plain_spaces(text: str, name: str) -> str:
    """Turn tabs and no-break spaces into spaces, except where their width would matter."""
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        content = line.lstrip()
        if "\t" in line[: len(line) - len(content)] and content and content[0] != "#":
            raise InputError(
                "{config}:{number}: the line is indented with a tab. Use spaces.",
                config=Path(name),
                number=number,
            )
    return re.sub("[\t\u00a0\u202f]", " ", text)


class _Loader(yaml.SafeLoader):
    # "data\new.npy" is a Windows path, not a newline.
    ESCAPE_REPLACEMENTS: ClassVar[dict[str, str]] = {  # type: ignore[misc]
        character: character if character in '\\"/ ' else "\\" + character
        for character in string.ascii_letters + string.digits + string.punctuation + " "
        if character not in "xuU"
    }
    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        self._check_depth(self.depth)
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def fetch_flow_collection_start(self, token: Any) -> None:  # type: ignore[override]
        self._check_depth(self.flow_level)  # the scanner is quadratic in open brackets
        super().fetch_flow_collection_start(token)

    def _check_depth(self, depth: int) -> None:
        if depth > limits.YAML_DEPTH:
            problem = f"nesting is deeper than the limit of {limits.YAML_DEPTH} levels"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=self.get_mark())


class _Builder:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.budget = limits.YAML_NODES

    def build(self, node: yaml.Node, key: Key, depth: int = 0) -> Any:
        self.budget -= 1
        if self.budget < 0 or depth > limits.YAML_DEPTH:
            raise InputError(
                "{config}: with its aliases expanded, the file is over the limit of "
                "{yaml_nodes:,} values or {yaml_depth} levels. Write the values out.",
                config=Path(self._place(node)),
                yaml_nodes=limits.YAML_NODES,
                yaml_depth=limits.YAML_DEPTH,
            )
        if node.tag.startswith(("!", "tag:yaml.org,2002:python")):
            self.document.faults.append((key, f"the tag {node.tag} is not read. Remove it"))
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key, depth)
        if isinstance(node, yaml.SequenceNode):
            self._check_list_commas(node, key)
            for index, item in enumerate(node.value):
                self.document.places[(*key, index)] = self._place(item)
            return [self.build(item, (*key, i), depth + 1) for i, item in enumerate(node.value)]
        return node.value if getattr(node, "style", None) else _scalar(node.value)

    def _place(self, node: yaml.Node) -> str:
        return f"{self.document.name}:{node.start_mark.line + 1}"

    def _mapping(self, node: yaml.MappingNode, key: Key, depth: int) -> dict[str, Any]:
        result: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        last_name, last_value = "", None
        for name_node, value in node.value:
            if not isinstance(name_node, yaml.ScalarNode):
                self.document.faults.append((key, "a key is a list or a mapping. Use a name"))
                continue
            name = ".".join(split_key(name_node.value))
            if last_value is not None and _tight_digits(last_value, name_node):
                found = f"'{last_value.value},{name}' {_COMMA_ADVICE}"
                self.document.faults.append(((*key, last_name), found))
            elif name == "<<" and isinstance(value, yaml.MappingNode):
                merged |= self.build(value, key, depth + 1)
            else:
                if name in result:
                    first = self.document.place((*key, name))
                    found = f"the key is repeated (first at {first}). Keep one"
                    self.document.faults.append(((*key, name), found))
                self.document.places[(*key, name)] = self._place(name_node)
                result[name] = self.build(value, (*key, name), depth + 1)
            last_name, last_value = name, value
        return merged | result

    def _check_list_commas(self, node: yaml.SequenceNode, key: Key) -> None:
        """`[0,1]` is two values, but `[0, 0,5, 1]` and `[0,05]` are not what they seem."""
        pairs = list(itertools.pairwise(node.value))
        spaced = any(b.start_mark.index - a.end_mark.index > 1 for a, b in pairs)
        for first, second in pairs:
            if _tight_digits(first, second) and (spaced or re.match(r"0\d", second.value)):
                found = f"'{first.value},{second.value}' {_COMMA_ADVICE}"
                self.document.faults.append((key, found))


def _tight_digits(first: yaml.Node, second: yaml.Node) -> bool:
    """Tell whether the two could be one number with a decimal comma."""
    return (
        all(isinstance(node, yaml.ScalarNode) and not node.style for node in (first, second))
        and second.start_mark.index - first.end_mark.index == 1
        and bool(re.fullmatch(r"[-+]?\d+,\d+(e[-+]?\d+|%)?", f"{first.value},{second.value}", re.I))
    )


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    signed = text.replace("−", "-")
    if _INTEGER.fullmatch(signed):
        return int(signed, 10)
    if number := _FLOAT.fullmatch(signed):
        return float(number[1] + ("e-2" if number[3] else number[2] or ""))
    if infinite := _INFINITY.fullmatch(signed):
        return float(infinite[1] + "inf")
    return text


class _Dumper(yaml.SafeDumper):
    """A dumper that quotes every text that `parse` would take for something else."""

    def represent_str(self, text: str) -> yaml.ScalarNode:
        style = None if _scalar(text) == text or text == "inf" else "'"
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)

    def represent_list(self, items: Any) -> yaml.SequenceNode:
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=True)

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(str, _Dumper.represent_str)
_Dumper.add_representer(list, _Dumper.represent_list)


def dump(tree: Any) -> str:
    """Return a tree as YAML, with its keys in their own order."""
    return yaml.dump(tree, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)
