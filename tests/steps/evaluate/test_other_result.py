"""Another program's images, scored by `evaluate.result`."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import (
    REPOSITORY,
    SMALL,
    array,
    cli,
    contents,
    refusal,
    report,
    sets,
    table,
    write_config,
)
from scipy.io import savemat

import spectjoint

BOTH = {"attenuation": "a.npy", "source": "f.npy"}
TINY = SMALL | {"grid": {"size": 24, "width": 4}, "reconstruct": {"iterations": 3}}


@pytest.fixture
def truth():
    """Saves the true map, and a source that is a tenth too dim."""
    spectjoint.simulate(write_config(base=TINY))
    a, f = array("simulate", "attenuation"), array("simulate", "source")
    np.save("a.npy", a)
    np.save("f.npy", 0.9 * f)
    return a, f


def config(result=BOTH, name="c.yaml", base=TINY, **keys):
    return write_config(name, base, evaluate={"result": result, **keys})


def test_our_own_images_score_just_as_our_result_does():
    ours = spectjoint.run(write_config(base=TINY))["evaluate"]
    images = {role: f"out/c/reconstruct/{role}.npy" for role in BOTH}
    said = cli("run", config(images, "o.yaml", require={"misfit_per_ray": {"min": 0}})).stdout
    theirs = report("evaluate", "out/o")
    assert "another program's" in said and not Path("out/o/reconstruct").exists()
    assert theirs["metrics"] == ours["metrics"] and theirs["outputs"] == ours["outputs"]
    assert "comparison.png" in theirs["outputs"]
    # fast drops the data's last digits before it fits them.
    assert theirs["misfit_per_ray"] == pytest.approx(ours["misfit_per_ray"], rel=1e-3)
    unknown = [theirs[name] for name in ("converged", "stop_reason", "iterations", "doubt")]
    assert theirs["method"] == "other" and unknown == [None] * 4


def test_evaluate_needs_no_reconstruction_keeps_one_and_judges_requirements(truth):
    name = config(require={"source_error": {"max": 0.05}, "object_accuracy": {"min": 1}})
    assert "source_error is 0.1, above" in cli("evaluate", name, status=1).stderr
    assert [verdict["met"] for verdict in report("evaluate")["requirements"]] == [False, True]
    scored = contents("out/c/evaluate")
    cli("reconstruct", name)
    made = contents("out/c/reconstruct")
    assert contents("out/c/evaluate") == scored  # a new reconstruction does not outdate it
    cli("run", name, status=1)
    assert contents("out/c/reconstruct") == made
    cli("evaluate", name, *sets(evaluate__result="null", evaluate__require="{}"))
    assert report("evaluate")["method"] == "fast"


def test_negative_values_count_as_errors(truth):
    _, f = truth
    np.save("f.npy", f - 1)
    metrics = spectjoint.evaluate(config())["metrics"]
    assert metrics["source_error"] == pytest.approx(24 / np.linalg.norm(f), rel=1e-5)


def test_other_formats_and_paths_beside_the_config(truth):
    a, f = truth
    Path("sub").mkdir()
    savemat("sub/both.mat", {"attenuation": a, "source": 0.9 * f})
    np.savetxt("sub/a.csv", a, delimiter=",")
    tifffile.imwrite("sub/f.tif", np.float32(0.9 * f))
    for files in (("both.mat", "both.mat"), ("a.csv", "f.tif")):
        name = config(dict(zip(BOTH, files, strict=True)), "sub/c.yaml")
        metrics = spectjoint.evaluate(name, "out/c")["metrics"]
        assert (metrics["object_accuracy"], metrics["source_error"]) == pytest.approx((1, 0.1))


@pytest.mark.parametrize("role", BOTH)
def test_one_image_alone_gets_its_own_figures_only(truth, role):
    whole, part = (spectjoint.evaluate(config(given)) for given in (BOTH, {role: BOTH[role]}))
    of_source = {"source_error", "activity_ratio"}
    wanted = {k: v for k, v in whole["metrics"].items() if (k in of_source) == (role == "source")}
    assert part["metrics"] == wanted and part["misfit_per_ray"] is None
    assert ("source_error.npy" in part["outputs"]) != ("label_error.npy" in part["outputs"])
    other = "dice" if role == "source" else "source_error"
    said = refusal("evaluate", config({role: BOTH[role]}, require={other: {"min": 0}}))
    assert f"evaluate.require.{other}: needs evaluate.result." in said


def test_measured_data_and_no_data_at_all(truth):
    true = {role: f"out/c/simulate/{role}.npy" for role in BOTH}
    base = TINY | {"simulate": None}
    assert list(spectjoint.run(config(name="none.yaml", base=base, truth=true))) == ["evaluate"]
    base |= {"acquisition": {"angles": report("simulate")["geometry"]["acquisition"]["angles"]}}
    np.save("d.npy", array("simulate", "sinogram"))
    base |= {"data": {"file": "d.npy"}}
    (scored,) = spectjoint.run(config(name="m.yaml", base=base, truth=true)).values()
    assert scored["metrics"]["source_error"] == pytest.approx(0.1) and scored["misfit_per_ray"]
    assert "evaluate.truth.attenuation: is missing" in refusal("run", config(base=base))

    # The default folder of this evaluation is not taken by another config of the same name.
    Path("sub").mkdir()
    said = refusal("run", write_config("sub/m.yaml", TINY))
    assert "holds the result of another config" in said


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.ones((48, 48)), "has shape (48, 48), but the grid is 24 × 24"),
        (np.ones((16, 34)), "has shape (16, 34)"),
        (np.ones((2, 24, 24)), "has 2 slices"),
        (np.full((24, 24), np.nan), "NaN"),
        (np.zeros((24, 24)), "is all zero"),
        (np.full((24, 24), -1000), "is mostly negative"),
        (None, "does not exist"),
    ],
)
def test_a_bad_image_is_named_before_anything_is_written(values, words):
    if values is not None:
        np.save("f.npy", values)
    for command in ("check", "run", "evaluate"):
        said = refusal(command, config({"source": "f.npy"}))
        assert "evaluate.result.source" in said and "f.npy" in said and words in said
    assert not Path("out").exists()


def test_what_cannot_be_known_or_labelled_is_refused(truth):
    for name in ("converged", "iterations", "doubt"):
        assert f"require.{name}: is known only" in refusal(
            "run", config(require={name: {"min": 0}})
        )
    for admissible in (None, {"count": 2}):
        assert "admissible: is needed" in refusal(
            "run", config(base=TINY | {"admissible": admissible})
        )
    site = write_config("site.yaml", {}, evaluate={"result": BOTH})
    assert "evaluate.result: is for one scan" in refusal("batch", "out", "--config", site)


def test_a_sweep_sets_results_beside_ours_and_scores_a_changed_file_again(truth):
    results = [None, BOTH, {"source": "f.npy"}]
    name = write_config(base=TINY, sweep={"evaluate.result": results}, output={"figures": False})
    assert spectjoint.sweep(name)["best"] == 2
    ours, both, source = table("out/c/sweep/results.csv")
    assert [row["method"] for row in (ours, both, source)] == ["fast", "other", "other"]
    assert ours["seconds"] and not (both["seconds"] or both["converged"] or source["dice_0"])
    assert float(source["source_error"]) == pytest.approx(0.1)
    assert "f.npy" not in Path("out/c/sweep/results.csv").read_text()
    np.save("a.npy", 1 - truth[0])
    again = spectjoint.sweep(name)
    assert again["reused"] == 2 and again["runs"][1]["object_accuracy"] == 0


@pytest.mark.parametrize("roles", [tuple(BOTH), ("attenuation",), ("source",)])
def test_a_scans_images_in_nifti_score_as_the_stored_result_does(roles):
    shutil.copytree(REPOSITORY / "tests/format-1-vois", ".", dirs_exist_ok=True)
    stored = report("evaluate", "result")
    keys = {f"evaluate.result.{role}": f"result/reconstruct/{role}.nii.gz" for role in roles}
    keys |= {} if "source" in roles else {"evaluate.vois": None}
    scored = spectjoint.evaluate("config.yaml", "result", keys)
    for role, name in (("attenuation", "correction_error"), ("source", "source_error")):
        expected = pytest.approx(stored["metrics"][name], rel=1e-4) if role in roles else None
        assert scored["metrics"].get(name) == expected
    if "source" in roles:
        now, then = ([row["activity_mbq"] for row in one["vois"]] for one in (scored, stored))
        assert now == pytest.approx(then, rel=1e-4)


def test_volumes_on_an_earlier_ct_need_our_own_deformation():
    shutil.copytree(REPOSITORY / "tests/format-1-ct", ".", dirs_exist_ok=True)
    images = {f"evaluate__result__{role}": f"result/reconstruct/{role}.npy" for role in BOTH}
    said = refusal("run", "config.yaml", *sets(**images))
    assert "evaluate.vois: was drawn on the earlier CT" in said
