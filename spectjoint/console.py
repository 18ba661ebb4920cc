"""What a command prints while it runs, and the exit status with which it ends."""

import contextlib
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from spectjoint.errors import InputError, RunError
from spectjoint.findings import Finding, Severity, gravest_first
from spectjoint.running.interrupts import watching
from spectjoint.running.listener import Listener

if TYPE_CHECKING:
    from spectjoint.running.listener import Output

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130
_NO_MEMORY = "Out of memory. Lower grid.size, or use fewer --workers."


class Console(Listener):
    """The terminal, as it follows a command: a progress bar, findings and summaries."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self.shortfalls: list[str] = []
        self._waiting: list[Finding] = []
        self.summaries_aside = False  # where standard output is for one line alone
        self._warned: set[str] = set()
        self._bar: Any = None

    def progress(self, label: str, share: float) -> None:
        if self.quiet or not sys.stderr.isatty():
            return
        if self._bar is None:
            from tqdm import tqdm

            layout = "{l_bar}{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(desc=label, total=1, bar_format=layout, leave=False)
        self._bar.update(max(0, share - self._bar.n))
        if share >= 1:
            self.close_bar()

    def close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None

    def tell(self, message: str) -> None:
        if self._bar is not None:
            self._bar.clear()
        click.echo(message, err=True)

    def note(self, message: str) -> None:
        if not self.quiet:
            self.tell(message)

    def warn(self, message: str) -> None:
        self._once(f"warning: {message}")

    def found(self, finding: Finding) -> None:
        """Print an alarm at once. Anything milder waits, since a graver finding may yet come."""
        if finding.severity == Severity.ALARM:
            self._once(click.style(f"warning: {finding}", fg="red", bold=True))
        else:
            self._waiting.append(finding)

    def conclude(self) -> None:
        """Print the findings that have waited, gravest first, and then what fell short."""
        self.close_bar()
        for finding in gravest_first(self._waiting):
            if finding.severity == Severity.WARNING:
                self.warn(str(finding))
            elif not self.quiet:
                self._once(click.style(f"note: {finding}", dim=True))
        for line in self.shortfalls:
            self.tell(line)

    def _once(self, line: str) -> None:
        if line not in self._warned:
            self._warned.add(line)
            self.tell(line)

    def finished(self, written: "Output", folder: str) -> None:
        from spectjoint.running.summaries import shortfalls, summary

        self.close_bar()
        report = written.report
        for finding in written.findings:
            self.found(finding)
        if not self.quiet:
            click.echo(f"{report['step']}: {summary(report)} -> {folder}", err=self.summaries_aside)
        self.shortfalls += shortfalls(report)


@contextlib.contextmanager
def reporting(quiet: bool = False) -> Iterator[Console]:
    """Turn every way of ending into a message and an exit status."""
    console = Console(quiet)
    with watching() as interrupts:
        try:
            try:
                yield console
            finally:
                interrupts.end()
            status, message = _FAILED if console.shortfalls else 0, ""
        except InputError as error:
            status, message = _BAD_INPUT, str(error)
        except (RunError, OSError) as error:
            status, message = _FAILED, str(error)
        except KeyboardInterrupt:
            status, message = _INTERRUPTED, "Interrupted."
        except Exception as error:
            if not (interrupts.received or _is_lack_of_memory(error)):
                raise
            status, message = _FAILED, _NO_MEMORY
        finally:
            console.conclude()
    if interrupts.received:  # a library that is interrupted may raise anything in its turn
        status, message = _INTERRUPTED, "Interrupted."
    for line in message.splitlines():
        console.tell(f"error: {line}")
    if status:
        sys.exit(status)


def _is_lack_of_memory(error: Exception) -> bool:
    signs = ("can't start new thread", "failed to map segment", "cannot allocate", "bad_alloc")
    return isinstance(error, MemoryError) or any(sign in str(error).lower() for sign in signs)


def announcing_compilation(console: Console) -> contextlib.AbstractContextManager[None]:
    """Say so if a kernel has to be compiled, since the command then seems to hang."""
    from spectjoint.compiled import on_compile

    message = "Compiling the kernels, which takes some seconds. Later runs reuse them."
    return on_compile(lambda: console.note(message))
