"""A therapy's cycles and curves, from rows whose right values are known."""

import csv
import io
import math
import shutil
from pathlib import Path

import pydicom
import pytest
from matplotlib.axes import Axes

from spectjoint.config.load import read_config
from spectjoint.inputs.batch_jobs import job_for
from spectjoint.inputs.dose import Dose
from spectjoint.inputs.projections.archive import Archive
from spectjoint.physics.clock import DAY, HOUR, Moment
from spectjoint.running import batch_curves
from spectjoint.running.batch_curves import Measured
from spectjoint.running.summaries import summary


@pytest.fixture(autouse=True)
def _no_figure(request, monkeypatch):
    if not request.node.get_closest_marker("figures"):
        monkeypatch.setattr(batch_curves, "curves_png", lambda *_: b"")


def scan(number, hours, initial=200, day=0.0, dose=7400, **changes):
    """A kidney with a half-life of 50 hours, after an injection on this day."""
    mbq = initial * 2 ** (-hours / 50)
    row = {"name": "kidney", "mean": 1.0, "activity_mbq": 0.7 * mbq, "recovered_mbq": mbq}
    row = {k: v for k, v in (row | {"hours": hours} | changes).items() if v is not None}
    injected = Moment((738_000 + day) * DAY) if "hours" in row else None
    return Measured(number, Dose(dose, injected=injected, half_life=159.5 * HOUR), [row])


def tabulated(*scans):
    fields, files, findings = batch_curves.tabulate(scans)
    volumes, curves = (
        list(csv.DictReader(io.StringIO(files[name].decode())))
        for name in ("vois.csv", "curves.csv")
    )
    return volumes, curves, [finding.code for finding in findings], fields


def test_each_cycle_has_its_own_curve_and_dose():
    later = {"initial": 90, "dose": 3700}
    volumes, curves, codes, _ = tabulated(
        scan(1, 120, day=42.001, **later), scan(2, 4), scan(3, 150), scan(4, 3, day=42, **later)
    )
    assert [row["cycle"] for row in volumes] == ["2", "1", "1", "2"] and not codes
    assert list(curves[0]) == [
        *("cycle", "name", "points", "half_life_h", "integrated_mbq_h", "coefficient_h"),
        *("extrapolated_share", "findings"),
    ]
    expected = [(1, 200, 7400, 4, 150), (2, 90, 3700, 3, 120)]
    for row, (cycle, initial, dose, first, last) in zip(curves, expected, strict=True):
        integral, share = initial * 50 / math.log(2), 1 - 0.5 ** (first / 50) + 0.5 ** (last / 50)
        numbers = [float(row[name]) for name in row if name not in ("name", "findings")]
        assert numbers == pytest.approx([cycle, 2, 50, integral, integral / dose, share], rel=1e-5)


@pytest.mark.figures
@pytest.mark.parametrize("findings", ["voi_outside voi_not_settled", ["voi_not_settled"]])
def test_a_row_that_did_not_settle_is_left_out_and_shown(findings, monkeypatch):
    drawn, plot = [], Axes.plot
    monkeypatch.setattr(Axes, "plot", lambda *a, **k: drawn.append(a[1:]) or plot(*a, **k))
    lost = scan(2, 24, recovered_mbq=None, activity_mbq=9.0, findings=findings)
    first = scan(1, 4, findings="", recovered_low_mbq=170.0, recovered_high_mbq=205.0)
    _, curves, codes, fields = tabulated(first, lost, scan(3, 120), scan(4, 200, day=42))
    assert (curves[0]["points"], float(curves[0]["half_life_h"])) == ("2", 50)
    assert "voi_not_settled" in curves[0]["findings"].split() and "voi_not_settled" in codes
    assert [(*x, *y) for x, y, style in drawn if style == "x"] == [(24, 9)]
    # No solid line reaches beyond its own cycle's points.
    assert [(x[0], x[-1]) for x, _, style in drawn if style == "-"] == [(4, 120)]
    rest = {"step": "batch", "reused": 0, "agreement": {}, "pairs": []}
    rest |= {"config": {"reconstruct": {"earlier_ct": "ct"}}}
    line = summary(fields | rest | {"scans": [{"status": "done", "earlier_ct": True}] * 4})
    assert "1 of the rows of vois.csv, which did not settle" in line
    assert "4 fitted to the earlier CT" in line and "none with a CT" not in line


@pytest.mark.parametrize(
    ("scans", "code", "half_life"),
    [
        ([scan(1, 24)], "no_curve", None),
        ([scan(1, 4), scan(2, 96, recovered_mbq=0.0)], "no_curve", None),
        (
            [scan(n, 40 * n, activity_mbq=None, recovered_mbq=None) for n in (1, 2)],
            "no_curve",
            None,
        ),
        ([scan(1, 4, recovered_mbq=None), scan(2, 96)], "curve_not_recovered", 50),
        ([scan(1, 4), scan(2, 400, recovered_mbq=150.0)], "half_life_capped", 159.5),
        ([scan(1, 4), scan(2, 50, initial=120), scan(3, 96)], "curve_misfit", 50),
        ([scan(1, 4), scan(2, 24)], "curve_extrapolated", 50),
        ([scan(1, 4, dose=None), scan(2, 96, dose=None)], "no_coefficient", 50),
    ],
)
def test_what_weakens_a_curve_is_in_its_row_and_on_the_terminal(scans, code, half_life):
    _, (row,), codes, _ = tabulated(*scans)
    assert code in row["findings"].split() and code in codes
    assert (float(row["half_life_h"]) if row["half_life_h"] else None) == half_life


def test_a_scan_with_no_time_is_in_no_cycle():
    timeless = Measured(2, Dose(), [{"name": "kidney", "activity_mbq": 5.0}, {"name": "absent"}])
    volumes, curves, codes, _ = tabulated(scan(1, 4), timeless, scan(3, 96))
    assert [row["cycle"] for row in volumes] == ["1", "", "", "1"] and codes == ["no_hours"]
    assert [row["half_life_h"] for row in curves] == ["50.0", "", ""]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "hours", "cycles"),
    [
        ({4: ()}, [96, 25, 97], "122"),
        (
            {2: ("20260306", "080000"), 3: ("20260309", "080000"), 4: ("20260312", "080000")},
            [96, 170, 242],
            "111",
        ),
    ],
    ids=["one header is blank", "each header has its scan's date"],
)
def test_the_cycles_of_the_shared_therapy_two_cycles(shared, changes, hours, cycles):
    shutil.copytree(shared / "faults/therapy-two-cycles", "in", copy_function=shutil.copyfile)
    for number, stated in changes.items():
        dataset = pydicom.dcmread(path := f"in/patient/scan{number}.dcm")
        (tracer,) = dataset.RadiopharmaceuticalInformationSequence
        tracer.RadiopharmaceuticalStartDateTime = "".join(stated)
        dataset.AcquisitionDate = stated[0] if stated else dataset.AcquisitionDate
        dataset.save_as(path)
    site = read_config(Path("in/batch.yaml"), ["evaluate.suv.injected=2026-03-02T09:00"])
    archive = Archive(Path("in/patient"), Path("out"))
    entries = [entry for study in archive.studies for entry in archive.entries(study)]
    entries = sorted(entries, key=lambda entry: entry.files)[1:]
    doses = [job_for(site, entry, archive).whole.dose for entry in entries]
    assert [dose.hours for dose in doses] == hours
    volumes, *_ = tabulated(*(Measured(n, d, [{"name": "a"}]) for n, d in enumerate(doses)))
    assert "".join(row["cycle"] for row in volumes) == cycles
