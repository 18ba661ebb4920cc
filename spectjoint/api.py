"""The public Python functions. `project`, `misfit`, `recover` and `recover_scan` touch no file.

Each of the others does what the command of the same name does.
`config` is the path of a YAML file, or of a scanner's file or folder. `output` defaults to
`out/<its name>`. `overrides` maps dotted keys to values, as `--set` does. Bad input raises
InputError and a failed run RunError; a missed requirement raises nothing, and shows as `passed:
False` in the report.
"""

import datetime
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from spectjoint.arrays import Array
from spectjoint.config.document import Document, dump
from spectjoint.config.load import Overrides, overridden, read_config
from spectjoint.files.output import Destination
from spectjoint.files.report_fields import Report
from spectjoint.findings import Finding, distinct, gravest_first
from spectjoint.inputs.config_file import is_saved, open_config, typed_path
from spectjoint.inputs.preparation import prepare, run_steps
from spectjoint.messages import by_name
from spectjoint.running import arguments, calibration, in_memory, pipeline, scan_in_memory, sweeping
from spectjoint.running.in_memory import Recovery
from spectjoint.running.listener import Collector, Listener
from spectjoint.running.workers import Placement

PathLike = str | Path
Angles = ArrayLike | Mapping[str, float]


def simulate(config: PathLike, output: PathLike | None = None, overrides: Overrides = ()) -> Report:
    """Project the phantom and add noise. Return the report that is saved."""
    return execute("simulate", config, output, overrides)["simulate"]


def reconstruct(
    config: PathLike,
    output: PathLike | None = None,
    overrides: Overrides = (),
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Report:
    """Recover source and attenuation. Return the report that is saved."""
    placement = arguments.placement(workers, scheduler)
    return execute("reconstruct", config, output, overrides, placement)["reconstruct"]


def evaluate(config: PathLike, output: PathLike | None = None, overrides: Overrides = ()) -> Report:
    """Compare the stored result, or `evaluate.result`, with the truth. Return the saved report."""
    return execute("evaluate", config, output, overrides)["evaluate"]


def run(
    config: PathLike,
    output: PathLike | None = None,
    overrides: Overrides = (),
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> dict[str, Report]:
    """Simulate, reconstruct and evaluate, as far as they apply. Return the reports by step."""
    return execute("run", config, output, overrides, arguments.placement(workers, scheduler))


def sweep(
    config: PathLike,
    output: PathLike | None = None,
    overrides: Overrides = (),
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Report:
    """Run every combination under `sweep:`. Return the report, whose `runs` holds the rows."""
    return execute("sweep", config, output, overrides, arguments.placement(workers, scheduler))[
        "sweep"
    ]


def batch(
    archive: PathLike,
    output: PathLike | None = None,
    overrides: Overrides = (),
    *,
    config: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Report:
    """Reconstruct every scan in a folder tree. Return the report, whose `scans` holds the rows."""
    return execute_batch(
        archive, config, output, overrides, arguments.placement(workers, scheduler), Listener()
    )


def calibrate(
    scan: PathLike,
    output: PathLike | None = None,
    overrides: Overrides = (),
    *,
    activity: float,
    at: str | datetime.datetime | None = None,
    workers: int | None = None,
) -> dict[str, Any]:
    """Return a camera's `sensitivity` and `penetration`, and the `findings`, from a phantom's scan.

    `activity` is the phantom's in MBq, at the time `at`, or else at the scan's start.
    """
    time = at.isoformat(timespec="seconds") if isinstance(at, datetime.datetime) else at
    filling, heard = calibration.Filling(activity, time), Collector()
    found = execute_calibration(
        scan, filling, output, overrides, arguments.placement(workers), heard
    )
    findings = gravest_first(distinct(heard.findings))
    return found._asdict() | {"findings": [finding.as_fields(by_name) for finding in findings]}


def check(config: PathLike, overrides: Overrides = ()) -> dict[str, Any]:
    """Validate a config and its files. Return it with every default filled in."""
    return _resolve(config, overrides)[0]


def project(
    attenuation: ArrayLike,
    source: ArrayLike,
    *,
    angles: Angles,
    width: float,
    bins: int | None = None,
    bin_width: float | None = None,
    offset: float = 0.0,
    convention: str = "spectjoint",
) -> Array:
    """Return the attenuated Radon transform, with no noise, as (views, bins).

    The images are (size, size), with row 0 at the top; a leading axis of slices is kept. `width`
    is their side, in any unit of length. Attenuation is per that unit, and the result is the
    source times it. `angles` are the detector's directions in degrees, or {"count": 12} for even
    steps. By default bins are one pixel wide, and cover the diagonal. With `convention`
    "scikit-image" or "matlab", the angles, the centre and the (bins, views) layout are those of
    that tool's `radon`.
    """
    rays = {"angles": angles, "bins": bins, "bin_width": bin_width, "offset": offset}
    return in_memory.project(attenuation, source, rays | {"width": width, "convention": convention})


def misfit(
    attenuation: ArrayLike,
    source: ArrayLike,
    sinogram: ArrayLike,
    *,
    angles: Angles,
    width: float,
    bins: int | None = None,
    bin_width: float | None = None,
    offset: float = 0.0,
    convention: str = "spectjoint",
) -> tuple[float, Array, Array]:
    """Return the data term ‖R[a]f − d‖², and its gradients by the attenuation and by the source.

    R[a]f is what `project` returns for the same arguments, and d is `sinogram`, whose shape gives
    the default of `bins`. The value is summed over all rays and slices, with no factor of ½. The
    gradients have the images' shape. They are float64, as SciPy's optimisers expect, but are
    computed in single precision, so give finite differences a step of about 1e-2 of the values.
    For their sake the attenuation may be slightly negative, down to −0.1 / `width`.
    """
    rays = {"angles": angles, "bins": bins, "bin_width": bin_width, "offset": offset}
    keywords = rays | {"width": width, "convention": convention}
    return in_memory.misfit(attenuation, source, sinogram, keywords)


def recover(
    sinogram: ArrayLike,
    *,
    angles: Angles,
    width: float,
    admissible: ArrayLike | Mapping[str, int] | None = None,
    size: int | None = None,
    bin_width: float | None = None,
    **keys: Any,
) -> Recovery:
    """Return the `attenuation`, `source`, `labels` and `report` that `reconstruct` would write.

    `sinogram` is (views, bins), or (slices, views, bins). The images have `size` pixels a side,
    200 by default, and the units and `angles` of `project`; `admissible` is per unit of length.
    Further keywords are the config's: any key of `reconstruct`, with `lambda_` for lambda;
    `offset`, `convention`, `transpose`, `slices` and `sum_rows`; and `noise="poisson"` for counts.
    Maps and masks are given as arrays. Warnings are in the report.
    """
    grid = {"angles": angles, "width": width, "size": size, "bin_width": bin_width}
    return in_memory.recover(sinogram, grid | {"admissible": admissible} | keys)


def recover_scan(
    counts: ArrayLike,
    *,
    angles: ArrayLike,
    pixel: ArrayLike,
    windows: ArrayLike,
    radius: ArrayLike | None = None,
    collimator: str | Mapping[str, float] = "auto",
    heads: int = 1,
    overrides: Overrides = (),
) -> Recovery:
    """Return the `attenuation`, `source`, `labels` and `report` of a whole scan.

    `counts` is (windows, views, rows, bins), or one window's (views, rows, bins), with any decay
    already corrected. `windows` holds each one's limits in keV. Rows run from the head to the feet.
    `angles` has each view's detector direction in degrees: 0 at the patient's left and 90 at the
    front, where the bins run to the patient's right. `heads` take equal runs of the views, each in
    its order in time. `pixel` is a row's height and a bin's width in cm, or one length for both.
    `radius` and `collimator` are the config's `camera` keys, and `overrides` sets any others.

    The volumes are (rows, bins, bins), with the front at the top and the patient's left on the
    right. The attenuation is in 1/cm at the photopeak, and the source in counts per cm.
    """
    arguments.check(overrides)
    camera = {"radius": "auto" if radius is None else radius, "collimator": collimator}
    return scan_in_memory.recover_scan(counts, angles, pixel, windows, heads, camera, overrides)


def check_as_text(config: PathLike, overrides: Overrides) -> tuple[str, Sequence[Finding]]:
    """Return the resolved config as YAML, and what validating it found."""
    tree, runs, findings = _resolve(config, overrides)
    count = f"# The sweep has {runs} runs. The other sections show the first.\n"
    return (count if tree["sweep"] else "") + dump(tree), findings


def _resolve(
    config: PathLike, overrides: Overrides
) -> tuple[dict[str, Any], int, Sequence[Finding]]:
    """Return the filled-in config, its number of runs, and its findings."""
    arguments.check(overrides, config=config)
    document = open_config(config, overrides)
    axes, runs = dict[str, list[Any]](), 1
    if document.tree.get("sweep"):
        axes, points = sweeping.plan(document)
        document, runs = points[0].document, len(points)
    steps = run_steps(document)
    is_bare = not any(map(document.tree.get, ("admissible", "reconstruct", "data")))
    job = prepare(document, ["simulate"] if is_bare and "reconstruct" in steps else steps)
    # A config that a run saved reads as that run's report has it.
    tree = job.saved_config() if is_saved(typed_path(config)) else job.config.as_tree()
    return tree | {"sweep": axes}, runs, job.findings


def execute(
    command: str,
    config: PathLike,
    output: PathLike | None,
    overrides: Overrides,
    placement: Placement | None = None,
    listener: Listener | None = None,
) -> dict[str, Report]:
    """Run one command on a config, and return the report of each step that it took."""
    placement, listener = placement or Placement(), listener or Listener()
    arguments.check(overrides, config=config)
    document = open_config(config, overrides)
    destination = _destination(config, output)
    if command == "sweep":
        return {"sweep": sweeping.sweep(document, destination, placement, listener)}
    if document.tree.get("sweep"):
        listener.note(f"`{command}` makes one run. `spectjoint sweep` runs the listed values.")
    return pipeline.perform(document, command, destination, placement, listener)


def execute_batch(
    archive: PathLike,
    config: PathLike | None,
    output: PathLike | None,
    overrides: Overrides,
    placement: Placement,
    listener: Listener,
) -> Report:
    """Reconstruct every scan of an archive, and return the batch's report."""
    from spectjoint.running.batch import batch

    arguments.check(overrides, archive=archive, config="" if config is None else config)
    if config is None:
        site = overridden(Document("batch", {}), overrides)
    else:
        site = read_config(typed_path(config), overrides)
    return batch(typed_path(archive), site, _destination(archive, output).root, placement, listener)


def execute_calibration(
    scan: PathLike,
    filling: calibration.Filling,
    output: PathLike | None,
    overrides: Overrides,
    placement: Placement,
    listener: Listener,
) -> calibration.Calibration:
    """Find a camera's sensitivity and penetration from the scan of a filled phantom."""
    arguments.check(overrides, scan=scan)
    document, destination = open_config(scan, overrides), _destination(scan, output)
    if not filling.prefix:
        document = arguments.with_named_overrides(document)
    return calibration.calibrate(document, filling, destination, placement, listener)


def _destination(config: PathLike, output: PathLike | None) -> Destination:
    if output is None:
        return Destination(Path("out", _name(typed_path(config))), is_default=True)
    arguments.check((), output=output)
    return Destination(typed_path(output))


def _name(config: Path) -> str:
    """A folder's name is kept whole, since exports are named by numbers with points in them."""
    name = config.resolve().name if config.is_dir() else config.stem
    return name.strip(".") or "config"  # dots alone would lead out of `out`
