"""A scan's results as NIfTI and DICOM, in the patient's frame and in Bq/mL."""

from dataclasses import replace

import numpy as np

from spectjoint.arrays import Array, Volume
from spectjoint.compiled import thread_map
from spectjoint.files.dicom.writing import Quantity, Series, volume_bytes
from spectjoint.files.nifti import nifti_bytes
from spectjoint.files.report_fields import AnatomyFields
from spectjoint.inputs.projections.measurement import WholeScan
from spectjoint.physics.geometry import Geometry

_ATTENUATION = Quantity("Attenuation", "/cm", "1/cm")
_SOURCE = Quantity("Source", "{counts}/cm", "counts/cm")
_ACTIVITY = Quantity("Activity", "Bq/ml", "Bq/mL")
_UNCORRECTED = "NC (uncorrected)"


def evenly_spaced(stack: Array, geometry: Geometry) -> tuple[Array, Array]:
    """Return a volume and its affine.

    Slices that are unevenly spaced keep their places, between zeros.
    """
    assert geometry.slices
    rows, thick = np.mean(geometry.slices, axis=1), len(geometry.slices[0])
    steps = np.rint(rows - rows[0]).astype(int)
    stride = int(np.gcd.reduce(steps)) or thick
    if stride < thick:  # groups that are not a whole number of their own heights apart
        stack, steps = (
            stack.repeat(thick, axis=0),
            np.ravel(geometry.slices) - geometry.slices[0][0],
        )
        rows, stride = np.ravel(geometry.slices), 1
    filled = np.zeros((steps[-1] // stride + 1, *stack.shape[1:]), stack.dtype)
    filled[steps // stride] = stack
    return filled, geometry.affine(float(rows[0]), stride)


def _thickness(geometry: Geometry) -> float:
    assert geometry.slices and geometry.row_height
    return len(geometry.slices[0]) * geometry.row_height


def voxel_ml(geometry: Geometry) -> float:
    """Return the volume of one of the result's voxels, in mL."""
    return geometry.grid.pixel**2 * _thickness(geometry)


def concentration_unit(geometry: Geometry, counts_per_mbq: float) -> float:
    """Return the Bq/mL, at the scan's start, that a source of 1 stands for.

    The counts are one view's.
    """
    # A detector pixel counts the line integral of the source over its own area.
    return 1e6 / (counts_per_mbq * geometry.acquisition.bin_width * _thickness(geometry))


def activity(source: Volume, geometry: Geometry, counts_per_mbq: float) -> tuple[Volume, float]:
    """Return the activity in Bq/mL, and the slices' total in MBq."""
    concentration = source.astype(float) * concentration_unit(geometry, counts_per_mbq)
    total = concentration.sum() * voxel_ml(geometry) / 1e6
    return np.minimum(concentration, 1e38).astype(np.float32), float(total)


def _evenly_spaced_gates(stack: Array, geometry: Geometry) -> tuple[Array, Array]:
    """Space a stack's slices evenly, where it may have gates along a first axis."""
    if stack.ndim == 3:
        return evenly_spaced(stack, geometry)
    volume, affine = evenly_spaced(stack.swapaxes(0, 1), geometry)
    return volume.swapaxes(0, 1), affine


def nifti_files(stacks: dict[str, Array], geometry: Geometry) -> dict[str, bytes]:
    """Return a compressed NIfTI file for each stack."""
    contents = thread_map(
        lambda stack: nifti_bytes(*_evenly_spaced_gates(stack, geometry)), list(stacks.values())
    )
    return {f"{name}.nii.gz": content for name, content in zip(stacks, contents, strict=True)}


def dicom_files(
    stacks: dict[str, Array],
    geometry: Geometry,
    scan: WholeScan,
    scatter_corrected: bool,
    anatomy: AnatomyFields | None,
    seed: str,
) -> dict[str, bytes]:
    """Encode the results. source.dcm holds the activity, where that is known.

    The UIDs follow from `seed`.
    """
    has_map = bool(stacks["attenuation"].any())
    of_counts = _applied(DECY=scan.decay_corrected, DTIM=scan.dead_time_corrected)
    corrections = _applied(ATTN=has_map, SCAT=scatter_corrected) + of_counts
    kind, quantity = ("activity", _ACTIVITY) if "activity" in stacks else ("source", _SOURCE)
    remark, brief = ("", f"{kind} AC") if has_map else (_UNCORRECTED, f"{kind} NC")
    source = Series(quantity, 1, remark, brief, corrections)
    gated = replace(source, number=3, remark=f"gated {remark}".strip(), brief=f"gated {brief}")
    wanted = {
        "source.dcm": (kind, source),
        "attenuation.dcm": ("attenuation", _map_series(has_map, anatomy)),
        "source_gates.dcm": (f"{kind}_gates", gated),
        "corrected.dcm": (
            "corrected",
            Series(_SOURCE, 4, "AC (corrected), OSEM", "AC OSEM", corrections),
        ),
        "uncorrected.dcm": (
            "uncorrected",
            Series(_SOURCE, 5, f"{_UNCORRECTED}, OSEM", "NC OSEM", of_counts),
        ),
    }
    thickness = 10 * _thickness(geometry)
    return {
        file: volume_bytes(
            *_evenly_spaced_gates(stacks[name], geometry), thickness, series, scan.identity, seed
        )
        for file, (name, series) in wanted.items()
        if name in stacks
    }


def _applied(**corrections: bool) -> list[str]:
    return [name for name, done in corrections.items() if done]


def _map_series(has_map: bool, anatomy: AnatomyFields | None) -> Series:
    """Describe the map, which looks like a CT even where its anatomy was never measured."""
    if not has_map:
        return Series(_ATTENUATION, 2, "all zero (no map)", "all zero map")
    if anatomy is None:
        return Series(_ATTENUATION, 2, "", "attenuation")
    template, remark, brief = (
        ("the patient's earlier CT", "earlier CT template", "earlier CT template")
        if anatomy["basis"] == "earlier_ct"
        else ("a built-in adult", "template anatomy", "template map")
    )
    derivation = (
        "Any spine, ribs, fat and ventricle in this attenuation map were not measured in this "
        f"scan. They come from a template, {template}, which was bent to fit the counts. Do not "
        "read anatomy from this map."
    )
    return Series(_ATTENUATION, 2, f"({remark})", brief, derivation=derivation)
