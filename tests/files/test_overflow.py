"""Counts that a file's integers could not hold."""

from pathlib import Path

import numpy as np
import pytest
from conftest import report, write_config
from scans import dicom, save

import spectjoint
from spectjoint.files.dicom.projections import read_projections
from spectjoint.files.interfile import projections as interfile
from spectjoint.files.overflow import without_overflow


def spot(height, sigma=4.0):
    rows, bins = np.mgrid[:24, :32]
    mean = height * np.exp(-((rows - 10) ** 2 + (bins - 19.4) ** 2 / 2) / 2 / sigma**2)
    return np.random.default_rng(0).poisson(np.stack([mean, mean / 50]))


def read(stored):
    counts, findings = without_overflow(stored, 8 * stored.itemsize, Path("scan"))
    return counts, [finding.code for finding in findings]


@pytest.mark.parametrize(
    ("height", "kind"), [(9e4, "u2"), (1.7e5, ">u2"), (4e4, "i2"), (9e4, "i2"), (330, "u1")]
)
def test_wrapped_counts_are_restored(height, kind):
    true = spot(height)
    counts, codes = read(true.astype(kind))
    assert codes == ["overflow_repaired"] and np.array_equal(counts, true)


@pytest.mark.parametrize(("ceiling", "kind"), [(65535, "u2"), (32767, "i2"), (32767, "u2")])
def test_clipped_counts_are_an_alarm(ceiling, kind):
    assert read(spot(1.2 * ceiling).clip(max=ceiling).astype(kind))[1] == ["overflow"]


def test_a_spot_too_steep_to_restore_is_an_alarm():
    assert read(spot(1.2e5, sigma=1.1).astype("i2"))[1] == ["overflow"]


@pytest.mark.parametrize(
    "stored",
    [
        spot(6e4).astype("u2"),
        spot(6e4, sigma=0.6).astype("u2"),
        (60000 * (spot(6e4) > 3e4)).astype("u2"),
        np.rint(spot(6e4) / spot(6e4).max() * 65535).astype("u2"),
        (spot(3e4) - 40).astype("i2"),
        spot(9e4).astype("f4"),
    ],
    ids=["full", "a point", "a sharp edge", "scaled to fill", "less a background", "floats"],
)
def test_sound_counts_are_left_alone(stored):
    counts, codes = read(stored)
    assert not codes and np.array_equal(counts, stored)


def test_both_formats_are_mended_as_they_are_read():
    dataset = dicom()
    true = np.resize(spot(9e4), (dataset.NumberOfFrames, 24, 32))
    dataset.Rows, dataset.Columns, dataset.PixelData = 24, 32, true.astype("<u2").tobytes()
    true.astype(">u2").tofile("scan.i33")
    keys = {"name of data file": "scan.i33", "type of data": "Tomographic"}
    keys |= {"matrix size [1]": 32, "matrix size [2]": 24, "number of projections": len(true)}
    keys |= {f"scaling factor (mm/pixel) [{axis}]": 4 for axis in (1, 2)}
    keys |= {"number of bytes per pixel": 2, "extent of rotation": 360}
    keys |= {"direction of rotation": "CW", "start angle": 0}
    lines = ["!INTERFILE :=", *(f"{key} := {value}" for key, value in keys.items())]
    Path("scan.h33").write_text("\n".join(lines))
    for found in (
        read_projections(Path(save(dataset))),
        interfile.read_projections(Path("scan.h33")),
    ):
        assert "overflow_repaired" in [finding.code for finding in found.findings]
        assert found.counts.sum(dtype=float) == true.sum()


@pytest.mark.slow
def test_an_overflow_is_not_blamed_on_the_geometry(shared):
    case = shared / "faults/counts-overflow"
    keys = {"method": "mlem", "known_attenuation": str(case / "mu.npy")}
    data = {"file": str(case / "scan.dcm")}
    spectjoint.reconstruct(write_config(base={}, data=data, reconstruct=keys))
    codes = {finding["code"] for finding in report("reconstruct")["findings"]}
    assert "overflow" in codes and not codes & {"poor_fit", "geometry", "map_misaligned", "motion"}
