"""viewer.html: a scan's result in one page that needs no server and no network.

A small canvas of our own, since three planes and a cine need no WebGL and no one else's script.
"""

import base64
import json
import math
import zlib
from importlib import resources
from typing import Any

import numpy as np

from spectjoint.arrays import Array
from spectjoint.figures.planes import Shown, view_size
from spectjoint.findings import distinct, gravest_first
from spectjoint.messages import by_role
from spectjoint.physics.resample import regrid

# With two bytes and one for each voxel, and one for each pixel, these keep it under 10 MB.
_MOST_VOXELS, _MOST_PIXELS, _MOST_VIEWS = 128**3, 2**19, 128


def page(shown: Shown) -> bytes:
    geometry, is_activity = shown.geometry, "activity" in shown.volumes
    source = shown.volumes["activity" if is_activity else "source"]
    step = math.ceil((source.size / _MOST_VOXELS) ** (1 / 3) - 1e-9)
    measured, modelled = _cine(shown)
    wide, high = view_size(geometry, shown.views)
    content = {
        "findings": [
            {"severity": finding.severity, "message": finding.text()}
            for finding in gravest_first(distinct(shown.findings, by_role))
        ],
        "unit": "Bq/mL" if is_activity else "counts/cm",
        "source": _packed(source[::step, ::step, ::step], "<u2"),
        "map": _packed(shown.volumes["attenuation"][::step, ::step, ::step], "u1"),
        "affine": (shown.affine * [step, step, step, 1]).tolist(),
        "centre": [index // step for index in shown.centre],
        "measured": _packed(measured, "u1", top := float(np.quantile(measured, 0.9995))),
        "modelled": _packed(modelled, "u1", top),
        "angles": [geometry.acquisition.angles[view] for view in _cine_views(shown)],
        "viewAspect": wide / high,
    }
    # With no `<` in it, no text can end the element that holds it.
    data = json.dumps(content, allow_nan=False).replace("<", "\\u003c")
    html, script = (
        resources.files(__name__).joinpath(name).read_text("utf-8")
        for name in ("page.html", "viewer.js")
    )
    return html.replace("/* script */", script).replace("/* data */", data).encode()


def _cine_views(shown: Shown) -> Array:
    angles = np.array(shown.geometry.acquisition.angles) % 360
    order, gaps = angles.argsort(), np.diff(np.sort(angles), prepend=angles.max() - 360)
    # An arc starts after its gap, which need not lie at 0°.
    return np.roll(order, -int(gaps.round(3).argmax()))[:: math.ceil(len(order) / _MOST_VIEWS)]


def _cine(shown: Shown) -> Array:
    """The photopeak's measured and modelled views, as the camera sees them."""
    order = -1 if shown.geometry.feet_first else 1
    views = shown.views[0][:, _cine_views(shown), ::order, ::-1]
    shrink = min(math.sqrt(_MOST_PIXELS / views[0].size), 1)
    for axis in (-2, -1):
        views = regrid(views, axis, max(int(shrink * views.shape[axis]), 1))
    return views


def _packed(values: Array, kind: str, top: float | None = None) -> dict[str, Any]:
    values = np.nan_to_num(values)
    most = np.iinfo(kind).max
    scale = (float(values.max()) if top is None else top) / most or 1.0
    whole = np.rint(np.clip(values / scale, 0, most)).astype(kind)
    return {
        "shape": whole.shape,
        "scale": scale,
        "bytes": whole.itemsize,
        "data": base64.b64encode(zlib.compress(whole.tobytes(), 1)).decode(),
    }
