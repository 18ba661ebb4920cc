"""Which scans are stress and rest, and which belong together."""

from pathlib import Path

import exports
import pytest
from conftest import cli, codes, contents, refusal, report, sets, table
from hospital import AXIS, frames, placed
from scans import item, save
from test_kept_results import QUICK

from spectjoint.files.dicom.patient import Patient
from spectjoint.files.dicom.state import patient_state
from spectjoint.inputs.projections.archive import Entry, Study
from spectjoint.inputs.projections.protocol import Protocol
from spectjoint.inputs.projections.stress_rest import Pairing, pair_scans
from spectjoint.physics.clock import DAY, Moment


def coded(value, meaning="", name="109054"):
    context = item(
        ConceptNameCodeSequence=[item(CodeValue=name)],
        ConceptCodeSequence=[item(CodeValue=value, CodeMeaning=meaning)],
    )
    return {"AcquisitionContextSequence": [context]}


@pytest.mark.parametrize(
    ("fields", "state"),
    [
        (coded("109091") | {"SeriesDescription": "Rest"}, "stress"),
        (coded("432655005"), "stress"),
        (coded("F-01604") | {"PatientState": "stress"}, "rest"),
        (coded("128975004"), "rest"),
        (coded("1", "Exercise state"), "stress"),
        (coded("109091", name="another"), None),
        (coded("109093") | {"ProtocolName": "Thallium stress"}, "other"),
        ({"PatientState": "REST", "SeriesDescription": "Stress"}, "rest"),
        ({"PatientState": "diabetic", "SeriesDescription": "MPI_STR_GATED"}, "stress"),
        ({"SeriesDescription": "GatedRest2"}, "rest"),
        ({"SeriesDescription": "Myokard Belastung"}, "stress"),
        ({"SeriesDescription": "Rest/Stress one day", "ImageID": "RESTGATE"}, "rest"),
        ({"SeriesDescription": "Tomo", "ProtocolName": "Stress-Rest"}, None),
        ({"SeriesDescription": "Restaging, region of interest, striatum"}, None),
        ({"StudyDescription": "Stress test"}, None),
    ],
)
def test_the_state_comes_from_the_header_and_else_from_the_description(fields, state):
    assert patient_state(item(**fields)) == state


def entry(state, patient="A", study="1", day=0, gated=False, prone=False):
    return Entry(
        Study(Patient(patient), study),
        [Path("scan")],
        protocol=Protocol("", state, prone),
        is_gated=gated,
        began=None if day is None else Moment((738_000 + day) * DAY),
    )


S, R = "stress", "rest"


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        ([entry(R), entry(S, "B", "2"), entry(S), entry(R, "B", "2")], Pairing([(2, 4), (3, 1)])),
        ([entry(S, gated=True), entry(R, study="2", day=3)], Pairing([(1, 2)])),
        ([entry(S, day=None), entry(R, study="2", day=None)], Pairing([(1, 2)])),
        ([entry(S), entry(R, "B")], Pairing(alone=[1, 2])),
        ([entry(S), entry(R, study="2", day=400)], Pairing(alone=[1, 2])),
        ([entry(S, ""), entry(R, "", "2"), entry(R, "")], Pairing([(1, 3)], [2])),
        (
            [entry(s, study=str(day), day=day) for s, day in ((S, 0), (R, 401), (R, 1), (S, 400))],
            Pairing([(1, 3), (4, 2)]),
        ),
        ([entry(s, study=u) for u in "12" for s in (S, R)], Pairing([(1, 2), (3, 4)])),
        ([entry(s, gated=g) for s in (S, R) for g in (False, True)], Pairing([(1, 3), (2, 4)])),
        ([entry(S, prone=True), entry(S, gated=True), entry(R)], Pairing([(2, 3)], [1])),
        ([entry(S), entry(S), entry(R)], Pairing(ambiguous=[1, 2, 3])),
        ([entry(S), entry(None), entry("other")], Pairing(alone=[1])),
    ],
    ids=[
        *("two patients", "two days", "no dates", "another patient", "a year apart", "no names"),
        *("two years", "two studies", "gated too", "prone too", "a repeat", "no state"),
    ],
)
def test_which_scans_are_paired(entries, expected):
    assert pair_scans(dict(enumerate(entries, 1))) == expected


def export():
    """The table has moved between the scans, as it does between two beds of one scan."""
    stress = placed(SeriesDescription="DOE stress\x1b[2J", AcquisitionTime="100000")
    rest = placed(axis=AXIS - [0, 0, 10], PatientState="resting", AcquisitionTime="102000")
    rest = exports.with_frames(rest, 2 * frames(rest))
    rest.SOPInstanceUID = "1.2.3.9"
    return exports.study("study", stress, rest)


def test_inspect_shows_the_states_and_run_points_to_batch():
    for said in (cli("inspect", export()).stdout, refusal("run", "study")):
        assert "DOE stress" in said and "\x1b" not in said
        assert "at stress" in said and "at rest" in said and "spectjoint batch" in said
    lines = [line.split() for line in cli("inspect", "study/S1/I1").stdout.splitlines()]
    assert ["state:", "rest"] in lines


def test_a_batch_says_why_scans_are_on_no_sheet_and_keeps_no_description():
    export()
    save(placed(PatientID="B", SOPInstanceUID="1.2.3.8", ImageID="DOE_REST"), "study/third")
    cli("batch", "study", *QUICK, *sets(evaluate__heart="off"))
    assert sorted(row["state"] for row in table("out/study/batch/results.csv")) == [R, R, S]
    assert codes("batch", "out/study").count("not_paired") == 2
    assert not report("batch", "out/study")["pairs"]
    assert not [
        p
        for p, held in contents("out/study/batch").items()
        if b"DOE " in held and p.suffix != ".npy"
    ]
