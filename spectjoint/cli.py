"""The commands and their arguments. Only this module and `console.py` print.

Commands are imported where they are used, so that help and completion answer at once.
"""

import atexit
import gc
import io
import sys
from collections.abc import Callable
from typing import Any

import click

from spectjoint.console import announcing_compilation, reporting
from spectjoint.version import __version__

_STEPS = {
    "run": "Simulate (if there is a phantom), reconstruct, evaluate (if there is truth).",
    "simulate": "Project the config's phantom and add noise.",
    "reconstruct": "Recover source and attenuation. CONFIG may also be a scanner's file or folder.",
    "evaluate": "Measure the stored result: against a truth, and in volumes of interest.",
    "sweep": "Run every combination of the values under `sweep:`, resuming where it can.",
}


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
        with reporting(quiet) as console, announcing_compilation(console):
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
    with reporting(quiet) as console:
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
    with reporting(quiet) as console, announcing_compilation(console):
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
    with reporting(quiet) as console, announcing_compilation(console):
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

    with reporting():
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
    with reporting():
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
    with reporting(quiet) as console, announcing_compilation(console):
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
