"""A validated config together with everything that it names, read into memory."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.config.document import Document
from spectjoint.config.load import SIMULATED, look_up, settle
from spectjoint.config.schema import Config
from spectjoint.config.usage import radian_angles, unused_keys
from spectjoint.inputs.geometry import refuse, with_geometry
from spectjoint.inputs.maps import digest_image, read_map
from spectjoint.inputs.measurement import Measurement, blaming, read_measurement
from spectjoint.inputs.phantoms import Subject, read_subject
from spectjoint.physics.geometry import Geometry

# The keys that name images: what each image is, and whether resampling must keep its values.
_MAPS = {
    "reconstruct.known_attenuation": ("attenuation", False),
    "reconstruct.known_source": ("source", False),
    "reconstruct.initial_attenuation": ("attenuation", False),
    "reconstruct.support": ("mask", False),
    "evaluate.truth.attenuation": ("attenuation", True),
    "evaluate.truth.source": ("source", False),
}
_SOURCE_METRICS = ("source_error", "activity_ratio")


@dataclass(frozen=True)
class Job:
    """It holds no open file and needs no path, so it can be sent to another machine."""

    name: str
    steps: tuple[str, ...]
    config: Config
    geometry: Geometry
    subject: Subject | None = None
    measurement: Measurement | None = None
    maps: dict[str, Array] = field(default_factory=dict)  # by config key
    inputs: dict[str, str] = field(default_factory=dict)  # SHA-256, by config key
    warnings: tuple[str, ...] = ()

    def fields(self, started: float, warnings: Sequence[str], **more: Any) -> dict[str, Any]:
        """What every report holds."""
        return {
            "config": self.config.as_tree(),
            "geometry": self.geometry.as_fields(),
            "inputs": self.inputs,
            "seconds": time.perf_counter() - started,
            "warnings": list(dict.fromkeys([*self.warnings, *warnings])),
            **more,
        }


def run_steps(document: Document) -> tuple[str, ...]:
    """Simulate where there is a phantom, and evaluate where there is truth."""
    phantom, measured, require, *truth = (
        look_up(document.tree, name)
        for name in (
            *("simulate.phantom", "data.file", "evaluate.require"),
            *("evaluate.truth.attenuation", "evaluate.truth.source"),
        )
    )
    simulates = bool(phantom or not measured)
    evaluates = bool(simulates or require or any(truth))
    return ("simulate",) * simulates + ("reconstruct",) + ("evaluate",) * evaluates


def prepare(document: Document, steps: Sequence[str], geometry: Geometry | None = None) -> Job:
    """Validate and read all that the steps need. Evaluation alone gives its result's geometry."""
    config, measurement = settle(document, steps), None
    warnings = list(radian_angles(config))
    if "reconstruct" in steps and config.data.file:
        config, geometry, measurement = read_measurement(config, document)
        warnings += measurement.warnings
    elif geometry is None:
        config, geometry = with_geometry(config, document)
    config = config.changed("noise", model=config.noise.model or "gaussian")
    subject = read_subject(config, document) if "simulate" in steps else None
    if "reconstruct" in steps:
        warnings += unused_keys(config)
        config = _with_support(config, geometry, document)
    if subject and measurement:
        warnings.append("data.file is reconstructed, not the data that simulate.phantom makes.")
    inputs = {**(subject.inputs if subject else {}), **(measurement.inputs if measurement else {})}
    name = Path(document.name).stem
    job = Job(
        name, tuple(steps), config, geometry, subject, measurement, {}, inputs, tuple(warnings)
    )
    if "evaluate" in steps:
        _check_truth(config, document)
    return _with_maps(job, document)


def _with_support(config: Config, geometry: Geometry, document: Document) -> Config:
    settings, values = config.reconstruct, config.admissible
    joint = settings.method != "mlem" and not (settings.known_attenuation or settings.known_source)
    support = settings.support or ("body" if geometry.convention and joint else "none")
    if values and settings.soft_tissue != "auto" and settings.soft_tissue not in values:
        found = f"found {settings.soft_tissue:g}, expected one of {list(values)}"
        raise refuse(document, "reconstruct.soft_tissue", found)
    first = settings.initial_attenuation
    if values and isinstance(first, float) and not values[0] <= first <= values[-1]:
        found = f"found {first:g}, expected a value from {values[0]:g} to {values[-1]:g}"
        raise refuse(document, "reconstruct.initial_attenuation", found)
    for name in ("known_attenuation", "known_source"):
        if getattr(settings, name) == SIMULATED and config.data.file:
            raise refuse(document, f"reconstruct.{name}", "data.file is not simulated. Name a file")
    return config.changed("reconstruct", support=support)


def _check_truth(config: Config, document: Document) -> None:
    """A requirement that cannot be measured must not pass unnoticed."""
    if config.simulate.phantom or not config.data.file:
        return
    truth = config.evaluate.truth
    for metric in config.evaluate.require:
        role = "source" if metric in _SOURCE_METRICS else "attenuation"
        if metric != "multibang_fraction" and getattr(truth, role) is None:
            found = f"needs the true {role}. Give evaluate.truth.{role}"
            raise refuse(document, f"evaluate.require.{metric}", found)
    if not (truth.attenuation or truth.source or config.evaluate.require):
        raise refuse(document, "evaluate.truth", "is missing. Give attenuation, source or both")


def _with_maps(job: Job, document: Document) -> Job:
    maps, inputs, tree = {}, dict(job.inputs), job.config.as_tree()
    for key, (role, labels) in _MAPS.items():
        name = look_up(tree, key)
        # Loading made every file name absolute; what is left are words such as `body`.
        if (
            key.partition(".")[0] in job.steps
            and isinstance(name, str)
            and Path(name).is_absolute()
        ):
            with blaming(document, key):
                maps[key] = read_map(Path(name), role, job.config, job.geometry, labels)
                inputs[key] = digest_image(Path(name))
            if role != "attenuation" and not np.any(maps[key]):
                raise refuse(document, key, f"{name} is all zero. Check the file")
    return replace(job, maps=maps, inputs=inputs)
