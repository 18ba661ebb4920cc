"""The volumes of interest where they were measured: `vois.nii.gz` and `vois.png`."""

from collections.abc import Sequence

import numpy as np

from spectjoint.arrays import Array, Mask, Volume
from spectjoint.figures import outlines
from spectjoint.files.label_table import label_table
from spectjoint.files.nifti import nifti_bytes
from spectjoint.files.report_fields import VoiFields
from spectjoint.findings import Finding, Severity
from spectjoint.inputs.images.vois import Voi
from spectjoint.physics.geometry import Geometry
from spectjoint.steps.reconstruct.volume_files import evenly_spaced

_MOST_COVERED = 0.05  # of a volume's voxels, or of its activity, that others may take in its layer


def label_image(vois: Sequence[Voi], source: Volume, geometry: Geometry) -> bytes:
    """Return a NIfTI image in which each volume's label is the number of its row."""
    layers = layered(vois, source)
    names = [{n: vois[n - 1].name for n in np.unique(own).tolist() if n} for own in layers]
    spaced = [evenly_spaced(layer, geometry) for layer in layers]
    labels = np.array([layer for layer, _ in spaced])
    return nifti_bytes(labels if len(labels) > 1 else labels[0], spaced[0][1], label_table(names))


def layered(vois: Sequence[Voi], source: Volume) -> list[Array]:
    """Return label images. There is one, unless some volume would lose much to smaller ones."""
    layers = [np.zeros(source.shape, np.min_scalar_type(len(vois)))]
    for label, voi in sorted(enumerate(vois, 1), key=lambda pair: pair[1].shares.sum()):
        if voi.is_outside:
            continue
        mask = _whole_voxels(voi.shares)
        values = source[voi.box][mask]
        for layer in layers:
            is_taken = layer[voi.box][mask] > 0
            if max(is_taken.mean(), values[is_taken].sum() / (values.sum() or 1)) <= _MOST_COVERED:
                break
        else:
            layers.append(layer := np.zeros_like(layers[0]))
        layer[voi.box][mask & (layer[voi.box] == 0)] = label
    return layers


def _whole_voxels(shares: Array) -> Mask:
    """Return the fullest voxels, as many as keep the volume's size, and at least one."""
    count, mask = max(round(float(shares.sum(dtype=float))), 1), np.zeros(shares.shape, bool)
    mask.flat[np.argsort(-shares, axis=None, kind="stable")[:count]] = True
    return mask


def figure(
    vois: Sequence[Voi],
    starts: Sequence[Voi] | None,
    rows: Sequence[VoiFields],
    source: Volume,
    geometry: Geometry,
    findings: Sequence[Finding],
) -> bytes:
    """Draw the volumes. `starts` are where an earlier CT's deformation had put them."""
    everywhere = tuple(slice(0, size) for size in source.shape)

    def spaced(voi: Voi) -> Volume:
        return evenly_spaced(voi.shares_in(everywhere), geometry)[0]

    # Where there is no room for all, those with a finding are the ones to see.
    in_view = [index for index, voi in enumerate(vois) if not voi.is_outside]
    kept = sorted(in_view, key=lambda index: "findings" not in rows[index])[: outlines.MOST_SHOWN]
    shown = (
        outlines.Outlined(i + 1, rows[i], spaced(vois[i]), spaced(starts[i]) if starts else None)
        for i in sorted(kept)
    )
    alarms = [finding for finding in findings if finding.severity == Severity.ALARM]
    return outlines.sheet(shown, len(kept), len(vois), *evenly_spaced(source, geometry), alarms)
