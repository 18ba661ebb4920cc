"""SUV against cases worked by hand."""

import pytest
from conftest import cli, refusal, table, write_config
from hospital import SPOT, placed
from scans import item, save

TECHNETIUM, LUTETIUM = "^99m^Technetium", "^177^Lutetium"
AT_2330 = {"RadiopharmaceuticalStartTime": "233000", "RadionuclideTotalDose": 700}


def config(nuclide, tracer, weight=70, **suv):
    """A scan that began at 02:30 on 2 March 2026."""
    tracers = [item(RadionuclideCodeSequence=[item(CodeMeaning=nuclide)], **tracer)]
    began = {"AcquisitionDate": "20260302", "AcquisitionTime": "023000"}
    windows = ((187, 229, 1.0),) if nuclide == LUTETIUM else ((126, 154, 1.0),)
    header = {"RadiopharmaceuticalInformationSequence": tracers, "PatientWeight": weight}
    save(placed(windows=windows, **header, **began))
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
