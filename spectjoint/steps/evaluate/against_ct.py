"""How good a scan's result is beside the true map's, and beside a uniform map's."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array
from spectjoint.assess.correction import Truth, uniform_map
from spectjoint.inputs.job import Job
from spectjoint.physics.tissue import soft_tissue_of
from spectjoint.steps.reconstruct.reconstruction import solve


def compare(
    job: Job,
    found: dict[str, Array],
    truth: dict[str, Array],
    values: Array,
    progress: Callable[[float], None],
) -> tuple[dict[str, float], Array | None]:
    """The metrics; and the source that the true map gives, where there is no true source."""
    geometry, soft_tissue, reference = job.geometry, soft_tissue_of(values), None
    assert geometry.slices and geometry.row_height
    maps = {"": found["attenuation"]}
    maps["uniform_"] = uniform_map(
        maps[""] if maps[""].any() else truth["attenuation"], soft_tissue, geometry.grid.pixel
    )
    sources = {}
    if "source" not in truth and job.measurement:
        ct = job.images["evaluate.truth.attenuation"]
        reference = _source_under(job, ct, lambda share: progress(share / 2))
        whole = uniform_map(ct, soft_tissue, geometry.grid.pixel)
        if len(ct) == geometry.rows:  # rows that were not chosen take the true outline
            whole[np.array(geometry.slices)] = maps["uniform_"][:, None]
        else:
            whole = maps["uniform_"]
        sources = {
            "": found["source"],
            "uniform_": _source_under(job, whole, lambda s: progress((1 + s) / 2)),
        }
        progress(1)
    weights = truth.get("source", found["source"] if reference is None else reference)
    thickness = len(geometry.slices[0]) * geometry.row_height
    seen = geometry.live_slices
    judge = Truth(
        truth["attenuation"][seen],
        weights[seen],
        soft_tissue,
        geometry.grid,
        thickness,
        geometry.acquisition.angles,
    )
    metrics = {
        f"{kind}correction_error": judge.correction_error(a[seen]) for kind, a in maps.items()
    }
    metrics |= {f"{kind}lung_dice": judge.lung_dice(a[seen]) for kind, a in maps.items()}
    return metrics | {
        f"{kind}ct_source_error": judge.source_error(f[seen]) for kind, f in sources.items()
    }, reference


def _source_under(job: Job, attenuation: Array, progress: Callable[[float], None]) -> Array:
    """By the config's own method, so that only the map differs."""
    config = job.config.changed("reconstruct", known_source=None, uncertainty=False, support="none")
    known = replace(job, config=config, images={"reconstruct.known_attenuation": attenuation})
    return np.stack([result.arrays["source"] for result in solve(known, progress).slices])
