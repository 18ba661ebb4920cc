"""The settings that hold on a slice and on a scan alike."""

import math
from dataclasses import dataclass

USUAL_TOLERANCE = 1e-3  # the paper's, for all five of its tests
PAIR_FILTER = 1.0  # FWHM in cm, of a corrected and an uncorrected source
_VIEWS_PER_SUBSET = 8
_UPDATES = 48


@dataclass(frozen=True)
class EmSettings:
    """The settings of MLEM and OSEM, in which None stands for auto."""

    iterations: int | None = None
    subsets: int | None = None
    post_filter: float = 0.7

    def counts(self, views: int) -> tuple[int, int]:
        """Return the subsets and the passes."""
        subsets = min(self.subsets or max(1, views // _VIEWS_PER_SUBSET), views)
        return subsets, self.iterations or math.ceil(_UPDATES / subsets)
