"""All that a scan's reconstruction carries from one round to the next."""

from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from spectjoint.arrays import Array, Volume, pack, unpack
from spectjoint.methods.result import Comparison, HistoryRow


class Estimate(NamedTuple):
    density: Volume  # relative to soft tissue
    source: Volume
    terms: Array  # of the camera: see `model.TERMS`


@dataclass(frozen=True)
class State:
    done: int = 0  # steps of the schedule
    estimate: Estimate | None = None
    solid: Estimate | None = None  # the same outline without lungs, while the two are compared
    comparison: Comparison | None = None
    settled: bool = False
    history: list[HistoryRow] = field(default_factory=list)
    arrays: dict[str, Array] = field(default_factory=dict)  # at full resolution

    def to_bytes(self) -> bytes:
        plain = [self.done, self.comparison and asdict(self.comparison), self.settled, self.history]
        arrays = dict(self.arrays)
        for role, estimate in (("estimate", self.estimate), ("solid", self.solid)):
            if estimate:
                arrays |= {f"{role}.{name}": array for name, array in estimate._asdict().items()}
        return pack(plain, arrays)

    @staticmethod
    def from_bytes(content: bytes) -> "State":
        (done, comparison, settled, history), arrays = unpack(content)

        def estimate(role: str) -> Estimate | None:
            names = [f"{role}.{name}" for name in ("density", "source", "terms")]
            return Estimate(*map(arrays.pop, names)) if names[0] in arrays else None

        first, second = estimate("estimate"), estimate("solid")
        verdict = comparison and Comparison(**comparison)
        return State(done, first, second, verdict, settled, history, arrays)
