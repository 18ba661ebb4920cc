"""Every command of the tutorials, in order, with the files that they ask a reader to save."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import yaml
from conftest import REPOSITORY, SMALL_SCAN, array, cli, report, table

import spectjoint

SCANS, SLICES, PYTHON = (
    (REPOSITORY / "docs" / f"{name}.md").read_text("utf-8")
    for name in ("tutorial", "slices", "python")
)
HEART, THERAPY = SCANS.split("## A therapy")
ON_A_SLICE, ON_A_SCAN = PYTHON.split("## A scan")
BLOCK = re.compile(r"(?:Save this as `(\S+)`.*?)?```(\w+)\n(.*?)```", re.DOTALL)


def follow(text):
    scope = {"spectjoint": spectjoint}
    for name, kind, block in BLOCK.findall(text):
        if name:
            Path(name).write_text(block)
        elif kind == "python":
            exec(block, scope)
        elif kind == "console":
            for line in block.splitlines():
                _, _, *arguments = shlex.split(line)
                cli(*arguments, status=1 if "out/few" in arguments else 0)
                if arguments == ["example", "scan"]:
                    coarsen(Path("scan.yaml"))
    return scope


def coarsen(path):
    """The same field in fewer voxels and views, to save minutes."""
    tree = yaml.safe_load(path.read_text())
    tree["grid"]["size"], tree["simulate"]["scan"]["rows"] = 32, 16
    path.write_text(yaml.safe_dump(tree | {"acquisition": SMALL_SCAN["acquisition"]}))


@pytest.mark.slow
@pytest.mark.figures
def test_from_an_export_to_polar_maps_and_from_an_archive_to_its_agreement():
    follow(HEART)
    for name in re.findall(r"^\| `(\S+)`", SCANS, re.MULTILINE):
        assert Path("out/chest", name).stat().st_size
    organs = table("out/chest/evaluate/vois.csv")
    assert [organ["name"] for organ in organs] == ["heart", "liver dome"]
    for organ in organs:
        low, found, high = (float(organ[f"{name}_mbq"]) for name in ("low", "activity", "high"))
        assert 0.75 * found < low < 0.97 * found and 1.03 * found < high < 1.35 * found
    assert [row["status"] for row in table("out/archive/batch/results.csv")] == ["done"] * 2
    agreement = report("batch", "out/archive")["agreement"]
    own, uniform = (agreement[name] for name in ("ct_activity_ratio", "uniform_ct_activity_ratio"))
    assert own["scans"] == 2 and abs(own["bias"]) < min(8, abs(uniform["bias"]))
    assert Path("out/archive/batch/agreement.png").stat().st_size > 50_000
    heart = report("evaluate", "out/chest")["heart"]
    np.testing.assert_allclose(heart["centre_mm"], [30, -32, 0], atol=5)
    segments = table("out/chest/evaluate/segments.csv")
    corrected, plain = (
        [float(row[name]) for row in segments] for name in ("corrected", "uncorrected")
    )
    assert len(segments) == 17 and min(corrected) > 70 and np.std(corrected) < np.std(plain)
    errors = report("batch", "out/archive")["segment_error"]
    assert 0 < errors["recovered"] < errors["uniform"]
    chest, pelvis = table("out/archive/batch/results.csv")
    assert float(chest["ct_segment_error"]) == pytest.approx(errors["recovered"])
    assert not pelvis["ct_segment_error"] and "No left ventricle" in pelvis["warnings"]


@pytest.mark.slow
@pytest.mark.figures
def test_from_three_scans_and_one_ct_to_a_curve():
    follow(THERAPY)
    rows = table("out/patient/batch/vois.csv")
    assert list(rows[0])[:2] == ["scan", "name"]
    assert {"recovered_mbq", "recovered_low_mbq", "hours", "moved_mm", "findings"} <= set(rows[0])
    assert [float(row["hours"]) for row in rows] == [4] * 4 + [24] * 4 + [96] * 4
    errors = []
    for number, day in enumerate(("day0", "day1", "day4")):
        # A source of 1 in a voxel of p cm is p counts in a view of 20 s. The background is 1.
        source = array("simulate", "source", f"patient/{day}")
        mbq_per_ml = np.median(source[source > 0]) / (45 / 48) ** 2 / 10 / 20
        sizes = [(8, 6.5, 6), (2.8, 2.3, 4.6), (2.8, 2.3, 4.6), (1.6,) * 3]
        for row, radii, uptake in zip(rows[4 * number :], sizes, (5, 16, 16, 40), strict=False):
            true = uptake * mbq_per_ml * 4 / 3 * np.pi * np.prod(radii)
            errors.append(abs(float(row["recovered_mbq"]) / true - 1))
            assert float(row["moved_mm"]) <= 30
    assert np.median(errors) < 0.1 and max(errors) < 0.2
    assert Path("out/patient/batch/vois.png").stat().st_size > 20_000


@pytest.mark.slow
def test_from_a_phantom_to_a_slice():
    scope = follow(SLICES + ON_A_SLICE)
    assert (scope["found"].labels == scope["attenuation"]).mean() > 0.97
    assert scope["reports"]["evaluate"]["passed"] and Path("out/mine/simulate/source.png").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_recovered_map_goes_into_pytomography_the_right_way_round(simulated):
    pytest.importorskip("pytomography")
    simulated("chest-3d")
    scope = follow(ON_A_SCAN)
    for name, ours in (
        ("attenuation", scope["scan"].attenuation),
        ("source", scope["image"].numpy().T[::-1]),
    ):
        true = np.load(f"{name}.npy")
        own, *flipped = (
            np.corrcoef(true.ravel(), np.flip(ours, axes).ravel())[0, 1] for axes in ((), 0, 1, 2)
        )
        assert own > 0.85 and 1 - own < (1 - max(flipped)) / 1.5
