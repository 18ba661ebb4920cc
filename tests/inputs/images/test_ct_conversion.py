"""A CT series as a map and as an earlier CT: its air, its contrast agent and its voltage."""

from pathlib import Path

import exports
import numpy as np
import pytest
from conftest import job_for
from hospital import FRAME, ct_series, ct_slices, frames, placed
from scans import item, save

from spectjoint.inputs.images.earlier_ct import as_template, read_earlier_ct

WATER = 0.1537
BODY = np.zeros((12, 32, 32))
BODY[:, 6:25, 5:27] = WATER
SPINE, HEART = np.s_[:, 19:23, 14:18], np.s_[:, 9:15, 17:23]


def body_with(*parts):
    """`ct_series` gives 2000 HU for each further water's worth of attenuation."""
    body = BODY.copy()
    for place, hounsfield in parts:
        body[place] *= 1 + hounsfield / 2000
    return body


@pytest.fixture
def geometry():
    return job_for(save(placed(Manufacturer="spectjoint", CorrectedImage="DECY"))).geometry


def series(name, body, geometry, **fields):
    return ct_series(name, body, geometry, FRAME, change=lambda one: one.update(fields))


def known(name):
    job = job_for("scan", {"known_attenuation": name})
    return job.map("reconstruct.known_attenuation")[1], [f.code for f in job.findings]


def densest_in_template(name):
    template = as_template(read_earlier_ct(Path(name), None), Path(name), 140.0)
    return template.fields[..., 2].max()


@pytest.mark.parametrize("air", [-973, -995])
def test_air_does_not_attenuate(geometry, air):
    def lift(one):
        noisy = np.random.default_rng(0).normal(air + 1024, 12, (1, 180, 180)).clip(0)
        one.PixelData = np.where(frames(one) <= 24, noisy, frames(one)).astype("<u2").tobytes()

    expected, _ = known(series("clean", BODY, geometry))
    found, _ = known(ct_series("ct", BODY, geometry, FRAME, change=lift))
    assert found[expected == 0].mean() < 0.001 * WATER
    assert found.sum() == pytest.approx(expected.sum(), rel=0.002)


@pytest.mark.parametrize("fields", [{}, {"ContrastBolusAgent": "Iohexol"}], ids=["silent", "named"])
def test_contrast_agent_is_no_bone(geometry, fields):
    found, _ = known(series("ct", body_with((SPINE, 450), (HEART, 450)), geometry, **fields))
    assert found[11, 19] < 1.05 * WATER and found[20, 15] > 1.24 * WATER


@pytest.mark.slow
@pytest.mark.parametrize(("kilovolts", "hounsfield"), [(80, 1000), (100, 820), (140, 600)])
def test_bone_is_the_same_at_any_voltage(geometry, kilovolts, hounsfield):
    """The numbers are one bone's, by the slopes in OMEGA's table."""
    usual = series("usual", body_with((SPINE, 700)), geometry, KVP=120)
    other = series("other", body_with((SPINE, hounsfield)), geometry, KVP=kilovolts)
    (expected, _), (found, codes) = known(usual), known(other)
    assert found[20, 15] == pytest.approx(expected[20, 15], rel=0.015) and not codes
    assert densest_in_template(other) == pytest.approx(densest_in_template(usual), rel=0.015)


def test_an_enhanced_ct_states_its_voltage_in_a_group(geometry):
    body = body_with((SPINE, 1000))
    whole = exports.enhanced(list(ct_slices(body, geometry, FRAME)))
    whole.SharedFunctionalGroupsSequence[0].CTXRayDetailsSequence = [item(KVP=80)]
    found, expected = known(save(whole, "whole")), known(series("ct", body, geometry, KVP=80))
    assert np.array_equal(found[0], expected[0])


@pytest.mark.parametrize("fields", [{"KVP": None}, {"KVP": 0}, {"KVP": 120_000}], ids=str)
def test_bone_at_an_unknown_voltage_is_named(geometry, fields):
    name = series("ct", body_with((SPINE, 700)), geometry, **fields)
    assert known(name)[1] == ["ct_voltage"]
    assert [f.code for f in read_earlier_ct(Path(name), None).findings] == ["ct_voltage"]


def test_the_series_without_contrast_is_chosen(geometry):
    series("ct", 0.5 * BODY, geometry, SeriesDescription="CHEST W/ IV")
    series("ct", BODY, geometry, SeriesDescription="CHEST W/O CONTRAST")
    found, codes = known("ct")
    assert found.max() == pytest.approx(WATER, rel=0.01) and codes == ["ct_passed_over"]
