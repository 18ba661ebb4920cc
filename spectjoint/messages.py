"""Sentences that keep their facts apart from their words, so that each reader gets what it may see.

A file's name can identify a patient. A file therefore enters a message only as a `Path` among its
facts, never in its template: the terminal shows it by name, and a page by its role.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, LiteralString

# A file's role, by the name of the fact that holds it.
_ROLES = {
    "scan": "the scan",
    "image": "the image",
    "ct": "the CT",
    "vois": "the file of volumes",
    "other": "another file",
    "folder": "the folder",
    "config": "the config",
    "name": "(name withheld)",  # where the words before it give the role
}
# Says how to show a file. None shows its role.
Naming = Callable[[Path], str | None]


def by_name(file: Path) -> str:
    """Show a file by its path, as the terminal does."""
    return str(file)


def by_role(file: Path) -> None:
    """Withhold a file's path, so that a message shows its role instead."""
    return None


@dataclass(frozen=True)
class Private:
    """Text that may identify a patient. It is shown only where every file is shown by name."""

    words: str


@dataclass(frozen=True)
class Lines:
    """Messages that are shown one below the other."""

    messages: tuple["Message", ...]


@dataclass(init=False)
class Message:
    """A template with its facts.

    A fact is a number, a text, a file, `Private` text, another message, `Lines` of messages, or a
    tuple of those.
    """

    template: str
    facts: Mapping[str, Any]

    def __init__(self, template: LiteralString, /, **facts: Any) -> None:
        self.template, self.facts = template, facts

    def __str__(self) -> str:
        return self.text(by_name)

    def text(self, naming: Naming = by_role) -> str:
        """Return the whole message, with a capital if it starts with a file's role."""
        words = self._words(naming)
        if words.startswith(("the ", "another file")):
            return words[0].upper() + words[1:]
        return words

    def shown_facts(self, naming: Naming) -> dict[str, Any]:
        """Return the facts, with words in place of files and of other messages."""
        return {name: _shown(name, fact, naming) for name, fact in self.facts.items()}

    def _words(self, naming: Naming) -> str:
        facts = self.shown_facts(naming)
        for name, fact in facts.items():
            if isinstance(fact, list):
                facts[name] = ", ".join(dict.fromkeys(map(str, fact)))
        return self.template.format(**facts)


def _shown(name: str, fact: Any, naming: Naming) -> Any:
    if isinstance(fact, Path):
        return naming(fact) or _ROLES.get(name, "the file")
    if isinstance(fact, Private):
        return fact.words if naming is by_name else "(withheld)"
    if isinstance(fact, Lines):
        return "\n".join(message.text(naming) for message in fact.messages)
    if isinstance(fact, Message):
        return fact._words(naming)
    if isinstance(fact, tuple):
        return [_shown(name, part, naming) for part in fact]
    return fact
