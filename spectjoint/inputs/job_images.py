"""Reads the maps and the volumes of interest that a job names."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from spectjoint.arrays import Array
from spectjoint.config.load import look_up
from spectjoint.errors import BadKeyError, blaming
from spectjoint.files.report import digest, digest_files, npy_bytes
from spectjoint.files.stored import Stored
from spectjoint.findings import Finding
from spectjoint.inputs.dose import read_dose
from spectjoint.inputs.images.maps import MapRules, as_map, digest_image, read_image
from spectjoint.inputs.images.vois import read_vois
from spectjoint.inputs.job import MAPS, Job
from spectjoint.messages import Message


def map_rules(job: Job) -> MapRules:
    """Collect what the readers of images need to know of a job."""
    scan, mirror = job.measurement and job.measurement.scan, job.config.data.mirror_maps
    tree = job.config.as_tree()

    def paths(*keys: str) -> tuple[Path, ...]:
        names = (look_up(tree, key) for key in keys)
        return tuple(Path(n) for n in names if isinstance(n, str) and Path(n).is_absolute())

    return MapRules(
        job.geometry,
        job.config.values[-1] if job.config.values else None,
        None if mirror == "auto" else mirror,
        scan.frame_of_reference if scan else None,
        scan.peak.counts if scan else None,
        paths(*MAPS),
        (*map(Path, job.config.data.files), *paths("evaluate.vois", "reconstruct.earlier_ct")),
    )


def with_vois(job: Job) -> Job:
    """Return the job with its volumes of interest, and the dose for their SUV."""
    keys = job.config.evaluate
    if not keys.vois:
        return job
    vois = read_vois(keys, map_rules(job), job.ct_grid)
    if vois.on_ct and not job.geometry.has_adjacent_slices:
        raise BadKeyError("data.slices", "has gaps, so no volume can be carried. Give a range")
    read = {"evaluate.vois": vois.digest} if vois.digest else {}
    with blaming("evaluate.suv.injected"):
        dose = read_dose(job.measurement.scan if job.measurement else None, keys.suv)
    return replace(job, vois=vois, dose=dose, inputs=job.inputs | read)


def with_earlier_ct(job: Job) -> Job:
    """Read it as a template to reconstruct with, and as the grid that volumes may be drawn on."""
    key, scan = "reconstruct.earlier_ct", job.measurement.scan if job.measurement else None
    if not (name := job.config.reconstruct.earlier_ct):
        return job
    if not job.geometry.energy:
        raise BadKeyError(key, "needs a scanner's file that states its energy window. Remove it")
    from spectjoint.inputs.images import earlier_ct  # slow to import

    with blaming(key):
        stored = earlier_ct.read_earlier_ct(
            path := Path(name), scan.frame_of_reference if scan else None
        )
        reconstructs = "reconstruct" in job.steps
        template = (
            earlier_ct.as_template(stored, path, job.geometry.energy) if reconstructs else None
        )
        read, grid = {key: _digest(stored, path)}, earlier_ct.grid_of(stored, path)
    other = earlier_ct.about_patient(stored, path, scan.patient if scan else "")
    job = replace(job, earlier_ct=template, ct_grid=grid, inputs=job.inputs | read)
    return job.with_findings(*stored.findings, *other) if reconstructs else job


def digest_now(job: Job, key: str, path: Path) -> str:
    """Return the digest that a reconstruction's report would have for this file or folder.

    Of a folder, only the series that would be read counts, which the job's scan decides.
    """
    if key in MAPS:
        return _digest(read_image(path, MAPS[key][0], map_rules(job)), path)
    from spectjoint.inputs.images import earlier_ct  # slow to import

    return _digest(earlier_ct.read_earlier_ct(path, map_rules(job).frame_of_reference), path)


def _digest(stored: Stored, path: Path) -> str:
    return digest_files(stored.parts) if stored.parts else digest_image(path)


def with_maps(job: Job, arrays: Mapping[str, Array]) -> Job:
    """Return the job with the maps, masks and truths that its steps need."""
    images, inputs, tree, findings = {}, dict(job.inputs), job.config.as_tree(), list[Finding]()
    rules = map_rules(job)
    for key, (role, labels) in MAPS.items():
        name = look_up(tree, key)
        # Loading made every file name absolute; what is left are words such as `body`.
        is_file = isinstance(name, str) and Path(name).is_absolute()
        if key.partition(".")[0] in job.steps and (is_file or key in arrays):
            path = Path(name)
            with blaming(key):
                stored = read_image(path, role, rules) if is_file else Stored(arrays[key])
                images[key] = as_map(stored, path, role, rules, labels, findings)
                inputs[key] = _digest(stored, path) if is_file else digest(npy_bytes(stored.values))
            if role != "attenuation" and not np.any(images[key]):
                raise BadKeyError(key, Message("{image} is all zero. Check the file", image=path))
    return replace(job, images=images, inputs=inputs, findings=(*job.findings, *findings))
