"""Arguments, progress and exit status: the only place that prints.

Commands are imported where they are used, so that help and completion answer at once.
"""

import atexit
import contextlib
import gc
import io
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import click

from spectjoint.errors import InputError, RunError
from spectjoint.findings import Finding, Severity, gravest_first
from spectjoint.running.interrupts import watching
from spectjoint.running.listener import Listener
from spectjoint.version import __version__

if TYPE_CHECKING:
    from spectjoint.running.listener import Output

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130
_NO_MEMORY = "Out of memory. Lower grid.size, or use fewer --workers."
_STEPS = {
    "run": "Simulate (if there is a phantom), reconstruct, evaluate (if there is truth).",
    "simulate": "Project the config's phantom and add noise.",
    "reconstruct": "Recover source and attenuation. CONFIG may also be a scanner's file or folder.",
    "evaluate": "Measure the stored result: against a truth, and in volumes of interest.",
    "sweep": "Run every combination of the values under `sweep:`, resuming where it can.",
}


class Console(Listener):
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
def _console(quiet: bool = False) -> Iterator[Console]:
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


def _announcing_compilation(console: Console) -> contextlib.AbstractContextManager[None]:
    from spectjoint.compiled import on_compile

    message = "Compiling the kernels, which takes some seconds. Later runs reuse them."
    return on_compile(lambda: console.note(message))


_config = click.argument("config", type=click.Path())
_output = click.option(
    "--output", "-o", type=click.Path(), metavar="DIR", help="Default: out/<config name>."
)
_set = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override one key, as in reconstruct.alpha=0.1. The value is read as YAML.",
)
_quiet = click.option("--quiet", "-q", is_flag=True, help="Print only warnings and errors.")
_workers = click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Local processes for runs or slices, or threads for a whole scan. Default: one per core.",
)
_scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Use this Dask scheduler, as in tcp://HOST:8786."
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="spectjoint", message="%(prog)s %(version)s")
def main() -> None:
    """Recover source and attenuation together from SPECT projections, with no CT.

    \b
    To start:
      spectjoint example three-region
      spectjoint run three-region.yaml
      spectjoint reconstruct study/

    Exit status: 0 done; 1 the run failed or a requirement was missed; 2 bad config, data or
    usage; 130 interrupted. This is research software, not a medical device.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):  # Windows-1252 has no Greek letters
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(400_000)  # more objects than the imports make, which would be walked in vain
    atexit.register(gc.freeze)  # and the last one half a second, to free what exit frees anyway


def _add_step(name: str, description: str) -> None:
    def command(
        config: str, output: str | None, overrides: tuple[str, ...], quiet: bool, **where: Any
    ) -> None:
        with _console(quiet) as console, _announcing_compilation(console):
            from spectjoint.api import execute
            from spectjoint.running.workers import Placement

            execute(name, config, output, overrides, Placement(**where), console)

    parallel = [] if name in ("simulate", "evaluate") else [_workers, _scheduler]
    decorated: Callable[..., None] = command
    for decorate in reversed([_config, _output, _set, _quiet, *parallel]):
        decorated = decorate(decorated)
    main.command(name, help=description, short_help=description)(decorated)


for _name, _description in _STEPS.items():
    _add_step(_name, _description)


@main.command()
@_config
@click.option(
    "--output", "-o", hidden=True, expose_value=False
)  # so any command line can be checked
@_set
@_quiet
def check(config: str, overrides: tuple[str, ...], quiet: bool) -> None:
    """Validate a config and its files, and print it with every default."""
    with _console(quiet) as console:
        from spectjoint.api import check_as_text

        text, findings = check_as_text(config, overrides)
        for finding in findings:
            console.found(finding)
        if not quiet:
            click.echo(text, nl=False)


@main.command()
@click.argument("archive", type=click.Path())
@click.option("--config", type=click.Path(), metavar="FILE", help="Settings for every scan.")
@click.option(
    "--output", "-o", type=click.Path(), metavar="DIR", help="Default: out/<archive name>."
)
@_set
@_quiet
@_workers
@_scheduler
def batch(
    archive: str,
    config: str | None,
    output: str | None,
    overrides: tuple[str, ...],
    quiet: bool,
    **where: Any,
) -> None:
    """Reconstruct every scan in a folder tree.

    Each is compared with its CT, if it has one. A patient's stress and rest scans are set side by
    side, and a therapy's volumes get their time-activity curves.
    """
    with _console(quiet) as console, _announcing_compilation(console):
        from spectjoint.api import execute_batch
        from spectjoint.running.workers import Placement

        execute_batch(archive, config, output, overrides, Placement(**where), console)


@main.command()
@click.argument("scan", type=click.Path())
@click.option("--activity", type=float, required=True, metavar="MBQ", help="In the phantom.")
@click.option(
    "--at",
    metavar="TIME",
    help="When that was measured, as in 2026-03-02T09:15. Default: at the scan's start.",
)
@_output
@_set
@_quiet
@_workers
def calibrate(
    scan: str,
    activity: float,
    at: str | None,
    output: str | None,
    overrides: tuple[str, ...],
    quiet: bool,
    workers: int | None,
) -> None:
    """Find the sensitivity and the penetration from a phantom's SCAN, or a config that names it."""
    with _console(quiet) as console, _announcing_compilation(console):
        from spectjoint.api import execute_calibration
        from spectjoint.running.calibration import Filling
        from spectjoint.running.workers import Placement

        console.summaries_aside, placement = True, Placement(workers)
        filling = Filling(activity, at, prefix="--")
        found = execute_calibration(scan, filling, output, overrides, placement, console)
        click.echo(f"data: {{sensitivity: {found.sensitivity:.4g}}}  # counts per second per MBq")
        if found.penetration is not None:
            click.echo(f"camera: {{penetration: {found.penetration:.3f}}}")


def _example_names(context: Any, parameter: Any, start: str) -> list[str]:
    from spectjoint.inputs.examples import list_examples

    return [name for name in list_examples() if name.startswith(start)]


@main.command()
@click.argument("name", required=False, shell_complete=_example_names)
def example(name: str | None) -> None:
    """List the shipped configs, or write NAME.yaml into this folder."""
    from spectjoint.inputs.examples import list_examples, write_example

    with _console():
        if name:
            click.echo(f"Wrote {write_example(name)}")
        else:
            for known, description in list_examples().items():
                click.echo(f"{known:28}{description}")


@main.command()
@click.argument("file", type=click.Path())
@click.option("--variable", metavar="NAME", help="The array to take from an NPZ or MAT file.")
def inspect(file: str, variable: str | None) -> None:
    """Say what a data file or a folder holds: views, bins, rows, angles, windows, counts."""
    with _console():
        from spectjoint.inputs import inspection

        for name, description in inspection.inspect(file, variable):
            click.echo(f"{name + ':':12}{description}")


@main.command()
@click.option("--walnut", type=click.Path(), metavar="IMAGE", help="Default: a synthetic shell.")
@click.option("--output", "-o", type=click.Path(), default="out/paper", show_default=True)
@_set
@_quiet
@_workers
@_scheduler
def paper(
    walnut: str | None, output: str, overrides: tuple[str, ...], quiet: bool, **where: Any
) -> None:
    """Run the paper's five experiments with admm and fast, and its Theorem 2, with figures."""
    with _console(quiet) as console, _announcing_compilation(console):
        from spectjoint.running.paper import run_experiments
        from spectjoint.running.workers import Placement

        run_experiments(output, walnut, overrides, Placement(**where), console)


@main.command()
def schema() -> None:
    """Print the config's JSON Schema, for editors."""
    from spectjoint.inputs.examples import json_schema

    click.echo(json_schema())


@main.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def completion(shell: str) -> None:
    """Print a completion script: eval "$(spectjoint completion bash)"."""
    from click.shell_completion import shell_complete

    shell_complete(main, {}, "spectjoint", "_SPECTJOINT_COMPLETE", f"{shell}_source")
