import tracemalloc
from pathlib import Path

import imageio.v3 as iio
import nibabel
import numpy as np
import pytest
import scans
from conftest import array, cli, refusal, report, sets, write_config

import spectjoint
from spectjoint import api
from spectjoint.physics.geometry import Acquisition, Grid
from spectjoint.physics.projector import Projector, Target
from spectjoint.running.listener import Listener


@pytest.fixture
def scan():
    return write_config(base={}, admissible=[0, 0.15], data={"file": scans.interfile()})


@pytest.mark.slow
@pytest.mark.figures
def test_a_few_lines_give_a_corrected_volume(scan):
    cli("run", scan)
    source, result = array("reconstruct", "source"), report("reconstruct")
    assert source.shape == (3, 32, 32) and not source[2].any()
    assert [entry["stop_reason"] for entry in result["slices"]][2] == "empty"
    assert source[1, 12:20, 12:20].mean() == pytest.approx(60, rel=0.08)
    assert result["config"]["reconstruct"]["support"] == "body"
    assert result["geometry"]["convention"] == "STIR"
    assert iio.imread("out/c/reconstruct/source.png").shape == (64, 64)

    image = nibabel.load("out/c/reconstruct/source.nii.gz")
    assert image.header.get_zooms() == (10, 10, 7) and image.header.get_xyzt_units()[0] == "mm"
    peak = np.unravel_index(image.get_fdata().argmax(), image.shape)
    right, front, up = nibabel.affines.apply_affine(image.affine, peak)
    assert (-right, front) == tuple(10 * scans.SPOT)
    assert up > nibabel.affines.apply_affine(image.affine, (0, 0, 2))[2]

    truth = {"source": "out/c/reconstruct/source.nii.gz"}
    assert (
        spectjoint.evaluate(scan, None, {"evaluate.truth": truth})["metrics"]["source_error"] == 0
    )


def test_rows_are_selected_and_summed(scan):
    cli("reconstruct", scan, *sets(data__slices=[0, 1], reconstruct__method="mlem"))
    apart = array("reconstruct", "source")
    result = cli("reconstruct", scan, *sets(data__sum_rows=2, reconstruct__method="mlem"))
    summed = array("reconstruct", "source")
    assert summed.shape == (1, 32, 32) and summed.sum() == pytest.approx(apart.sum(), rel=0.01)
    assert "leaves out rows [2]" in result.stderr
    assert nibabel.load("out/c/reconstruct/source.nii.gz").header.get_zooms()[2] == 14
    assert "from 0 to 2" in refusal("check", scan, *sets(data__slices=[1, 3]))
    assert "neighbouring" in refusal("check", scan, *sets(data__slices=[0, 2], data__sum_rows=2))


@pytest.mark.figures
@pytest.mark.slow
@pytest.mark.afresh
def test_an_interrupted_volume_resumes(scan):
    class Impatient(Listener):
        def progress(self, label, share):
            raise KeyboardInterrupt

    spectjoint.reconstruct(scan, "whole")
    with pytest.raises(KeyboardInterrupt):
        api.execute("reconstruct", scan, None, (), listener=Impatient())
    assert report("reconstruct-interrupted")["stop_reason"] == "interrupted"
    assert not Path("out/c/reconstruct").exists()
    assert "1 of 3 slices are already done" in cli("reconstruct", scan).stderr
    assert report("reconstruct")["outputs"] == report("reconstruct", "whole")["outputs"]
    with pytest.raises(KeyboardInterrupt):
        api.execute("reconstruct", scan, None, (), listener=Impatient())
    assert "Resuming" not in cli("reconstruct", scan, *sets(reconstruct__eta=1)).stderr


def test_no_system_matrix_is_stored():
    rays, image = Acquisition(tuple(range(0, 360, 3)), 128, 1.0), np.ones((128, 128), np.float32)
    Projector(Grid(128, 128), rays).forward(image, image)
    tracemalloc.start()
    Projector(Grid(128, 128), rays).misfit(image, image, Target.of(np.ones(rays.shape)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 120 * 128**2 * 4 / 2  # half of one float for each view and pixel


@pytest.mark.slow
def test_the_simset_cylinder_is_uniform_once_corrected(shared):
    data = {"file": str(shared / "data/stir-simset/input.hs"), "slices": {"first": 11, "last": 16}}
    geometry = spectjoint.reconstruct(write_config(base={}, admissible=[0, 0.15], data=data))[
        "geometry"
    ]
    source, body = (array("reconstruct", name).mean(axis=0) for name in ("source", "attenuation"))
    x, y = Grid(**geometry["grid"]).centres()
    radius = np.hypot(x - np.average(x, weights=body), y - np.average(y, weights=body))
    assert 0.9 < source[radius < 3].mean() / source[(radius > 6) & (radius < 8)].mean() < 1.1


@pytest.mark.parametrize("method", ["mlem", "fast"])
@pytest.mark.slow
def test_cold_regions_do_not_spoil_the_outline(method):
    sources = {
        "warm": "",
        "bitten": ", {shape: ellipse, value: 0, centre: [0.1, 0.48], radii: [0.15, 0.15]}",
        "cold": ", {shape: ellipse, value: 0.01, radii: [0.65, 0.65]}"
        ", {shape: ellipse, value: 3, centre: [0.3, 0.2], radii: [0.12, 0.12]}",
    }
    sections = {"grid": {"size": 64, "width": 36}, "admissible": [0, 0.15], "noise": {"level": 0}}
    sections["acquisition"] = {"angles": {"count": 32}}
    rows = []
    for extra in sources.values():
        Path("p.yaml").write_text(
            "attenuation: [{shape: ellipse, value: 0.15, radii: [0.65, 0.65]}]\n"
            f"source: [{{shape: ellipse, value: 1, radii: [0.65, 0.65]}}{extra}]"
        )
        spectjoint.simulate(write_config(**sections, simulate={"phantom": "p.yaml"}))
        rows.append(array("simulate", "sinogram"))
    np.save("rows.npy", np.random.default_rng(0).poisson(50 * np.maximum(rows, 0)))
    keys = {"data.file": "rows.npy", "noise.model": "poisson", "reconstruct.support": "body"}
    spectjoint.reconstruct("c.yaml", None, keys | {"reconstruct.method": method})
    body = array("simulate", "attenuation") > 0
    for found in array("reconstruct", "attenuation") > 0:
        assert found[body].mean() > 0.985 and found[~body].sum() < 0.08 * body.sum()


@pytest.mark.parametrize(("name", "chosen"), [("water-cylinder", "solid"), ("thorax", "joint")])
@pytest.mark.slow
def test_a_slice_gets_lung_only_where_the_counts_ask_for_it(shared, name, chosen):
    result = spectjoint.reconstruct(shared / "cases" / name / "config.yaml", "out/c")
    assert result["solid_body"]["chosen"] == chosen
    assert (array("reconstruct", "labels") == 1).any() == (chosen == "joint")
    # The solid one is a cylinder, from which no lungs can be missing.
    assert not any("taken as solid" in w for w in result["warnings"])
