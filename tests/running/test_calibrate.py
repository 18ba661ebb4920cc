import datetime
from pathlib import Path

import numpy as np
import pydicom
import pytest
import scans
import yaml
from conftest import cli, refusal, report, sets
from hospital import placed
from scans import item, save

import spectjoint

UNIFORM = sets(reconstruct__method="mlem", reconstruct__support="body")
TRACER = [item(RadionuclideCodeSequence=[item(CodeMeaning="^99m^Technetium")])]
AT_NOON = {"AcquisitionDate": "20260302", "AcquisitionTime": "120000"}


def sensitivity(*arguments):
    return yaml.safe_load(cli("calibrate", *arguments).stdout)["data"]["sensitivity"]


def phantom(simulated, name, *solids):
    """Scans these, and returns the MBq that a camera with 75 counts/s/MBq would have seen."""
    Path(name).write_text(yaml.safe_dump({"solids": list(solids)}))
    simulated(str(Path(name).absolute()), penetration=0.02)
    header = pydicom.dcmread("scan.dcm")
    seconds = header.RotationInformationSequence[0].ActualFrameDuration / 1000
    counts_in_air = np.load("source.npy").sum() * header.PixelSpacing[1] / 10
    return counts_in_air / seconds / 75


@pytest.mark.slow
def test_a_cylinder_calibrates_the_camera_for_another_scan(simulated):
    cylinder = {"shape": "cylinder", "radii": [10, 10, 8], "density": 1, "source": 1}
    found = sensitivity("scan.dcm", "--activity", phantom(simulated, "a.yaml", cylinder))
    assert found == pytest.approx(75, rel=0.03)
    hot = {"shape": "ellipsoid", "centre": [5, 2, 1], "radii": [3, 3, 3], "source": 8}
    activity = phantom(simulated, "b.yaml", cylinder | {"radii": [15, 10, 8.5]}, hot)
    cli("reconstruct", "scan.dcm", *sets(data__sensitivity=found))
    assert report("reconstruct", "out/scan")["activity_mbq"] == pytest.approx(activity, rel=0.05)


def test_the_activity_decays_from_when_it_was_measured():
    save(placed(RadiopharmaceuticalInformationSequence=TRACER, **AT_NOON))
    plain = sensitivity("scan", "--activity", 100, *UNIFORM)
    earlier = sensitivity("scan", "--activity", 100, "--at", "2026-03-02T09:00", *UNIFORM)
    assert plain / earlier == pytest.approx(0.70738, rel=1e-3)
    assert "reaches an end" in cli("calibrate", "scan", "--activity", 100, *UNIFORM).stderr
    cli("reconstruct", "scan", *UNIFORM, *sets(data__sensitivity=plain))
    assert report("reconstruct", "out/scan")["activity_mbq"] == pytest.approx(100, rel=1e-3)


@pytest.mark.parametrize(
    ("header", "arguments", "said"),
    [
        ({}, ["--activity", 0], "--activity: found 0"),
        ({}, ["--activity", "nan"], "--activity: found nan"),
        ({}, ["--activity", 9, "--at", "09:15"], "as in 2026-03-02T09:15"),
        ({}, ["--activity", 9, "--at", "2026-03-02T09:15"], "states no date"),
        (AT_NOON, ["--activity", 9, "--at", "2026-03-02T09:15"], "data.isotope"),
        (
            AT_NOON | {"RadiopharmaceuticalInformationSequence": TRACER},
            ["--activity", 9, "--at", "2026-02-03T09:15"],
            "half-lives from the scan",
        ),
        ({}, ["--activity", 9, *sets(reconstruct__method="mlem")], "corrects nothing"),
    ],
)
def test_what_cannot_calibrate_is_refused(header, arguments, said):
    message = refusal("calibrate", save(placed(**header), "phantom.dcm"), *arguments)
    assert said in message and "phantom.dcm" in message and not Path("out").exists()


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"activity": 0}, ": activity: found 0"),
        ({"activity": "370"}, ": activity: found '370'"),
        ({"activity": None}, ": activity: found nothing"),
        ({"activity": 3.7e8}, ": activity: found 3.7e\\+08, expected .* MBq"),
        ({"at": 915}, ": at: found 915"),
        ({"at": datetime.datetime(2026, 2, 3, 9)}, ": at: .* half-lives from the scan"),
        ({"workers": 0}, "^workers: found 0"),
        ({"workers": "2"}, "^workers: found '2'"),
        ({"output": 5}, "^output: found 5"),
        ({"overrides": {"camera.radius": -1}}, "^overrides: camera.radius"),
        ({"scan": None}, "^scan: found nothing"),
        ({"overrides": "data.isotope=Tc-99m"}, "^overrides: found"),
    ],
)
def test_the_function_names_its_arguments(arguments, said):
    scan = save(placed(RadiopharmaceuticalInformationSequence=TRACER, **AT_NOON))
    with pytest.raises(spectjoint.InputError, match=said) as refused:
        spectjoint.calibrate(**{"scan": scan, "activity": 100} | arguments)
    assert "--" not in str(refused.value) and not Path("out").exists()


def test_a_scan_with_no_duration_is_refused():
    assert "data.frame_duration" in refusal("calibrate", save(scans.dicom()), "--activity", 9)


def test_a_time_long_after_the_scan_is_named():
    save(placed(RadiopharmaceuticalInformationSequence=TRACER, **AT_NOON))
    for at, warned in (("2026-03-02 8:15", False), ("2026-03-02 20:15", True)):
        said = cli("calibrate", "scan", "--activity", 100, "--at", at, *UNIFORM).stderr
        assert ("--at is 8.2 hours after" in said) == warned and ("--at" in said) == warned
