"""What each maker's files mean: one table of rules, each with its evidence.

No maker's own projections were at hand. The collimators are those of SIMIND's table.
"""

import re
from dataclasses import dataclass, field
from enum import Enum

from spectjoint.physics.collimator import collimator_class


class Origin(Enum):
    """The point that a head's ImagePositionPatient stands for."""

    FIRST_VIEW = "the first view lies on a plane through the axis"
    CENTRAL_RAYS = "the heads' central rays meet at the axis"
    CORNER = "ImagePositionPatient is the volume's corner"
    TABLE = "the axis is at x = 0 and y = −TableHeight"
    CORNER_X = "ImagePositionPatient gives the x of the volume's corner, and the axis is at y = 0"


@dataclass(frozen=True)
class Vendor:
    """One maker's rule for a scan's position, and its collimators."""

    name: str
    pattern: str  # of DICOM's Manufacturer, in capitals
    origin: Origin | None
    evidence: str  # for that
    # By the maker's name or by class: the holes' diameter and length in mm.
    collimators: dict[str, tuple[float, float]] = field(default_factory=dict, compare=False)
    private_radii: bool = False  # each view adds a value of a private field to RadialPosition
    origin_is_checked: bool = True

    def holes(self, collimator: str) -> tuple[str, tuple[float, float]] | None:
        """Return the table's name for a collimator, and its holes' diameter and length in cm."""
        squashed = re.sub(r"[^A-Z]", "", collimator.upper())
        # The longest first, since LEHRS holds LEHR, and ELEGP holds LEGP.
        spelled = [name for name in sorted(self.collimators, key=len) if name in squashed]
        name = spelled[-1] if spelled else collimator_class(collimator)
        if name is None or name not in self.collimators:
            return None
        diameter, length = self.collimators[name]
        return name, (diameter / 10, length / 10)


VENDORS = (
    Vendor(
        "Siemens",
        r"SIEMENS",
        Origin.TABLE,
        "PyTomography checked it against Siemens' own reconstruction",
        {
            "LEHR": (1.11, 24.05),
            "LEGP": (1.45, 24.05),
            "LEUHR": (1.16, 35.8),
            "LEHS": (2.54, 24.05),
            "MEGP": (2.94, 40.64),
            "HEGP": (4.0, 59.7),
        },
    ),
    Vendor(
        "GE",
        r"^GE(?![A-Z])|^GEMS|^GEHC|^GEMEDICAL|^GEHEALTH|GENERAL ELECTRIC",
        Origin.CORNER,
        "PyTomography checked it against a CT, to within a voxel",
        {
            "LEHR": (1.5, 35),
            "LEGP": (1.9, 35),
            "ELEGP": (2.5, 40),
            "LEHRS": (1.43, 32),
            "MEGP": (3.0, 58),
            "HEGP": (4.0, 66),
        },
        private_radii=True,
    ),
    Vendor(
        "Mediso",
        r"MEDISO",
        Origin.CORNER_X,
        "it is PyTomography's rule, which was not checked on data",
        {
            "LEHR": (1.5, 35),
            "LEGP": (1.9, 35),
            "LEUHR": (1.2, 34),
            "MEGP": (2.5, 35),
            "HEGP": (3.4, 55),
        },
        origin_is_checked=False,
    ),
    Vendor(
        "Philips",
        r"PHILIPS",
        None,
        "no rule is known",
        {
            "LEHR": (1.22, 27),
            "LEGP": (1.4, 24.7),
            "CAHR": (2.03, 48),
            "MEGP": (3.4, 58.4),
            "HEGP": (3.81, 58.4),
        },
    ),
    Vendor("spectjoint", r"^SPECTJOINT$", Origin.FIRST_VIEW, "simulate writes it so"),
)


def vendor_of(manufacturer: str) -> Vendor | None:
    """Return the rules for a DICOM Manufacturer, or None for an unknown maker."""
    name = manufacturer.strip().upper()
    return next((vendor for vendor in VENDORS if re.search(vendor.pattern, name)), None)
