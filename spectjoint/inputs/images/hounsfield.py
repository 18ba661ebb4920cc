"""Refuses a CT whose numbers are not Hounsfield units, by where its air and its water lie.

The lowest value proves nothing, since the padding around a round field is below air on any scale.
Beside that padding, air that is stored as 0 passes for water, and the body for bone.
"""

from pathlib import Path

import numpy as np

from spectjoint.errors import InputError
from spectjoint.files.stored import Stored
from spectjoint.messages import Message

# In Hounsfield units:
_SOLID = -500.0  # halfway from air to water
_DENSEST_BODY = 300.0  # the median of one, with contrast agent
_COMPACT_BONE = 700.0  # soft tissue reads more if air is stored as 0
_BANDS = -700, -550, -400, -200, 200  # from dense lung to water
# No skeleton fills so many cm² with compact bone, in such a share of its slices.
_BULK, _SHARE_OF_SLICES = 80.0, 0.25
_MOST_SLICES = 64  # that are looked at


def check_hounsfield(stored: Stored, path: Path) -> None:
    """Judge an upright CT. Its padding may have been raised to −1000."""
    assert stored.pixel
    values = stored.values[:: -(-len(stored.values) // _MOST_SLICES)]
    areas = np.count_nonzero(values > _COMPACT_BONE, axis=(1, 2)) * np.prod(stored.pixel)
    is_dense = (areas > _BULK).mean() >= _SHARE_OF_SLICES
    body = values[values > (_COMPACT_BONE if is_dense else _SOLID)]
    lightest, *denser = np.histogram(values, _BANDS)[0]
    if body.size and (water := float(np.median(body))) > _DENSEST_BODY:
        found = Message("the body reads about {water:,.0f}", water=water)
    elif (air := float(values.min())) > _SOLID:
        found = Message("nothing reads like air, as the lowest is {air:g}", air=air)
    elif lightest >= max(denser):
        found = Message("no body reads like water")
    else:
        return
    raise InputError(
        "{ct} holds values which are no Hounsfield units: {found}. Air should be at −1000 and "
        "water at 0, or the attenuation would be wrong. Export the CT again, with its "
        "RescaleSlope and RescaleIntercept applied once",
        ct=path,
        found=found,
    )
