"""DICOM results say which scan they are of, what was injected, and what was not measured."""

import io
import shutil
import subprocess
from pathlib import Path

import exports
import numpy as np
import pydicom
import pytest
import scans
from conftest import write_config
from hospital import placed
from scans import item, save

import spectjoint
from spectjoint.config.load import read_config
from spectjoint.files.dicom.injection import read_injection
from spectjoint.inputs.preparation import prepare
from spectjoint.physics.isotopes import ISOTOPES, by_name
from spectjoint.steps.reconstruct.volume_files import dicom_files

NAMES = "source", "attenuation", "source_gates", "corrected", "uncorrected"
SUV = {"weight_kg": 71.5, "dose_mbq": 740, "injected": "2026-03-01 23:15"}
BEGAN = {"AcquisitionDate": "20260302", "AcquisitionTime": "003000"}


def config(file="scan", suv=None, camera=None, **data):
    return write_config(
        base={},
        data={"file": file, **data},
        reconstruct={"method": "mlem"},
        camera=camera,
        evaluate={"suv": suv} if suv else None,
        output={"dicom": True},
    )


def results(*arguments, anatomy=None, **keys):
    """The files that the scan's results would get, with no reconstruction."""
    job = prepare(read_config(Path(config(*arguments, **keys))), ["reconstruct"])
    stacks = dict.fromkeys(NAMES, np.ones((3, 32, 32))) | {"source_gates": np.ones((2, 3, 32, 32))}
    files = dicom_files(stacks, job.geometry, job.data.scan, False, anatomy, "seed")
    for name, content in files.items():
        Path(name).write_bytes(content)
    return {name: pydicom.dcmread(io.BytesIO(files[f"{name}.dcm"])) for name in NAMES}


def errors(name):
    if not shutil.which("dciodvfy"):
        return []
    said = subprocess.run(["dciodvfy", f"{name}.dcm"], capture_output=True, text=True).stderr
    assert "NMImage" in said
    return [line for line in said.splitlines() if line.startswith("Error")]


def code(value, scheme, meaning):
    return [item(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)]


def test_stress_and_rest_cannot_be_swapped():
    written = []
    for number, state in ((4, "STRESS"), (5, "REST")):
        context = item(
            ValueType="CODE",
            ConceptNameCodeSequence=code("109054", "DCM", "Patient State"),
            ConceptCodeSequence=code(state, "99TEST", state),
        )
        carried = {
            "AcquisitionContextSequence": [context],
            "ProtocolName": "One day",
            "ImageID": f"{state}_EM",
            "BodyPartExamined": "HEART",
        }
        save(placed(SeriesNumber=number, SeriesDescription=f"MPI {state}", **carried))
        for name, result in results().items():
            assert result.SeriesDescription.startswith(f"MPI {state} ")
            assert result.SeriesNumber // 100 == number and not errors(name)
            assert ("gated" in result.SeriesDescription) == (name == "source_gates")
            assert all(result[key].value == item(**carried)[key].value for key in carried)
            written.append((result.SeriesNumber, result.SeriesDescription))
    assert [len(set(column)) for column in zip(*written, strict=True)] == [10, 10]


@pytest.mark.parametrize(
    "description",
    [
        "Myocardial perfusion tomography, one day, sestamibi, STRESS",
        "MYO_PERF_TOMO_GATED_LEHR_BODYCONTOUR_PROTOCOL_STRESS_SUPINE",
        "Myokardszintigraphie für Männer über fünfzig, größer, STRESS",
    ],
)
def test_a_long_description_keeps_what_tells_it_apart(description):
    fields = {"SeriesDescription": description, "SeriesNumber": 2**31 - 1}
    save(placed(SpecificCharacterSet="ISO_IR 100", **fields))
    found = results(anatomy={"basis": "earlier_ct"})
    for name, result in found.items():
        assert result.SeriesDescription.startswith(description[:10]) and not errors(name)
        assert "STRESS" in result.SeriesDescription and 0 < result.SeriesNumber < 2**31
    assert len({result.SeriesDescription for result in found.values()}) == len(NAMES)
    assert "template" in found["attenuation"].SeriesDescription


@pytest.mark.parametrize("basis", [None, "counts", "earlier_ct"])
def test_a_templates_anatomy_is_not_passed_off_as_measured(basis):
    save(placed())
    found = results(anatomy=basis and {"basis": basis})["attenuation"]
    for text in (found.SeriesDescription, found.DerivationDescription):
        assert ("template" in text) == bool(basis)
        assert ("earlier CT" in text) == (basis == "earlier_ct")
    assert not errors("attenuation")


def tracer(isotope, **fields):
    codes = code(by_name(isotope).codes[0], "SCT", isotope)
    return item(RadionuclideCodeSequence=codes, **fields)


STATED = {"RadionuclideTotalDose": 20, "RadiopharmaceuticalStartTime": "080000"}


@pytest.mark.parametrize(
    "tracers",
    [
        [],
        [tracer("Tc-99m", **STATED)],
        [tracer("I-131", **STATED)],
        [tracer("Tl-201", **STATED), tracer("Tc-99m", **STATED), tracer("Tc-99m", **STATED)],
    ],
    ids=["none", "the same", "another", "several"],
)
def test_the_configs_injection_replaces_the_headers(tracers):
    save(placed(RadiopharmaceuticalInformationSequence=tracers, PatientWeight=1.8, **BEGAN))
    before = results()["source"]
    source = results(suv=SUV, isotope="Tc-99m")["source"]
    (written,) = source.RadiopharmaceuticalInformationSequence
    assert (source.PatientWeight, written.RadionuclideTotalDose) == (71.5, 740)
    assert written.RadiopharmaceuticalStartTime == "231500"
    assert written.RadiopharmaceuticalStartDateTime == "20260301231500"
    assert written.RadionuclideCodeSequence[0].CodeValue == "72454006" and not errors("source")
    assert before.RadiopharmaceuticalInformationSequence == tracers
    assert before.SOPInstanceUID != source.SOPInstanceUID


def test_what_the_config_leaves_out_stays_the_headers():
    tracers = [tracer("Tc-99m", Radiopharmaceutical="Sestamibi", **STATED)]
    save(
        placed(
            RadiopharmaceuticalInformationSequence=tracers, TimezoneOffsetFromUTC="+0100", **BEGAN
        )
    )
    (written,) = results(suv={"injected": "2026-03-01 22:15Z"})["source"][0x0054, 0x0016]
    assert (written.Radiopharmaceutical, written.RadionuclideTotalDose) == ("Sestamibi", 20)
    assert written.RadiopharmaceuticalStartTime == "231500"


def test_every_isotope_is_read_back_from_an_interfile_scans_result():
    for isotope in ISOTOPES:
        results(scans.interfile(), suv=SUV, isotope=isotope.name, window=1, scatter="none")
        assert read_injection(Path("source.dcm"), isotope).dose == 740, isotope.name
    assert not errors("source")


def test_a_run_says_that_dead_time_was_corrected():
    save(placed())
    assert "DTIM" not in results()["source"].CorrectedImage
    found = results(camera={"dead_time": 1})
    assert [name for name in NAMES if "DTIM" not in found[name].CorrectedImage] == ["attenuation"]
    spectjoint.reconstruct(config(suv=SUV, camera={"dead_time": 1}))
    source = pydicom.dcmread("out/c/reconstruct/source.dcm")
    assert "DTIM" in source.CorrectedImage and source.PatientWeight == 71.5


@pytest.mark.parametrize("intervals", [1, 2])
def test_a_gated_result_has_one_item_for_all_its_views(intervals):
    def view(number):
        slots = [item(TimeSlotTime=10_000), item(TimeSlotTime=9000)]
        beats = {"LowRRValue": 700 + number, "HighRRValue": 900 + number, "IntervalsAcquired": 25}
        return item(FrameTime=400 + number % 2, TimeSlotInformationSequence=slots, **beats)

    dataset = exports.gated(placed(), 2)
    dataset.GatedInformationSequence = [
        item(TriggerTime=0, DataInformationSequence=list(map(view, range(12))))
        for _ in range(intervals)
    ]
    save(dataset)
    found = results()
    (interval,) = found["source_gates"].GatedInformationSequence
    (summed,) = interval.DataInformationSequence
    assert (summed.FrameTime, summed.LowRRValue, summed.HighRRValue) == (400.5, 700, 911)
    times = [slot.TimeSlotTime / intervals for slot in summed.TimeSlotInformationSequence]
    assert times == [120_000, 108_000] and summed.IntervalsAcquired == 300 * intervals
    assert "GatedInformationSequence" not in found["source"]
    # PS3.3 requires this sequence of every object with time slots, and dciodvfy rejects it.
    assert all("<TimeSlotInformationSequence>" in error for error in errors("source_gates"))


@pytest.mark.parametrize(
    ("lying", "meanings"), [("FFS", ("feet-first", "supine")), ("HFP", ("headfirst", "prone"))]
)
def test_the_position_is_carried_as_the_standard_wants_it(lying, meanings):
    save(placed(lying))
    source = results()["source"]
    (entering,) = source.PatientGantryRelationshipCodeSequence
    (posture,) = source.PatientOrientationCodeSequence[0].PatientOrientationModifierCodeSequence
    assert (entering.CodeMeaning, posture.CodeMeaning) == meanings and not errors("source")
    save(placed(lying, PatientOrientationCodeSequence=[]))
    assert results()["source"].PatientPosition == lying


@pytest.mark.parametrize("part", ["CHEST", "KIDNEY", "MYOCARD"])
def test_only_a_part_that_may_be_paired_has_a_laterality(part):
    save(placed(BodyPartExamined=part))
    assert ("Laterality" in results()["source"]) == (part != "CHEST") and not errors("source")
