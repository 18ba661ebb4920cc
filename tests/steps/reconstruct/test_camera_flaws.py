"""Whole scans from cameras with unlike heads, a background, leaky septa, or lost counts."""

import copy

import numpy as np
import pydicom
import pytest
import yaml
from conftest import SMALL_SCAN, array, cli, refusal, write_config
from exports import VECTORS, with_frames
from hospital import frames
from scans import interfile, save
from scipy import ndimage

import spectjoint
from spectjoint.config.load import read_config
from spectjoint.files.dicom.projections import read_projections
from spectjoint.files.interfile.projections import read_projections as read_interfile
from spectjoint.inputs.preparation import prepare

MLEM = {"method": "mlem", "known_attenuation": "attenuation.npy"}
TRUTH = {"truth": {"attenuation": "attenuation.npy", "source": "source.npy"}}
BLAME = {"geometry", "map_misaligned", "motion", "poor_fit", "truncated"}


def config(reconstruct=MLEM, camera=None, **data):
    sections = {"reconstruct": reconstruct, "camera": camera, "evaluate": TRUTH}
    return write_config(base={}, data={"file": "scan.dcm", **data}, **sections)


def run(*arguments, **keys):
    """The model, the metrics and the findings by their codes."""
    reports = spectjoint.run(config(*arguments, **keys))
    found = {finding["code"]: finding for finding in reports["reconstruct"]["findings"]}
    return reports["reconstruct"]["model"], reports["evaluate"]["metrics"], found


@pytest.mark.slow
@pytest.mark.parametrize("heads", [[1, 0.75], [0.85, 1, 1]])
def test_a_weak_head_is_named_and_referred_to_the_strong_one(simulated, heads):
    simulated("chest-3d", heads=heads)
    model, metrics, found = run()
    assert found["unequal_heads"]["facts"]["weak"] == np.argmin(heads) + 1
    np.testing.assert_allclose(model["head_gains"][0], heads, atol=0.025)
    assert metrics["activity_ratio"] == pytest.approx(1, abs=0.04) and not BLAME & set(found)


@pytest.mark.slow
def test_like_heads_give_what_one_head_gives(simulated):
    simulated("chest-3d")
    run()
    expected = array("reconstruct", "source")
    simulated("chest-3d", heads=[1, 1])
    model, _, found = run()
    assert model["head_gains"] == [[1, 1], [1, 1]] and "unequal_heads" not in found
    np.testing.assert_allclose(array("reconstruct", "source"), expected, atol=1e-3 * expected.max())


@pytest.mark.slow
def test_the_rooms_background_is_no_activity(simulated):
    simulated("chest-3d", background=0.06)
    model, metrics, found = run()
    assert model["camera_terms"]["peak_background"] == pytest.approx(0.06 / 1.06, abs=0.015)
    assert metrics["activity_ratio"] == pytest.approx(1, abs=0.03) and not BLAME & set(found)


@pytest.mark.slow
def test_all_the_small_flaws_together_draw_no_false_lung_and_no_alarm(simulated):
    simulated("chest-3d", heads=[1.02, 0.98], flood=0.01, background=0.03, penetration=0.06)
    _, metrics, found = run({})
    solid = ndimage.binary_erosion(np.load("attenuation.npy") > 0.13)
    assert (array("reconstruct", "attenuation")[solid] < 0.077).mean() < 0.002
    assert metrics["activity_ratio"] == pytest.approx(1, abs=0.04)
    assert not BLAME & set(found) and "stuck_terms" not in found


@pytest.mark.slow
@pytest.mark.parametrize("scatter", ["auto", "none"])
def test_a_given_penetration_is_taken_out(simulated, scatter):
    simulated("chest-3d")
    _, sound, _ = run(scatter=scatter)
    simulated("chest-3d", penetration=0.4)
    _, ignored, _ = run(camera={"penetration": 0}, scatter=scatter)
    model, given, _ = run(camera={"penetration": 0.4}, scatter=scatter)
    assert model["penetration"] == pytest.approx(0.4)
    assert ignored["activity_ratio"] > 1.1 * sound["activity_ratio"]
    assert given["activity_ratio"] == pytest.approx(sound["activity_ratio"], rel=0.06)


@pytest.mark.slow
def test_iodine_through_thin_septa_asks_for_a_calibration(simulated):
    simulated("chest-3d", windows=[[143, 175], [127, 143]], penetration=0.5)
    model, _, found = run()
    assert "penetration" in found and model["penetration"] > 0.2
    assert "penetration" not in run(camera={"penetration": 0.5})[2]


@pytest.mark.slow
@pytest.mark.parametrize(("scan", "true"), [("data/calibration", 0.06), ("scans/cylinder", 0)])
def test_calibrate_prints_the_penetration(shared, scan, true):
    printed = yaml.safe_load(cli("calibrate", shared / scan / "scan.dcm", "--activity", 100).stdout)
    assert printed["camera"]["penetration"] == pytest.approx(true, abs=0.015)
    assert printed["data"]["sensitivity"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("heads", [[1], [1, 1], [1, 1, 1]], ids=len)
def test_a_dead_tube_is_named_and_left_out(simulated, heads):
    simulated("chest-3d", heads=heads)
    _, sound, found = run()
    assert "dead_patch" not in found
    simulated("chest-3d", heads=heads, dead_tube=[2, -6.5])
    _, metrics, found = run()
    facts = found["dead_patch"]["facts"]
    assert abs(facts["row"] - 10) <= 1 and abs(abs(facts["bin"] - 15.5) - 5) <= 1
    assert facts["last"] == 29 and not BLAME & set(found)
    assert metrics["activity_ratio"] == pytest.approx(sound["activity_ratio"], abs=0.04)


@pytest.mark.slow
def test_dead_time_is_named_and_corrected(simulated):
    simulated("chest-3d")
    _, sound, found = run()
    assert "count_rate" not in found
    simulated("chest-3d", dead_time=30)  # over views of 20 s; and so 3 µs over views of 2 s
    model, lossy, found = run(frame_duration=2)
    fastest = frames(pydicom.dcmread("scan.dcm")).reshape(2, 30, -1).sum(axis=(0, 2)).max() / 2
    assert model["peak_count_rate"] == pytest.approx(fastest) and "count_rate" in found
    assert lossy["activity_ratio"] < 0.85
    _, mended, found = run(camera={"dead_time": 3}, frame_duration=2)
    assert mended["activity_ratio"] == pytest.approx(sound["activity_ratio"], abs=0.01)
    assert "count_rate" not in found
    assert "camera.dead_time" in refusal("check", config(camera={"dead_time": 900}))


def test_a_continuous_view_lies_at_the_middle_of_its_sweep(simulated, tmp_path):
    simulated("chest-3d", heads=[1, 1])
    stepped = np.array(read_projections(tmp_path / "scan.dcm").angles())
    dataset = pydicom.dcmread("scan.dcm")
    dataset.TypeOfDetectorMotion = "CONTINUOUS"
    save(dataset, "scan.dcm")
    swept = read_projections(tmp_path / "scan.dcm")
    np.testing.assert_allclose((swept.angles() - stepped) % 360, 6)
    assert [finding.code for finding in swept.findings] == ["continuous_rotation"]


def test_so_does_one_of_an_interfile_header(tmp_path):
    stepped = read_interfile(tmp_path / interfile())
    swept = read_interfile(tmp_path / interfile(extra="acquisition mode := continuous\n"))
    step = stepped.turns[1]
    np.testing.assert_allclose(swept.turns - stepped.turns, step / 2)
    assert "continuous_rotation" in [finding.code for finding in swept.findings]


def in_rotations(shares):
    """The scan's counts, dealt to that many rotations."""
    dataset = pydicom.dcmread("scan.dcm")
    dealt = np.random.default_rng(0).multinomial(frames(dataset).astype(int), shares)
    result = with_frames(dataset, np.concatenate(np.moveaxis(dealt, -1, 0)))
    result.update({name: list(dataset.get(name)) * len(shares) for name in VECTORS})
    result.RotationVector = np.arange(1, len(shares) + 1).repeat(dataset.NumberOfFrames).tolist()
    result.NumberOfRotations, (rotation,) = len(shares), dataset.RotationInformationSequence
    result.RotationInformationSequence = [copy.deepcopy(rotation) for _ in shares]
    save(result, "scan.dcm")


@pytest.mark.slow
@pytest.mark.parametrize("shares", [[0.5, 0.5], [0.5, 0.3, 0.2]], ids=["steady", "washing out"])
def test_rotations_over_the_same_angles_are_joined(simulated, shares):
    simulated("chest-3d", heads=[1, 1])
    run()
    expected = array("reconstruct", "source") / len(shares)
    in_rotations(shares)
    model, _, found = run()
    assert model["rotations"] == len(shares) and not BLAME & set(found)
    assert ("tracer_changes" in found) == (len(set(shares)) > 1)
    difference = array("reconstruct", "source") - expected
    assert np.linalg.norm(difference) < 0.02 * np.linalg.norm(expected)


@pytest.mark.slow
def test_listed_angles_keep_each_rotations_views(simulated, tmp_path):
    simulated("chest-3d")
    in_rotations([0.5, 0.5])
    angles = list(read_projections(tmp_path / "scan.dcm").angles())
    found = spectjoint.reconstruct(config(), None, {"acquisition.angles": angles})
    assert found["model"]["rotations"] == 1 and len(found["model"]["radii"]) == 60


@pytest.mark.parametrize(
    "keys", [MLEM, pytest.param({}, marks=pytest.mark.slow)], ids=["known map", "joint"]
)
def test_an_aborted_scans_views_are_unmeasured(simulated, keys):
    simulated("chest-3d", heads=[1, 1])
    dataset = pydicom.dcmread("scan.dcm")
    counts, step = frames(dataset).copy(), np.array(dataset.AngularViewVector)
    counts[step > 11] = 0
    counts[step == 11] //= 3
    save(with_frames(dataset, counts), "scan.dcm")
    _, metrics, found = run(keys)
    assert found["blank_views"]["facts"]["blank"] == 10 and not BLAME & set(found)
    assert metrics["activity_ratio"] == pytest.approx(1, abs=0.06)


@pytest.mark.slow
def test_more_light_than_the_septa_allow_is_named(simulated):
    simulated("chest-3d", penetration=0.6)
    model, _, found = run()
    assert model["penetration"] == pytest.approx(0.15, abs=0.004) and "penetration" in found


def test_one_config_simulates_lost_counts_and_mends_them():
    keys = {"phantom": "chest-3d", "scan": {"rows": 18, "dead_time": 30, "dead_tube": [2, -6.5]}}
    known = {"method": "mlem", "known_attenuation": "simulated"}
    name = write_config(base=SMALL_SCAN, simulate=keys, reconstruct=known, camera={"dead_time": 30})
    reports = spectjoint.run(name)
    assert "dead_patch" in [finding["code"] for finding in reports["reconstruct"]["findings"]]
    assert reports["evaluate"]["metrics"]["activity_ratio"] == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_heads_that_were_merged_as_rotations_are_told_apart(simulated):
    simulated("chest-3d", heads=[1, 0.8])
    dataset = pydicom.dcmread("scan.dcm")
    first, second = dataset.DetectorInformationSequence
    later = copy.deepcopy(dataset.RotationInformationSequence[0])
    later.StartAngle, later.RadialPosition = second.StartAngle, second.RadialPosition
    del first.RadialPosition
    dataset.RotationInformationSequence.append(later)
    dataset.RotationVector, dataset.NumberOfRotations = list(dataset.DetectorVector), 2
    dataset.DetectorVector = [1] * dataset.NumberOfFrames
    dataset.DetectorInformationSequence, dataset.NumberOfDetectors = [first], 1
    save(dataset, "scan.dcm")
    np.testing.assert_allclose(run()[0]["head_gains"][0], [1, 0.8], atol=0.025)


def test_heads_must_share_the_views_evenly():
    keys = {"phantom": "chest-3d", "scan": {"heads": [1, 1, 1, 1]}}
    assert "4 heads for 30 views" in refusal(
        "simulate", write_config(base=SMALL_SCAN, simulate=keys)
    )


@pytest.mark.slow
def test_a_simulated_sweep_is_read_at_its_middle(simulated, tmp_path):
    simulated("chest-3d")
    stepped = read_projections(tmp_path / "scan.dcm")
    _, sound, _ = run()
    simulated("chest-3d", continuous=True)
    swept = read_projections(tmp_path / "scan.dcm")
    np.testing.assert_allclose(swept.angles(), stepped.angles())
    assert not np.array_equal(swept.counts, stepped.counts)
    _, metrics, found = run()
    assert "continuous_rotation" in found and not BLAME & set(found)
    assert metrics["source_error"] == pytest.approx(sound["source_error"], abs=0.03)


def test_simulated_rotations_wash_out_and_the_last_is_aborted(simulated):
    simulated("chest-3d", heads=[1, 1], rotations=[1.2, 1, 0.8], blank_views=2)
    model, metrics, found = run()
    assert model["rotations"] == 3 and "tracer_changes" in found
    assert found["blank_views"]["facts"]["blank"] == 4
    assert metrics["activity_ratio"] == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("overflow", ["wrap", "clip"])
def test_simulated_counts_overflow_only_if_that_is_asked_for(simulated, tmp_path, overflow):
    simulated("chest-3d")
    usual = read_projections(tmp_path / "scan.dcm").counts[0]
    noise = {"counts": float(80_000 * usual.sum() / usual.max())}
    keys = {"phantom": "chest-3d", "scan": {"rows": 18}}
    assert "noise.counts" in refusal(
        "simulate", write_config(base=SMALL_SCAN, simulate=keys, noise=noise)
    )
    keys["scan"]["overflow"] = overflow
    spectjoint.simulate(write_config(base=SMALL_SCAN, simulate=keys, noise=noise), "out")
    (finding,) = read_projections(tmp_path / "out/simulate/scan.dcm").findings
    assert finding.code in ("overflow", "overflow_repaired")


@pytest.mark.slow
def test_heads_that_turn_the_other_way_are_not_taken_for_unequal():
    keys = {"phantom": "chest-3d", "scan": {"rows": 18, "heads": [1, 1]}}
    rays = {"angles": {"count": 30, "arc": 180, "start": -45}}
    spectjoint.simulate(write_config(base=SMALL_SCAN, simulate=keys, acquisition=rays), "out")
    data = {"file": "out/simulate/scan.dcm", "direction": "cw", "motion": "none"}
    # With no map, the seeming movement would be put to a whole joint reconstruction.
    known = MLEM | {"known_attenuation": "out/simulate/attenuation.npy"}
    report = spectjoint.reconstruct(write_config(base={}, data=data, reconstruct=known))
    assert report["model"]["head_gains"] == [[1, 1], [1, 1]]
    codes = {finding["code"] for finding in report["findings"]}
    assert "geometry" in codes and "unequal_heads" not in codes


def test_a_scatter_window_in_its_own_file_lost_counts_too(simulated, tmp_path):
    simulated("chest-3d")
    dataset = pydicom.dcmread("scan.dcm")
    lower = with_frames(dataset, frames(dataset)[30:])
    lower.update({name: list(dataset.get(name))[:30] for name in VECTORS})
    lower.NumberOfEnergyWindows = 1
    del lower.EnergyWindowInformationSequence[0]
    save(lower, "lower.dcm")

    def counts(window):
        name = config(camera={"dead_time": 30}, scatter={"lower": window})
        return prepare(read_config(tmp_path / name), ["reconstruct"]).data.scan.lower.counts

    assert counts(2).sum() > 1.1 * frames(lower).sum()
    np.testing.assert_allclose(counts("lower.dcm"), counts(2), rtol=1e-5)
