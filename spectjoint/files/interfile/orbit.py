"""Each view's radius: from an Interfile header's keys, or from SIMIND's orbit file."""

from pathlib import Path

import numpy as np

from spectjoint import limits
from spectjoint.arrays import Array
from spectjoint.errors import InputError, bad_file
from spectjoint.files.interfile.header import Header
from spectjoint.findings import Code, Finding
from spectjoint.text import brief, exists, read_text

_ORBIT_KEY = ";non-uniform orbit file"
_LARGEST_IN_CM = 60  # SIMIND wrote cm until version 8, and no clinical orbit is under 60 mm


def orbit_file(header: Header) -> Path | None:
    """Return SIMIND's orbit file, if it is there and the header does not list the radii itself."""
    if header.word(_ORBIT_KEY) in ("", "none") or header.texts("radii"):
        return None
    file = header.named_file(_ORBIT_KEY)
    return file if exists(file) else None


def read_radii(header: Header, heads: int, views: int, findings: list[Finding]) -> Array | None:
    """Read the orbit's radii in cm, head after head.

    Add to `findings` what is stated but cannot be used.
    """
    if file := orbit_file(header):
        return _read_orbit_file(file, header, heads * views, findings)
    if header.word(_ORBIT_KEY) not in ("", "none") and not header.texts("radii"):
        findings.append(
            Finding(
                Code.NO_ORBIT,
                "{scan}: its orbit file {name} is missing. The collimator's blur cannot be "
                "modelled without the orbit, and small hot regions then read too low. Put that "
                "file beside the header.",
                scan=header.path,
                name=Path(header.named_file(_ORBIT_KEY).name),
            )
        )
        return None
    radii, unusable = None, None
    for key in ("radii", "radius", ";radius"):
        listed = header.listed(key)
        radii = _for_each_view(listed, header.count("number of energy windows", 1), heads, views)
        if radii is not None:
            break
        if len(listed):
            unusable = Finding(
                Code.NO_ORBIT,
                "{scan}: '{key}' has {values} values for {views} views, so they are not used. The "
                "collimator's blur cannot be modelled without the orbit, and small hot regions "
                "then read too low. Correct the header, or set camera.radius.",
                scan=header.path,
                key=key.lstrip(";"),
                values=len(listed),
                views=heads * views,
            )
    if radii is None or radii.min() <= 0:
        if unusable:
            findings.append(unusable)
        return None
    return radii if header.writer == "SIMIND" and radii.max() < _LARGEST_IN_CM else radii / 10


def _for_each_view(listed: Array, windows: int, heads: int, views: int) -> Array | None:
    """Give each view a radius, from one value, or from one for each head or view.

    Each window may repeat them.
    """
    if len(listed) in (views, heads * views, windows * heads * views):
        return np.resize(listed, heads * views)
    if len(listed) in (1, heads, windows * heads) or (len(listed) and not np.ptp(listed)):
        return np.resize(listed, heads).repeat(views)
    return None


def _read_orbit_file(file: Path, header: Header, views: int, findings: list[Finding]) -> Array:
    """Each line holds a view's radius in cm, and then the bin of the centre of rotation."""
    radii, centres = [], []
    for number, line in enumerate(read_text(file, limits.CONFIG_BYTES).split("\n"), 1):
        if not line.strip():
            continue
        try:
            radius, *centre = map(float, line.split())
        except ValueError:
            radius, centre = 0.0, []
        if not 0 < radius < 1e3:
            raise bad_file(
                file,
                f"line {number} is {brief(line.strip())}, expected a radius in cm with a "
                "decimal point, and then a bin. Mend the orbit file.",
            )
        radii.append(radius)
        centres += centre[:1]
    if len(radii) != views:
        raise InputError(
            "{file}: has {radii} radii for the {views} views of {scan}. "
            "Give the orbit file that was written with it.",
            file=file,
            radii=len(radii),
            views=views,
            scan=header.path,
        )
    middle = (header.count("matrix size [1]") + 1) / 2
    if any(centre and not abs(centre - middle) <= 1 for centre in centres):
        findings.append(
            Finding(
                Code.FIELD_NOT_APPLIED,
                "The orbit file {name} puts the centre of rotation off the middle bin, which is "
                "not applied. If that offset is real, the images are blurred. Set "
                "acquisition.offset to auto.",
                name=file,
            )
        )
    return np.array(radii)
