"""An earlier CT in a scan, completed by another body wherever the CT does not show the patient."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Volume
from spectjoint.methods.scan.anatomy.body import Body, Shape
from spectjoint.methods.scan.anatomy.template import DEPTH, VISCERA

f32 = np.float32


@dataclass(frozen=True, kw_only=True)
class Completed(Body):
    """A CT's body, blended with the `rest`. The coefficients of the rest follow its own."""

    rest: Body
    share: Volume  # of each voxel, that the CT gives

    @property
    def size(self) -> int:
        return super().size + self.rest.size

    def at(self, coefficients: Array) -> Shape:
        of_own, of_rest = np.split(coefficients, [super().size])
        own = super().at(of_own)
        rest = replace(self.rest, outline=self.outline, hot=self.hot).at(of_rest)
        share, other = self.share, 1 - self.share
        # The two have their first fields in common, and each has viscera of its own.
        count, rests = len(own.fields), np.arange(len(rest.fields))
        rests[VISCERA] += count - VISCERA.start
        fields = np.zeros((max(count, rests[-1] + 1), *share.shape), f32)
        fields[:count] = share * own.fields
        fields[rests] += other * rest.fields

        def pull_back(by_density: Volume, by_inside: Volume, by: Array) -> Array:
            by_own = own.pull_back(share * by_density, share * by_inside, share * by[:count])
            by_rest = rest.pull_back(other * by_density, other * by_inside, other * by[rests])
            return np.concatenate([by_own, by_rest])

        density = share * own.density + other * rest.density
        inside = share * own.inside + other * rest.inside
        return Shape(density, inside, own.skin, fields, own.places, own.traits, pull_back)

    def covered(self, coefficients: Array) -> Volume:
        return self.share + (1 - self.share) * self.rest.covered(coefficients[super().size :])

    def smoothed(self, values: Array) -> Array:
        of_own, of_rest = np.split(values, [super().size])
        return np.concatenate([super().smoothed(of_own), self.rest.smoothed(of_rest)])


def completed(ct: Body, rest: Body, start: Array, elsewhere: float) -> Completed:
    """Join two bodies as they lie under the coefficients `start`.

    The CT gives way beyond its ends and its field of view, and wherever its skin lies more than
    `elsewhere` cm from the other's, as at an arm that was raised for only one of the two scans.
    """
    of_ct, of_rest = np.split(start, [ct.size])
    own, other = ct.at(of_ct).fields[DEPTH], rest.at(of_rest).fields[DEPTH]
    apart = (abs(own - other) > elsewhere) & (own * other < 0)
    apart = ndimage.binary_dilation(apart, iterations=max(round(elsewhere / 2 / ct.pixel), 1))
    return Completed(**vars(ct.breathing(of_ct)), rest=rest, share=ct.covered(of_ct) * ~apart)
