"""Short-axis series, read as a cardiac package reads them."""

import io
import shutil
import subprocess
from pathlib import Path

import hearts
import numpy as np
import pydicom
import pytest
from conftest import write_config
from hospital import placed
from scans import save

from spectjoint.assess.ventricle import Ventricle
from spectjoint.config.load import read_config
from spectjoint.files.dicom.state import patient_state
from spectjoint.inputs.preparation import prepare
from spectjoint.steps.evaluate.short_axis import short_axis_files


@pytest.mark.parametrize("left", [40, -40], ids=["usual", "on the right"])
def test_slices_run_from_the_apex_and_lie_where_their_header_says(left):
    axis = hearts.direction(left, 25)
    inferior = hearts.towards(axis, 180, 25)
    image = hearts.crowded(axis, cold=inferior, organ=(hearts.towards(axis, 90), 1.5, 5, 1))
    save(placed(PatientState="stress", SeriesNumber=7, SeriesDescription="MPI"))
    config = write_config(base={}, data={"file": "scan"}, output={"dicom": True})
    scan = prepare(read_config(Path(config)), ["reconstruct"]).data.scan
    stored = {"model": {"scatter": "model"}, "inputs": {"data.file": "seed"}}
    ventricle = Ventricle(hearts.CENTRE, axis, 2.8, 4.2, 2.5, 0.7)
    files = short_axis_files({"corrected": image, "uncorrected": image}, ventricle, scan, stored)
    for name in files if shutil.which("dciodvfy") else ():
        Path(name).write_bytes(files[name])
        said = subprocess.run(["dciodvfy", name], capture_output=True, text=True).stderr
        assert "NMImage" in said and "Error" not in said
    series, plain = (pydicom.dcmread(io.BytesIO(content)) for content in files.values())
    assert (series.SeriesNumber, plain.SeriesNumber, patient_state(series)) == (796, 797, "stress")
    assert "ATTN" in series.CorrectedImage and "ATTN" not in plain.CorrectedImage
    (detector,) = series.DetectorInformationSequence
    assert detector.ViewCodeSequence[0].CodeValue == "103340004"
    assert series.SliceProgressionDirection == "APEX_TO_BASE"

    across, down = np.reshape(np.array(detector.ImageOrientationPatient, float), (2, 3))
    step = float(series.SpacingBetweenSlices) * np.cross(across, down)
    np.testing.assert_allclose(step, -6 * axis, atol=1e-5)
    values = series.pixel_array * float(series.RescaleSlope)
    hottest = np.argwhere(values > values.max() / 2).mean(axis=0)
    place = hottest @ [step, 6 * down, 6 * across] + np.array(detector.ImagePositionPatient, float)
    true = hearts.PLACES[image.values > image.values.max() / 2].mean(axis=0)
    np.testing.assert_allclose(place, 10 * true, atol=2)
    # The organ beside the septum is on the left as usual, and the defect is below.
    assert (hottest[2] < 31.5) == (left > 0)
    middle = values[len(values) // 2 - 1, :, 30:34]
    assert middle[32:40].max() < 0.6 * middle[24:32].max()
