"""The simulate step, and the check that stored simulated data still fits a config."""

import time
from pathlib import Path

import numpy as np

from spectjoint.config.load import by_file_names, differs
from spectjoint.errors import BadKeyError, InputError
from spectjoint.files.pictures import png_bytes
from spectjoint.files.report import Output, fingerprint, npy_bytes, read_output
from spectjoint.files.report_fields import Report
from spectjoint.findings import Code, Finding
from spectjoint.inputs.job import Job
from spectjoint.inputs.phantoms.scan import ScanPhantom
from spectjoint.inputs.phantoms.slice import rounding_advice
from spectjoint.messages import Message
from spectjoint.optim.multibang import multibang_fraction
from spectjoint.physics import noise
from spectjoint.physics.exact import project_exactly
from spectjoint.physics.geometry import Geometry, Grid
from spectjoint.physics.projector import Projector
from spectjoint.physics.resample import average_to

OUTPUTS = [f"{n}.{kind}" for n in ("sinogram", "attenuation", "source") for kind in ("npy", "png")]
OUTPUTS.append("scan.dcm")


def simulate(job: Job) -> Output:
    """Project a job's phantom, and add its noise."""
    started, config, grid = time.perf_counter(), job.config, job.geometry.grid
    if isinstance(job.phantom, ScanPhantom):
        from spectjoint.steps.simulate.scan import simulate_scan

        return simulate_scan(job, job.phantom)
    assert job.phantom is not None
    size = config.simulate.grid_size
    fine_attenuation, fine_source = job.phantom.rasterise(
        size if isinstance(size, int) else 2 * grid.size
    )
    if size == "exact":
        clean = project_exactly(job.phantom.shapes, grid.width, job.geometry.acquisition)
    else:
        projector = Projector(Grid(len(fine_source), grid.width), job.geometry.acquisition)
        clean = projector.forward(fine_attenuation, fine_source).astype(float)
    if not 0 < clean.max() < 1e30:
        found = Message(
            "its projections are all zero or too large. Check that the source lies between -1 and "
            "1, and the units of its values."
        )
        raise BadKeyError("simulate.phantom", found)
    gain = config.noise.counts / clean.sum() if config.noise.model == "poisson" else 1.0
    if config.noise.model == "poisson":
        sinogram = noise.draw_counts(gain * clean, config.noise.seed)
    else:
        sinogram = noise.add_gaussian(clean, config.noise.level, config.noise.seed)
    attenuation, _ = job.phantom.rasterise(grid.size)
    arrays = {
        "sinogram": sinogram,
        "attenuation": attenuation,
        "source": gain * average_to(fine_source, grid.size),
    }
    files = {f"{name}.npy": npy_bytes(array) for name, array in arrays.items()}
    files |= {f"{name}.png": png_bytes(array) for name, array in arrays.items()}
    fraction, findings = None, []
    if config.values:
        fraction = multibang_fraction(attenuation, np.array(config.values))
    if fraction is not None and fraction < 1:
        findings.append(
            Finding(
                Code.PHANTOM_NOT_ADMISSIBLE,
                "{share:.1%} of the phantom's pixels have no admissible attenuation. No "
                "reconstruction can match those pixels, so its errors will be larger. Check the "
                "phantom against `admissible`.{advice}",
                share=1 - fraction,
                advice=rounding_advice(job.phantom, config),
            )
        )
    if size == grid.size:
        findings.append(
            Finding(
                Code.SAME_GRID,
                "simulate.grid_size equals grid.size, which flatters the reconstruction: the "
                "errors come out smaller than on measured data. Remove simulate.grid_size to "
                "simulate on a finer grid.",
            )
        )
    fields = Report(multibang_fraction=fraction, inputs=job.phantom.inputs)
    return job.output("simulate", started, fields, files, findings)


def simulation_name(job: Job) -> str:
    """Return a name that all jobs share which make the same data."""
    assert job.phantom is not None
    tree = job.config.as_tree()
    values = tree["admissible"] if getattr(job.phantom, "images", None) else None
    if isinstance(job.phantom, ScanPhantom):
        values = tree["camera"], tree["data"]["frame_duration"]
    return fingerprint(
        job.geometry.as_fields(), tree["noise"], tree["simulate"], job.phantom.inputs, values
    )


def stored_simulation(job: Job, folder: Path) -> tuple[Output, list[Finding]]:
    """Return what simulate left in `folder`, and warnings if the config has since changed."""
    written = read_output(folder)
    if written is None or written.report["step"] != "simulate":
        raise InputError(
            "{folder}: holds no complete simulated data. Run `spectjoint simulate` first with the "
            "same --output, or name measured data with data.file.",
            folder=folder,
        )
    refuse_other_acquisition(job, written, folder)
    then, now = map(by_file_names, (written.report["config"], job.config.as_tree()))
    changed = [name for name in ("noise", "simulate", "camera") if differs(now[name], then[name])]
    stale = Finding(
        Code.SETTINGS_CHANGED,
        "The stored simulation was made with other {sections} settings than this config's. It is "
        "used as it was made. Run `spectjoint simulate` to apply them.",
        sections=" and ".join(changed),
    )
    return written, [stale] if changed and job.config.simulate.phantom else []


def refuse_other_acquisition(job: Job, simulation: Output, folder: Path) -> None:
    """Refuse stored simulated data whose rays are no longer the config's."""
    then, now = Geometry.from_fields(simulation.report["geometry"]), job.geometry
    pairs = {
        f"acquisition.{name}": (getattr(then.acquisition, name), getattr(now.acquisition, name))
        for name in ("angles", "bins", "bin_width", "offset")
    }
    pairs["grid.width"] = then.grid.width, now.grid.width
    if not job.config.data.file:  # a single slice has no rows
        pairs["simulate.scan.rows"] = (
            (then.rows if then.slices else 0),
            (now.rows if now.slices else 0),
        )
    if job.config.acquisition.offset == "auto":
        del pairs["acquisition.offset"]
    for key, (old, new) in pairs.items():
        if np.shape(old) != np.shape(new) or not np.allclose(old, new, rtol=1e-6, atol=0):
            old, new = (np.array2string(np.array(v), 200, 4, threshold=4) for v in (old, new))
            raise InputError(
                "{folder}: was simulated with another acquisition: {key} was {old} and is now "
                "{new}. Run `spectjoint simulate` again, or restore the key.",
                folder=folder,
                key=key,
                old=str(old),
                new=str(new),
            )
