"""Every command of the tutorials, in order, with the files that they ask a reader to save."""

import re
import shlex
from pathlib import Path

import pytest
import yaml
from conftest import REPOSITORY, SMALL_SCAN, cli, report, table

SCANS, SLICES = (
    (REPOSITORY / "docs" / name).read_text("utf-8") for name in ("tutorial.md", "slices.md")
)
BLOCK = re.compile(r"(?:Save this as `(\S+)`.*?)?```(\w+)\n(.*?)```", re.DOTALL)


def follow(text):
    scope = {}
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
def test_from_an_export_to_organ_activities_and_from_an_archive_to_an_agreement_plot():
    follow(SCANS)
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


@pytest.mark.slow
def test_from_a_phantom_to_a_slice():
    scope = follow(SLICES)
    assert (scope["found"].labels == scope["attenuation"]).mean() > 0.97
    assert scope["reports"]["evaluate"]["passed"] and Path("out/mine/simulate/source.png").exists()
