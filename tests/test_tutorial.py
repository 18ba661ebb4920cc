"""Every command of the tutorials, in order, with the files that they ask a reader to save."""

import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml
from conftest import COMMAND, REPOSITORY, SMALL_SCAN, array, cli, codes, report, sets, table

import spectjoint

SCANS, SLICES, PYTHON = (
    (REPOSITORY / "docs" / f"{name}.md").read_text("utf-8")
    for name in ("tutorial", "slices", "python")
)
_, HEART, STRESS_AND_REST, THERAPY = SCANS.split("\n## ")
ON_A_SLICE, ON_A_SCAN = PYTHON.split("## A scan")
COARSE_ROWS = {"scan": 16, "therapy": 22}
BLOCK = re.compile(r"(?:Save this as `(\S+)`.*?)?```(\w+)\n(.*?)```", re.DOTALL)


def follow(text, for_batch=()):
    scope = {"spectjoint": spectjoint}
    for name, kind, block in BLOCK.findall(text):
        if name:
            Path(name).write_text(block)
        elif kind == "python":
            exec(block, scope)
        elif kind == "console":
            for line in block.splitlines():
                _, _, *arguments = shlex.split(line)
                if arguments[0] == "batch":
                    arguments += for_batch
                cli(*arguments, status=1 if "out/few" in arguments else 0)
                if arguments[0] == "example" and arguments[-1] in COARSE_ROWS:
                    coarsen(Path(f"{arguments[-1]}.yaml"))
    return scope


def coarsen(path):
    """The same field in fewer voxels and views, to save minutes."""
    tree = yaml.safe_load(path.read_text())
    tree["grid"]["size"], tree["simulate"]["scan"]["rows"] = 32, COARSE_ROWS[path.stem]
    path.write_text(yaml.safe_dump(tree | {"acquisition": SMALL_SCAN["acquisition"]}))


@pytest.mark.slow
@pytest.mark.figures
def test_from_an_export_to_polar_maps_and_from_an_archive_to_its_agreement():
    follow(HEART)
    for name in re.findall(r"^\| `(\S+)`", HEART, re.MULTILINE):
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
def test_stress_beside_rest():
    """With a uniform map, since the solver is not the subject."""
    uniform = {"method": "mlem", "support": "body", "iterations": 2}
    follow(STRESS_AND_REST, sets(reconstruct=uniform))
    batch = Path("out/perfusion/batch")
    for name in re.findall(r"^\| `(\S+)`", STRESS_AND_REST, re.MULTILINE):
        assert list(batch.glob(name.replace("…", "*"))), name
    assert [row["state"] for row in table(batch / "results.csv")] == ["stress", "rest"]
    rows = table(batch / "segments.csv")
    assert [list(row.values())[:3] for row in rows[::17]] == [
        ["1", "stress", "1"],
        ["1", "rest", "2"],
    ]
    for column in ("corrected", "uncorrected"):
        stress, rest = np.reshape([float(row[column]) for row in rows], (2, 17))
        assert rows[np.argmax(rest - stress)]["name"] == "mid inferior" and max(rest - stress) > 15
    assert (batch / "stress-rest-1.png").stat().st_size > 200_000


@pytest.mark.slow
@pytest.mark.figures
def test_from_three_scans_and_one_ct_to_a_curve():
    follow(THERAPY)
    rows = table("out/patient/batch/vois.csv")
    assert list(rows[0])[:2] == ["scan", "name"] and list(rows[0])[-1] == "cycle"
    assert {"recovered_mbq", "recovered_low_mbq", "hours", "moved_mm", "findings"} <= set(rows[0])
    assert [float(row["hours"]) for row in rows] == [4] * 4 + [24] * 4 + [96] * 4
    errors, at_first = [], []
    for number, day in enumerate(("day0", "day1", "day4")):
        # A source of 1 in a voxel of p cm is p counts in a view of 20 s. The background is 1.
        source = array("simulate", "source", f"patient/{day}")
        mbq_per_ml = np.median(source[source > 0]) / (45 / 32) ** 2 / 10 / 20
        sizes = [(8, 6.5, 6), (2.8, 2.3, 4.6), (2.8, 2.3, 4.6), (1.6,) * 3]
        for row, radii, uptake in zip(rows[4 * number :], sizes, (5, 16, 16, 40), strict=False):
            true = uptake * mbq_per_ml * 4 / 3 * np.pi * np.prod(radii)
            at_first += [true] * (number == 0)
            errors.append(abs(float(row["recovered_mbq"]) / true - 1))
            assert float(row["moved_mm"]) <= 30
    assert np.median(errors) < 0.1 and max(errors) < 0.2
    assert Path("out/patient/batch/vois.png").stat().st_size > 20_000
    # The first scan is at 4 hours, and the counts halve in 46.
    integrals = np.array(at_first) * 2 ** (4 / 46) * 46 / np.log(2)
    for curve, true in zip(table("out/patient/batch/curves.csv"), integrals, strict=True):
        assert (curve["cycle"], curve["points"]) == ("1", "3")
        assert float(curve["half_life_h"]) == pytest.approx(46, rel=0.1)
        assert float(curve["integrated_mbq_h"]) == pytest.approx(true, rel=0.1)
        assert float(curve["coefficient_h"]) == pytest.approx(true / 7250, rel=0.1)
    assert report("batch", "out/patient")["reused"] == 3
    assert len(list(Path("out/patient/batch").glob("scan-*"))) == 3
    assert not [p for p in Path("out/patient").rglob("*.json") if "2026-03" in p.read_text()]


@pytest.mark.slow
def test_from_a_phantom_to_a_slice():
    scope = follow(SLICES + ON_A_SLICE)
    assert (scope["found"].labels == scope["attenuation"]).mean() > 0.97
    assert scope["reports"]["evaluate"]["passed"] and Path("out/mine/simulate/source.png").exists()

    made = report("reconstruct", "out/slice")
    assert (made["method"], made["converged"], made["findings"]) == ("admm", True, [])
    assert made["multibang_fraction"] > 0.99 and 0.7 < made["misfit_per_ray"] < 0.8
    assert codes(folder="out/weak") == ["fit_below_noise"]
    assert report("evaluate", "out/weak")["metrics"]["object_accuracy"] < 0.65

    (script,) = (block for _, kind, block in BLOCK.findall(SLICES) if kind == "python")
    assert len(script.splitlines()) < 30 and not Path("out/other/reconstruct").exists()
    rows = table("out/compare/sweep/results.csv")
    assert [row["method"] for row in rows] == ["fast", "other", "admm", "other"]
    for row, least in zip(rows, (0.92, 0.87, 0.9, 0.87), strict=True):
        assert float(row["object_accuracy"]) > least and float(row["source_error"]) < 0.1
    other = report("evaluate", "out/other")["metrics"]
    assert float(rows[1]["source_error"]) == other["source_error"]


@pytest.mark.slow
def test_the_readmes_first_example_prints_what_the_readme_shows():
    (_, _, commands), (_, _, shown), *_ = BLOCK.findall(
        (REPOSITORY / "README.md").read_text("utf-8")
    )
    install, _, commands = commands.partition("\n")
    assert "pip install" in install
    script = f'spectjoint() {{ {shlex.join(COMMAND)} "$@"; }}\n{commands}'
    said = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, check=True)
    assert "warning" not in said.stderr and "method admm" in said.stdout
    printed, promised = (
        yaml.safe_load("{" + "".join(text.splitlines()[-4:]) + "}") for text in (said.stdout, shown)
    )
    assert printed == pytest.approx(promised, abs=0.005)
    given = yaml.safe_load(Path("slice.yaml").read_text())["reconstruct"]
    assert list(given) == ["alpha", "lambda", "eta", "t", "beta", "xi"]
    metrics = report("evaluate", "out/slice")["metrics"]
    assert metrics["object_accuracy"] > 0.9 and metrics["source_error"] < 0.08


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
