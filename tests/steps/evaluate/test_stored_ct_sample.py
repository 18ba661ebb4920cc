"""The stored result with an earlier CT, carried volumes and a heart's pair keeps opening."""

import shutil

import pytest
from conftest import REPOSITORY, codes, report, table

import spectjoint

SAMPLE = REPOSITORY / "tests/format-1-ct"


@pytest.fixture
def evaluated():
    shutil.copytree(SAMPLE, "stored")
    shutil.rmtree("stored/result/evaluate")
    return spectjoint.evaluate("stored/config.yaml", "stored/result")


def test_its_carried_volumes_give_the_stored_numbers(evaluated):
    stored, again = (table(f"{f}/result/evaluate/vois.csv") for f in (SAMPLE, "stored"))
    assert [row["name"] for row in again] == ["liver", "lesion"]
    assert "settings_changed" not in codes("evaluate", "stored/result")
    for old, new in zip(stored, again, strict=True):
        assert list(new)[: len(old)] == list(old)
        assert float(new["moved_mm"]) == pytest.approx(float(old["moved_mm"]), abs=0.2)
        assert float(new["mean"]) < float(new["max"]) < float(old["max"])  # which overshot
        for column in set(old) - {"name", "moved_mm", "max", "recovered_mbq"}:
            expected = pytest.approx(float(old[column] or "nan"), rel=1e-3, nan_ok=True)
            assert float(new[column] or "nan") == expected, column
    # The stored 18.2 and 2.81 were too high. The phantom's background holds 0.008 MBq/mL.
    true = [0.008 * 5 * 414.7, 0.008 * 8 * 33.5]
    assert [float(row["recovered_mbq"]) for row in again] == pytest.approx(true, rel=0.05)


def test_its_heart_is_read_from_the_stored_pair(evaluated):
    stored, heart = report("evaluate", SAMPLE / "result")["heart"], evaluated["heart"]
    assert heart["centre_mm"] == pytest.approx(stored["centre_mm"], abs=14)  # one voxel
    assert len(heart["segments"]) == 17 and "no_pair" not in codes("evaluate", "stored/result")
    for segment in heart["segments"]:  # the phantom's wall is even
        assert segment["corrected"] > 55 and segment["uncorrected"] > 40
