"""SUV against cases worked by hand."""

import pydicom
import pytest
from conftest import cli, codes, refusal, sets, table, write_config
from hospital import SPOT, placed
from scans import item, save

TECHNETIUM, LUTETIUM = "^99m^Technetium", "^177^Lutetium"
AT_2330 = {"RadiopharmaceuticalStartTime": "233000", "RadionuclideTotalDose": 700}


def config(nuclide, tracer, weight=70, header=None, **suv):
    """A scan that began at 02:30 on 2 March 2026."""
    tracers = [item(RadionuclideCodeSequence=[item(CodeMeaning=nuclide)], **tracer)]
    began = {"AcquisitionDate": "20260302", "AcquisitionTime": "023000"}
    windows = ((187, 229, 1.0),) if nuclide == LUTETIUM else ((126, 154, 1.0),)
    stated = {"RadiopharmaceuticalInformationSequence": tracers, "PatientWeight": weight}
    save(placed(windows=windows, **stated | began | (header or {})))
    return write_config(
        base={},
        data={"file": "scan", "sensitivity": 90},
        reconstruct={"method": "mlem", "iterations": 1},
        evaluate={"vois": [{"centre_mm": (SPOT - [0, 0, 7]).tolist(), "radius_mm": 9}], "suv": suv},
    )


def measured(name):
    said = cli("run", name).stderr
    return table("out/c/evaluate/vois.csv")[0], said


@pytest.mark.parametrize(
    ("nuclide", "tracer", "given", "bq_per_gram"),
    [
        # 3 h of 6.0067 leave 0.70738 of 700 MBq, in 70 kg.
        (TECHNETIUM, AT_2330, {}, 7073.8),
        (TECHNETIUM, AT_2330 | {"RadionuclideTotalDose": 7e8}, {}, 7073.8),
        # 1 h leaves 0.89101 of 350 MBq, in 50 kg.
        (
            TECHNETIUM,
            AT_2330,
            {"weight_kg": 50, "dose_mbq": 350, "injected": "2026-03-02T01:30"},
            6237.1,
        ),
        # From 26 February at 14:30 is 3.5 days of 6.647, which leave 0.69421 of 7,400 MBq.
        (
            LUTETIUM,
            {"RadiopharmaceuticalStartDateTime": "20260226143000", "RadionuclideTotalDose": 7400},
            {},
            73388,
        ),
    ],
    ids=["before midnight", "dose in Bq", "replaced", "days earlier"],
)
def test_suv_is_the_concentration_over_the_decayed_dose_per_gram(
    nuclide, tracer, given, bq_per_gram
):
    row, _ = measured(config(nuclide, tracer, **given))
    mean, most = float(row["suv_mean"]), float(row["suv_max"])
    assert mean == pytest.approx(float(row["mean_bq_ml"]) / bq_per_gram, rel=5e-4)
    assert most / mean == pytest.approx(float(row["max"]) / float(row["mean"]), rel=1e-4)


@pytest.mark.parametrize(
    ("nuclide", "tracer", "weight", "named"),
    [
        (TECHNETIUM, AT_2330, None, "weight_kg"),
        (TECHNETIUM, AT_2330, 0, "weight_kg"),
        (TECHNETIUM, {"RadiopharmaceuticalStartTime": "233000"}, 70, "dose_mbq"),
        (TECHNETIUM, {"RadionuclideTotalDose": 700}, 70, "injected"),
        (LUTETIUM, AT_2330, 70, "injected"),  # which may have been on any day
    ],
)
def test_what_is_missing_is_named(nuclide, tracer, weight, named):
    row, said = measured(config(nuclide, tracer, weight))
    assert row["suv_mean"] == row["suv_max"] == "" and float(row["activity_mbq"]) > 0
    assert f"evaluate.suv.{named}" in said and said.count("evaluate.suv.") == 1


def test_an_injection_after_the_scan_is_refused():
    message = refusal("run", config(TECHNETIUM, AT_2330, injected="2026-03-02T23:30"))
    assert "evaluate.suv.injected" in message and "21.0 hours after" in message
    assert "2026-03-02T09:15" in refusal("run", config(TECHNETIUM, AT_2330, injected="23:30"))


def bq_per_gram(row):
    return float(row["mean_bq_ml"]) / float(row["suv_mean"])


def injected_at(moment):
    field = (
        "RadiopharmaceuticalStartDateTime" if len(moment) > 8 else "RadiopharmaceuticalStartTime"
    )
    return {field: moment, "RadionuclideTotalDose": 700}


@pytest.mark.parametrize(
    ("header", "moment", "given", "hours", "assumed"),
    [
        ({"TimezoneOffsetFromUTC": "+0200"}, "20260302003000+0100", None, 1, False),
        ({"AcquisitionDateTime": "20260302023000-0500"}, "20260302043000+0000", None, 3, False),
        ({"TimezoneOffsetFromUTC": "+0530"}, "20260302003000", None, 2, False),
        ({"TimezoneOffsetFromUTC": "+0100"}, "003000", "2026-03-02T00:30Z", 1, False),
        ({}, "20260302003000+0100", None, 2, True),
        ({}, "023100", None, -1 / 60, True),
        ({}, "20260302024000", None, -1 / 6, True),
        ({}, "063000", None, 20, True),
        ({}, "003000", "2026-03-02 1:30", 1, False),
        (
            {"AcquisitionDate": "", "StudyDate": "20260301", "StudyTime": "235000"},
            "20260301233000",
            None,
            3,
            False,
        ),
    ],
)
def test_the_time_since_the_injection(header, moment, given, hours, assumed):
    name = config(TECHNETIUM, injected_at(moment), header=header, injected=given)
    row, _ = measured(name)
    assert bq_per_gram(row) == pytest.approx(1e4 * 2 ** (-hours / 6.0067), rel=1e-4)
    assert ("time_assumed" in codes("evaluate")) == assumed


def test_a_typed_offset_needs_one_in_the_scan():
    name = config(TECHNETIUM, AT_2330, injected="2026-03-02T01:30+01:00")
    assert "the scan states no offset from UTC" in refusal("run", name)


def test_another_tracers_dose_is_not_used():
    name = config(TECHNETIUM, AT_2330)
    said = cli("run", name, *sets(data__isotope="I-123")).stderr
    assert "dose is of Tc-99m" in said and table("out/c/evaluate/vois.csv")[0]["suv_mean"] == ""


@pytest.mark.parametrize(
    ("dose", "weight", "sensitivity", "expected"),
    [
        (700, 70, 90, []),
        (7.4, 70, 90, ["dose"]),  # less than the image holds
        (20, 70, 900, ["dose"]),  # in mCi
        (700, 1.75, 90, ["weight"]),
    ],
)
def test_a_dose_or_a_weight_that_cannot_be_is_named(dose, weight, sensitivity, expected):
    name = config(TECHNETIUM, AT_2330 | {"RadionuclideTotalDose": dose}, weight)
    cli("run", name, *sets(data__sensitivity=sensitivity))
    assert [code for code in codes("evaluate") if code in ("dose", "weight")] == expected


def test_nothing_is_said_of_suv_where_none_was_asked_for():
    assert "SUV" not in measured(config(TECHNETIUM, {}))[1]
    assert (
        "SUV" not in cli("run", config(TECHNETIUM, AT_2330), *sets(data__sensitivity="null")).stderr
    )
    assert "warning: SUV is left empty" in measured(config(TECHNETIUM, {}, dose_mbq=500))[1]


@pytest.mark.parametrize(
    ("stated", "given", "hours", "dose", "is_named"),
    [
        ("20260301013000", "2026-01-19T09:00", 25, 700, True),
        ("20260301013000", "2026-02-22T09:00", 25, 700, True),
        ("20260301013000", "2025-01-19T09:00", 25, 700, True),
        ("20260302003000", "2026-01-19T00:30", 2, 700, True),
        ("20260301013000", "2026-04-13T09:00", 25, 700, True),
        ("20260119090000", "2026-03-01T02:30", 24, 500, False),
        ("20260301013000", "2026-03-01T00:30", 26, 500, False),
        ("20260302003000", "2026-02-23T00:30", 170, 500, True),
    ],
    ids=[
        *("six weeks later", "a week later", "a year later", "on the next cycle's first day"),
        *("the cycle before", "a stale header", "a corrected time", "the scan's date stands in"),
    ],
)
def test_a_scan_belongs_to_the_last_injection_before_it(stated, given, hours, dose, is_named):
    name = config(LUTETIUM, injected_at(stated), injected=given, dose_mbq=500)
    cli("run", name, *sets(output__dicom="true", output__figures="false"))
    (row,) = table("out/c/evaluate/vois.csv")
    assert float(row["hours"]) == hours
    assert bq_per_gram(row) == pytest.approx(1e3 * dose / 70 * 2 ** (-hours / 159.5), rel=1e-4)
    assert ("other_injection" in codes("evaluate")) == is_named
    (tracer,) = pydicom.dcmread(
        "out/c/reconstruct/source.dcm"
    ).RadiopharmaceuticalInformationSequence
    assert tracer.RadionuclideTotalDose == dose
    assert (tracer.RadiopharmaceuticalStartDateTime == stated) == (dose == 700)
