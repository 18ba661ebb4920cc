"""A key that has no effect draws a finding, and one that has an effect draws none."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import scans
import yaml
from conftest import REPOSITORY, SMALL, cli, refusal, report, sets, write_config
from hospital import placed

import spectjoint
from spectjoint.api import check_as_text

MLEM, ADMM = {"reconstruct.method": "mlem"}, {"reconstruct.method": "admm"}
KNOWN = {"reconstruct.known_attenuation": "map.npy"}
NO_OUTLINE = {"reconstruct.support": "none"}
ON_A_SLICE = {"reconstruct.known_attenuation": "simulated"}
KNOWN_SOURCE = {"reconstruct.known_source": "simulated"}


def idle(config, keys):
    _, findings = check_as_text(config, keys)
    return [finding.facts["key"] for finding in findings if finding.code == "unused_key"]


@pytest.fixture
def whole_scan():
    shutil.copytree(REPOSITORY / "tests/format-1-ct", ".", dirs_exist_ok=True)
    shutil.copy("result/reconstruct/attenuation.npy", "map.npy")
    return "scan.dcm"


@pytest.mark.parametrize(
    ("key", "value", "idle_with", "used_with"),
    [
        ("reconstruct.anatomy", "chest", NO_OUTLINE, {}),
        ("reconstruct.anatomy", "none", MLEM | {"reconstruct.support": "body"}, {}),
        ("reconstruct.anatomy", "head", ADMM, {}),
        ("reconstruct.anatomy", "chest", KNOWN, {}),
        ("reconstruct.anatomy", "chest", {"reconstruct.alpha": 0}, {"reconstruct.alpha": 1}),
        ("reconstruct.anatomy", "chest", {"noise.model": "gaussian"}, {}),
        ("reconstruct.uncertainty", True, KNOWN, {}),
        ("reconstruct.lambda", 2, KNOWN, {}),
        ("reconstruct.support", "body", KNOWN | MLEM, MLEM),
        (
            "reconstruct.soft_tissue",
            0.15,
            MLEM | {"admissible": [0, 0.15]},
            {"admissible": [0, 0.15]},
        ),
        ("reconstruct.regions", True, NO_OUTLINE, NO_OUTLINE | {"noise.model": "gaussian"}),
        ("reconstruct.source_prior", "smooth", {}, {"noise.model": "gaussian"}),
        ("data.motion", "none", ADMM, KNOWN),
        ("camera.collimator", "MEGP", ADMM, MLEM),
        ("camera.penetration", 0.1, ADMM, {}),
        ("camera.intrinsic_resolution", 0.5, {"camera.collimator": "none"}, {}),
        ("data.scatter.factor", 0.4, {}, {"data.scatter.method": "dual"}),
        ("data.direction", "cw", {"acquisition.angles": {"count": 20}}, {}),
        ("data.mirror_maps", True, {}, KNOWN),
        ("evaluate.suv.weight_kg", 70, {}, {"output.dicom": True}),
        ("output.viewer", True, {"data.slices": [8]}, {}),
    ],
)
def test_on_a_scan(whole_scan, key, value, idle_with, used_with):
    assert idle(whole_scan, idle_with | {key: value}) == [key]
    assert idle(whole_scan, used_with | {key: value}) == []


def test_a_known_map_leaves_a_scan_its_stopping_rule_and_measured_data_has_no_seed(whole_scan):
    keys = {"reconstruct.tolerance": 0.1, "reconstruct.iterations": 3, "reconstruct.eta": 1}
    assert idle(whole_scan, KNOWN | keys) == []
    noise = {"noise.level": 0.1, "noise.counts": 9, "noise.seed": 3}
    assert idle(whole_scan, noise) == list(noise)


@pytest.mark.parametrize(
    ("situation", "keys"),
    [
        ({}, {"anatomy": "chest", "soft_tissue": 1, "regions": True, "eta": 9}),
        (ON_A_SLICE, {"support": "body", "uncertainty": True, "eta": 9, "source_prior": "tv"}),
        (KNOWN_SOURCE, {"eta": 9, "source_prior": "tv", "lambda": 9}),
        (ON_A_SLICE | ADMM, {"alpha": 9, "lambda": 9, "admm_iterations": 1, "beta": 9}),
        (KNOWN_SOURCE | ADMM, {"source_iterations": 9, "initial_attenuation": 0.5}),
    ],
)
def test_on_a_slice_the_finding_is_there_just_where_the_images_stay_the_same(situation, keys):
    config = write_config(base=SMALL | {"grid": {"size": 16, "width": 4}})
    situation = situation | {"reconstruct.iterations": 3}
    spectjoint.simulate(config)

    def images(more):
        written = spectjoint.reconstruct(config, overrides=situation | more)["outputs"]
        return {name: digest for name, digest in written.items() if name.endswith(".npy")}

    usual = images({})
    for name, value in keys.items():
        more = {f"reconstruct.{name}": value}
        assert idle(config, situation | more) == (list(more) if images(more) == usual else []), name


def test_a_simulated_scan_is_judged_once_it_is_made():
    scan = {"phantom": "cylinder-3d", "scan": {"rows": 2}}
    base = {"grid": {"size": 16, "width": 40}, "acquisition": {"angles": {"count": 8}}}
    cli(
        "run",
        write_config(
            base=base | {"noise": {"counts": 1e5}}, simulate=scan, data={"motion": "none"}
        ),
        *sets(reconstruct__method="mlem"),
    )
    found = report("reconstruct")["findings"]
    assert [one["facts"]["key"] for one in found if one["code"] == "unused_key"] == ["data.motion"]


@pytest.mark.parametrize("keys", [{}, MLEM, KNOWN, ADMM])
def test_a_saved_config_draws_none(whole_scan, keys):
    Path("saved.yaml").write_text(yaml.safe_dump(spectjoint.check(whole_scan, keys)))
    assert idle("saved.yaml", {}) == []


def test_a_known_map_has_no_doubt_that_could_meet_a_requirement():
    np.save("map.npy", np.stack([scans.WATER * (np.hypot(*np.indices((32, 32)) - 15.5) < 11)] * 3))
    keys = sets(reconstruct__known_attenuation="map.npy", reconstruct__uncertainty="true")
    cli("reconstruct", scans.save(placed()), *keys, *sets(reconstruct__iterations=1))
    made = report("reconstruct", "out/scan")
    assert made["doubt"] is None and "uncertainty.npy" not in made["outputs"]
    required = sets(evaluate__require="{doubt: {max: 1}}")
    assert "evaluate.require.doubt" in refusal("evaluate", "scan", *keys, *required)


def test_a_cameras_lengths_in_mm_are_named(whole_scan):
    _, findings = check_as_text(whole_scan, {"camera.radius": 250})
    assert [one.facts["key"] for one in findings if one.code == "units"] == ["camera.radius"]
