"""At which heights a template could be the body that a first estimate shows, if at any."""

import numpy as np

from spectjoint.arrays import Mask
from spectjoint.methods.scan.anatomy import adult, starts
from spectjoint.methods.scan.anatomy.assumed import Kind, Pose, Stated
from spectjoint.methods.scan.anatomy.evidence import Evidence, Seen
from spectjoint.methods.scan.anatomy.fitting import Fitting
from spectjoint.methods.scan.anatomy.posed import Posed
from spectjoint.methods.scan.anatomy.starts import Start
from spectjoint.methods.scan.tuning import Search
from spectjoint.physics.geometry import Grid


def adult_starts(fitting: Fitting, seen: Seen, grid: Grid, stated: Stated | None) -> list[Start]:
    """Return the best starts among the built-in adults, within the part that a config names."""
    rules, length = fitting.rules.search, fitting.frame.length

    def shows(pose: Pose, part: str) -> bool:
        height, *_ = pose.origin
        return abs(height - adult.PARTS[part]) < max(length / 2, 2 * rules.step)

    tried = _poses(fitting, Kind.ADULT, grid)
    tried += [p for p in _poses(fitting, Kind.HEART_ON_THE_RIGHT, grid) if shows(p, "chest")]
    _, half_width = fitting.frame.half_sizes
    if 2 * half_width > rules.with_arms:
        tried += [p for p in _poses(fitting, Kind.ARMS_DOWN, grid) if not shows(p, "head")]
    if stated and stated.basis == "config":
        tried = [pose for pose in tried if shows(pose, stated.part)]
    return _best(fitting, seen, grid, tried)


def own_starts(fitting: Fitting, seen: Seen, grid: Grid) -> list[Start]:
    return _best(fitting, seen, grid, _poses(fitting, Kind.EARLIER_CT, grid))


def is_an_adult(start: Start, body: Mask, rules: Search) -> bool:
    """It must have about an adult's size.

    A phantom has the same section all along, or ends in view. It needs an adult's organs too.
    """
    areas = body.sum(axis=(1, 2))
    least, most = np.quantile(areas[areas > areas.max() / 2], [0.15, 0.85])
    is_phantom = least > (1 - rules.taper) * most or max(areas[0], areas[-1]) < areas.max() / 2
    fits = start.strain < (rules.head_strain if start.height > adult.NECK else rules.trunk_strain)
    return fits and not (is_phantom and start.cost > rules.behind)


def _poses(fitting: Fitting, kind: Kind, grid: Grid) -> list[Pose]:
    template = fitting.template(kind, grid.pixel)
    return starts.poses(kind, template, fitting.frame.length, fitting.rules.search.step)


def _best(fitting: Fitting, seen: Seen, grid: Grid, tried: list[Pose]) -> list[Start]:
    if not tried:
        return []
    # Beside a CT the adult is only a yardstick, so its skin is held to the same error.
    rules, skin = fitting.rules, fitting.spread(fitting.expected_kind).skin

    def sought(pose: Pose) -> Posed:
        return fitting.sought(pose, len(seen.depth), grid)

    def eased(start: Start) -> Start:
        """The search's strong pull on the organs would leave them swollen."""
        evidence, steps = Evidence(seen, skin, rules.agreement), rules.search.steps
        found = starts.fitted(sought(start.pose), start.pose, evidence, start.coefficients, steps)
        return start._replace(coefficients=found.coefficients)

    evidence = Evidence(seen, skin, rules.search.agreement)
    return list(map(eased, starts.best_starts(sought, tried, evidence, rules.search)))
