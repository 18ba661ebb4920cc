"""All that a scan's reconstruction carries from one step to the next."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from spectjoint.arrays import Array, Projections, Volume, pack, unpack
from spectjoint.methods.result import Comparison, HistoryRow
from spectjoint.methods.scan.anatomy.assumed import Candidate, Kind, Rejection


class Estimate(NamedTuple):
    """What the model of the counts depends on; or a gradient by the same."""

    density: Volume  # relative to soft tissue
    source: Volume
    terms: dict[str, np.float32]  # the camera's, by name


@dataclass(frozen=True)
class Iterate:
    """All the unknowns on coarse voxels, as a round leaves them."""

    across: int  # voxels across the body
    density: Volume
    source: Volume
    concentration: Volume  # the source, where the body fills the whole voxel
    terms: dict[str, np.float32]
    coefficients: Array = field(default_factory=lambda: np.zeros(0, np.float32))  # of a template
    # Each window's scatter for a unit of density and illumination: a mean of Monte Carlo runs.
    scatter: dict[str, Array] = field(default_factory=dict)
    runs: int = 0  # in that mean
    stride: Array | float = 0.0  # by which the last round moved the vector of `unknowns.py`

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.density, self.source, self.terms)


@dataclass(frozen=True)
class Choice:
    """The body that a scan goes on with, and what it was chosen by."""

    candidate: Candidate
    start: Array  # its coefficients, as fitted to the free map
    free: Iterate


@dataclass(frozen=True)
class State:
    """A checkpoint, from which a run can resume."""

    done: int = 0  # steps
    is_finished: bool = False
    iterate: Iterate | None = None
    choice: Choice | None = None
    comparison: Comparison | None = None  # of the free map with a solid body
    rejection: Rejection | None = None  # of an earlier CT
    converged: bool = False
    history: list[HistoryRow] = field(default_factory=list)
    movements: Array | None = None  # once the body is known to have moved
    draws: tuple[Volume, ...] = ()  # densities as likely as the iterate's: see `uncertainty.py`
    # At full resolution:
    attenuation: Volume | None = None
    source: Volume | None = None
    expected: dict[str, Projections] = field(default_factory=dict)  # by window
    gates: tuple[Volume, ...] = ()  # the sources of those that are done
    pair: tuple[Volume, ...] = ()  # the corrected and the uncorrected source

    def to_bytes(self) -> bytes:
        arrays: dict[str, Array] = {}
        return pack(_flattened(self, arrays), arrays)

    @staticmethod
    def from_bytes(content: bytes) -> "State":
        tree, arrays = unpack(content)
        state: State = _restored(tree, arrays)
        return state


_STORED = {
    kind.__name__: kind for kind in (State, Choice, Iterate, Candidate, Comparison, Rejection)
}


def _flattened(value: Any, arrays: dict[str, Array]) -> Any:
    """Return a value as JSON, in which each container names its type. Arrays go to `arrays`."""
    if isinstance(value, np.ndarray | np.float32):
        arrays[name := str(len(arrays))] = np.asarray(value)
        return ["array", name]
    kind = type(value).__name__
    if kind in _STORED:
        value = vars(value)
    if isinstance(value, dict):
        return [kind, {key: _flattened(own, arrays) for key, own in value.items()}]
    if isinstance(value, list | tuple):
        return [kind, [_flattened(own, arrays) for own in value]]
    return ["Kind", value] if isinstance(value, Kind) else value


def _restored(tree: Any, arrays: dict[str, Array]) -> Any:
    if not isinstance(tree, list):
        return tree
    kind, content = tree
    if kind == "array":
        return arrays[content][()]
    if kind == "Kind":
        return Kind(content)
    if isinstance(content, list):
        items = [_restored(own, arrays) for own in content]
        return tuple(items) if kind == "tuple" else items
    return _STORED.get(kind, dict)(**{key: _restored(own, arrays) for key, own in content.items()})
