"""Each maker's way to state a position, an orbit and a collimator; isotopes, and time."""

import json
from pathlib import Path

import exports
import hospital
import numpy as np
import pydicom
import pytest
import scans
from conftest import cli, job_for, refusal, worded, write_config
from exports import by_maker
from hospital import placed
from pydicom.dataelem import RawDataElement
from pydicom.tag import Tag
from scans import item, save

import spectjoint
from spectjoint.inputs.tasks import left_out

AXES = {"SIEMENS NM": (0, -140, -500), "GE MEDICAL SYSTEMS": (12, -140, -500), "Mediso": (12, 0, 9)}
TECHNETIUM = [item(RadionuclideCodeSequence=[item(CodeValue="C-163A8", CodeMeaning="?")])]


def warnings(dataset, **data):
    job = job_for(save(dataset), **data)
    return worded([*job.findings, *left_out(job)])


def results(files, **data):
    keys = {"data": {"file": files, **data}, "reconstruct": {"method": "mlem"}}
    said = cli("reconstruct", write_config(base={}, output={"dicom": True}, **keys)).stderr
    return pydicom.dcmread("out/c/reconstruct/source.dcm"), said


@pytest.mark.parametrize("starts", [(30,), (30, 210), (0, 90)])
@pytest.mark.parametrize("maker", AXES)
def test_each_maker_is_placed_by_its_own_rule(maker, starts):
    job = job_for(save(by_maker(placed(starts=starts), maker, AXES[maker])))
    assert job.geometry.position.axis == pytest.approx(AXES[maker])
    assert maker.split()[0].lower() in job.geometry.position.rule.lower()
    assert ("position_assumed" in [finding.code for finding in job.findings]) == (maker == "Mediso")


@pytest.mark.parametrize("starts", [(0,), (90,), (30, 210)])
@pytest.mark.parametrize("way", ["SIEMENS NM", "GE MEDICAL SYSTEMS"])
def test_an_unknown_maker_is_guessed_at_and_named(way, starts):
    dataset = by_maker(placed(starts=starts), way, AXES[way])
    dataset.Manufacturer = "Gemini Imaging"
    job = job_for(save(dataset))
    assert job.geometry.position.axis == pytest.approx(AXES[way])
    assert "'Gemini Imaging', is not known" in worded(job.findings)


def test_values_that_contradict_the_makers_rule_are_named():
    dataset = placed(Manufacturer="SIEMENS NM")
    assert "not as Siemens writes it" in warnings(dataset)
    assert job_for("scan").geometry.position.axis == pytest.approx(hospital.AXIS)


def test_an_invented_position_gets_a_frame_of_its_own():
    without_height = by_maker(placed(), "SIEMENS NM", (0, -140, 0))
    del without_height.RotationInformationSequence[0].TableHeight
    for dataset in (without_height, scans.dicom(FrameOfReferenceUID=hospital.FRAME)):
        source, said = results(save(dataset))
        assert source.FrameOfReferenceUID != hospital.FRAME and "position is not known" in said


@pytest.mark.parametrize("syntax", ["1.2.840.10008.1.2", "1.2.840.10008.1.2.1"])
def test_ge_keeps_its_radii_in_a_private_field(syntax):
    radii = 200 + 30 * np.sin(np.arange(scans.VIEWS) / 3)
    dataset = by_maker(placed(starts=(30,)), "GE MEDICAL SYSTEMS", (0, 0, 0))
    dataset.file_meta.TransferSyntaxUID = syntax
    camera = job_for(save(exports.with_private_radii(dataset, radii))).data.scan.camera.camera
    assert camera.radii == pytest.approx(radii / 10)
    assert "do not fit its 24 views" in warnings(exports.with_private_radii(dataset, radii[:7]))


@pytest.mark.parametrize(
    ("maker", "name", "holes", "note"),
    [
        ("SIEMENS NM", "LEHR", (0.111, 2.405), None),
        ("SIEMENS NM", "LEUHR", (0.116, 3.58), None),
        ("SIEMENS NM", "LEAP", (0.145, 2.405), None),
        ("GE MEDICAL SYSTEMS", "LEHR", (0.15, 3.5), None),
        ("GE Healthcare", "LEHRS", (0.143, 3.2), None),
        ("GE MEDICAL SYSTEMS", "ELEGP", (0.25, 4.0), None),
        ("Philips Medical Systems", "CAHR", (0.203, 4.8), None),
        ("GE MEDICAL SYSTEMS", "XYZ", (0.15, 3.5), "unknown collimator 'XYZ', so LEHR is assumed"),
        ("Acme", "MEGP", (0.294, 4.064), "holes of 2.94 × 40.64 mm are assumed"),
    ],
)
def test_collimators_by_maker_and_name(maker, name, holes, note):
    dataset = placed(Manufacturer=maker)
    for head in dataset.DetectorInformationSequence:
        head.update({"CollimatorGridName": name, "RadialPosition": 200})
    chosen = job_for(save(dataset)).data.scan.camera
    found = chosen.camera.collimator
    assert (found.hole_diameter, found.hole_length) == pytest.approx(holes)
    assert note in str(chosen.findings[0]) if note else not chosen.findings
    assert maker == "Acme" or found.effective_length == pytest.approx(holes[1] - 0.074, abs=0.004)


@pytest.mark.parametrize("lying", ["HFS", "FFS"])
@pytest.mark.parametrize("heads", [(0, 1), (1,)])
def test_mirrored_views_keep_their_start_angle(lying, heads):
    plain = job_for(save(placed()))
    dataset = placed(PatientPosition=lying)
    dataset.PatientPosition, views = lying, hospital.frames(dataset).copy()
    for number in heads:
        head = dataset.DetectorInformationSequence[number]
        across = np.array(head.ImageOrientationPatient[:3], float)
        head.ImageOrientationPatient = [*(-across).tolist(), 0, 0, -1]
        head.ImagePositionPatient = (head.ImagePositionPatient + 310 * across).round(3).tolist()
        own = np.array(dataset.DetectorVector) == number + 1
        views[own] = views[own, :, ::-1]
    found = job_for(save(exports.with_frames(dataset, views)))
    assert found.geometry.acquisition == plain.geometry.acquisition
    assert np.array_equal(found.data.sinograms, plain.data.sinograms)
    assert found.geometry.position.axis == pytest.approx(hospital.AXIS, abs=0.01)
    Path("saved.yaml").write_text(json.dumps(found.config.as_tree()))
    assert spectjoint.check("saved.yaml") == found.config.as_tree()


@pytest.mark.parametrize(
    ("changes", "hours"),
    [
        ({"RadiopharmaceuticalInformationSequence": TECHNETIUM}, 6.0067),
        ({"RadiopharmaceuticalInformationSequence": [item(RadionuclideHalfLife=61200)]}, 17),
        ({"RadiopharmaceuticalInformationSequence": [item(Radiopharmaceutical="212Pb")]}, 10.64),
    ],
)
def test_decay_by_code_half_life_or_name(changes, hours):
    plain = job_for(save(placed()), frame_duration=3600)
    assert "names no isotope" in worded(plain.findings)
    found = job_for(save(placed(**changes)), frame_duration=3600)
    assert "not corrected" not in worded(found.findings)
    factor = found.data.sinograms[:, 11].sum() / plain.data.sinograms[:, 11].sum()
    assert factor == pytest.approx(2 ** (11.5 / hours), rel=1e-4)


def test_the_config_names_the_isotope():
    assert job_for(save(placed()), isotope="99mTc").data.scan.decay_corrected
    assert "decay" not in warnings(placed(), isotope="none")
    assert "frame_duration" in warnings(scans.dicom(), isotope="Tc-99m")
    keys = {"file": "scan", "isotope": "Xx-1"}
    assert "Tc-99m, I-123" in refusal("check", write_config(base={}, data=keys))


def test_each_window_of_two_isotopes_decays_at_its_own_rate():
    tracers = [*TECHNETIUM, item(Radiopharmaceutical="Tl-201")]
    windows = (60, 81, 0.5), (126, 154, 1.0)
    save(placed(windows=windows, RadiopharmaceuticalInformationSequence=tracers))
    for window, hours in ((1, 73.01), (2, 6.0067)):
        plain, found = (
            job_for("scan", window=window, frame_duration=3600, isotope=name).data.sinograms[:, 11]
            for name in ("none", "auto")
        )
        assert found.sum() / plain.sum() == pytest.approx(2 ** (11.5 / hours), rel=1e-4)


@pytest.mark.parametrize(
    ("windows", "isotope", "words"),
    [
        ([(126, 154, 1)], "Tc-99m", None),
        ([(133, 154, 1)], "auto", None),
        ([(187, 229, 1), (102, 124, 0.9)], "Lu-177", None),
        ([(60, 82, 1), (151, 184, 0.1)], "Tl-201", None),
        ([(328, 400, 1)], "I-131", None),
        ([(90, 125, 1)], "Y-90", "bremsstrahlung"),
        ([(60, 250, 1)], "auto", "too wide"),
        ([(108, 129, 1)], "Tc-99m", "a scatter window"),
        ([(105, 126, 1)], "auto", "a scatter window"),
        ([(167, 187, 1)], "Lu-177", "a scatter window"),
        ([(102, 124, 1)], "Lu-177", "a higher line of Lu-177, at 208.4 keV"),
        ([(60, 82, 1), (126, 154, 2)], "auto", "a higher photopeak, in window 2"),
    ],
)
def test_a_window_outside_the_model_draws_an_alarm(windows, isotope, words):
    said = warnings(placed(windows=windows), window=1, isotope=isotope)
    assert words in said.partition("Do not trust")[2] if words else "Do not trust" not in said


def test_a_window_that_sums_two_ranges_is_read_and_named():
    dataset = placed(windows=[(154, 188, 1)])
    ranges = dataset.EnergyWindowInformationSequence[0].EnergyWindowRangeSequence
    ranges.append(item(EnergyWindowLowerLimit=221, EnergyWindowUpperLimit=270))
    assert "sums several ranges (154 to 188 and 221 to 270 keV)" in warnings(dataset)
    assert job_for("scan").geometry.energy == 171.3


def test_results_state_the_time_that_their_activity_refers_to():
    def bed(name, rows_down, date, time):
        dataset = placed(
            axis=hospital.AXIS - [0, 0, 7 * rows_down],
            RadiopharmaceuticalInformationSequence=TECHNETIUM,
            AcquisitionDate=date,
            AcquisitionTime=time,
            PatientIdentityRemoved="YES",
            DeidentificationMethod="By a test",
        )
        dataset.RotationInformationSequence.append(dataset.RotationInformationSequence[0])
        return save(dataset, name)

    source, _ = results(
        [bed("late", 2, "20260302", "002000"), bed("early", 0, "20260301", "234000")]
    )
    assert (source.SeriesDate, source.SeriesTime) == ("20260301", "234000")
    assert (source.AcquisitionDate, source.AcquisitionTime) == ("20260301", "234000")
    assert source.NumberOfRotations == len(source.RotationInformationSequence) == 1
    assert (source.PatientIdentityRemoved, source.DeidentificationMethod) == ("YES", "By a test")
    assert "20260301" not in Path("out/c/reconstruct/report.json").read_text()


@pytest.mark.parametrize(
    ("name", "kind", "value"),
    [
        ("PatientWeight", "DS", b"70,5"),
        ("PatientSize", "DS", b"tall"),
        ("StudyDate", "DA", b"2026-03-01"),
        ("AcquisitionTime", "TM", b"noon"),
        ("PatientAge", "AS", b"old "),
        ("RadionuclideTotalDose", "DS", b"7,4 "),
        ("RadionuclideHalfLife", "DS", b"6 h "),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_bad_value_that_is_merely_copied_stops_nothing(name, kind, value):
    tracer = item(Radiopharmaceutical="Tc-99m MIBI")
    dataset = placed(RadiopharmaceuticalInformationSequence=[tracer])
    holder = tracer if name.startswith("Radionuclide") else dataset
    holder[name] = RawDataElement(Tag(name), "LO", len(value), value, 0, False, True)
    raw = Path(save(dataset)).read_bytes()
    head = Tag(name).group.to_bytes(2, "little") + Tag(name).element.to_bytes(2, "little")
    Path("scan").write_bytes(raw.replace(head + b"LO", head + kind.encode()))
    source, said = results("scan")
    assert source.PatientID == "ID-777123" and (name in said) == (kind == "DS")
    assert source.RadiopharmaceuticalInformationSequence[0].Radiopharmaceutical == "Tc-99m MIBI"
