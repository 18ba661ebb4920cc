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
        assert float(old["moved_mm"]) > 2 and old["recovered_mbq"]
        for column in set(old) - {"name"}:
            expected = pytest.approx(float(old[column] or "nan"), rel=1e-4, nan_ok=True)
            assert float(new[column] or "nan") == expected, column


def test_its_heart_is_read_from_the_stored_pair(evaluated):
    stored, heart = report("evaluate", SAMPLE / "result")["heart"], evaluated["heart"]
    assert heart["centre_mm"] == pytest.approx(stored["centre_mm"], abs=14)  # one voxel
    assert len(heart["segments"]) == 17 and "no_pair" not in codes("evaluate", "stored/result")
    for segment in heart["segments"]:  # the phantom's wall is even
        assert segment["corrected"] > 55 and segment["uncorrected"] > 40
