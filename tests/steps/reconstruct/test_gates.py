"""A source for each gate."""

import shutil
import subprocess
from pathlib import Path

import exports
import nibabel
import numpy as np
import pydicom
import pytest
import yaml
from conftest import array, cli, refusal, sets
from hospital import frames, placed
from scans import save
from scipy import ndimage

EACH = sets(data__gates="each", data__sensitivity=90, output__dicom="true")
OUT = "out/gated"


def beating(simulated):
    """Three gates, and a hot sphere that is in the second alone."""
    cylinder = {"shape": "cylinder", "radii": [11, 9, 9], "density": 1, "source": 1}
    sphere = {"shape": "ellipsoid", "centre": [4, 2, 3], "radii": [3, 3, 3], "source": 5}
    scans, sources = [], []
    for name, solids in (("still.yaml", [cylinder]), ("hot.yaml", [cylinder, sphere])):
        Path(name).write_text(yaml.safe_dump({"solids": solids}))
        simulated(str(Path(name).absolute()))
        scans.append(pydicom.dcmread("scan.dcm"))
        sources.append(np.load("source.npy"))
    counts = np.concatenate([frames(scans[gate]) for gate in (0, 1, 0)])
    save(exports.with_frames(exports.gated(scans[0], 3), counts), "gated.dcm")
    return np.array([sources[gate] for gate in (0, 1, 0)])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mlem", pytest.param("fast", marks=pytest.mark.slow)])
def test_each_gate_gets_its_source_under_the_sums_map(simulated, method):
    known = sets(reconstruct__method=method, reconstruct__known_attenuation="attenuation.npy")
    keys = known if method == "mlem" else []
    true = beating(simulated)
    cli("reconstruct", "gated.dcm", *keys, *EACH)
    cli("reconstruct", "gated.dcm", *keys, "--output", "summed")
    for name in ("attenuation", "source"):
        np.testing.assert_array_equal(
            array("reconstruct", name, OUT), array("reconstruct", name, "summed")
        )
    gates = array("reconstruct", "source_gates", OUT)
    hot = ndimage.binary_dilation(true[1] > 2 * true[0])
    # Each gate has a share of the sum's scatter, and so of the sphere's.
    for region, rtol in ((hot, 0.15), (~hot, 0.05)):
        np.testing.assert_allclose(gates[:, region].sum(1), true[:, region].sum(1), rtol=rtol)
    assert gates[1, hot].sum() > 1.5 * gates[0, hot].sum()
    assert gates.sum() == pytest.approx(array("reconstruct", "source", OUT).sum(), rel=0.02)

    series, whole = (nibabel.load(f"{OUT}/reconstruct/activity{n}.nii.gz") for n in ("_gates", ""))
    assert series.shape == (*whole.shape, 3) and np.allclose(series.affine, whole.affine)
    mean = series.get_fdata().mean(axis=3)
    assert np.corrcoef(mean.ravel(), whole.get_fdata().ravel())[0, 1] > 0.97
    assert mean.sum() == pytest.approx(whole.get_fdata().sum(), rel=0.02)

    written = pydicom.dcmread(f"{OUT}/reconstruct/source_gates.dcm")
    assert written.ImageType[2] == "RECON GATED TOMO" and written.NumberOfTimeSlots == 3
    values = written.pixel_array * float(written.RescaleSlope)
    by_slot = [values[np.equal(written.TimeSlotVector, slot)].sum() for slot in (1, 2, 3)]
    np.testing.assert_allclose(by_slot, series.get_fdata().sum(axis=(0, 1, 2)), rtol=1e-3)
    if shutil.which("dciodvfy"):
        command = ["dciodvfy", f"{OUT}/reconstruct/source_gates.dcm"]
        said = subprocess.run(command, capture_output=True, text=True).stderr
        assert "NMImage" in said and "Error" not in said, said


def test_gates_need_a_gated_scan_that_is_solved_whole():
    assert "data.gates" in refusal("reconstruct", save(exports.gated(placed(), 2)), *EACH)
    said = cli("reconstruct", save(placed()), *EACH, *sets(reconstruct__method="mlem")).stderr
    assert "not gated" in said
