"""Small inputs that provoke each finding, beside a sound input that does not."""

import ast
import json
import re
from pathlib import Path
from types import SimpleNamespace

import drawings
import exports
import label_files
import numpy as np
import pytest
import scans
from conftest import REPOSITORY, SMALL, cli, codes, job_for, sets, write_config
from hospital import AXIS, FRAME, ct_series, frames, placed
from scans import interfile, item, save

import spectjoint
from spectjoint.assess import consistency, doubt, plausibility
from spectjoint.assess.uncertainty import Uncertainty
from spectjoint.config.load import read_config
from spectjoint.files.report import read_output
from spectjoint.findings import Code
from spectjoint.inputs.dose import Dose
from spectjoint.inputs.preparation import prepare
from spectjoint.inputs.tasks import left_out, slice_task
from spectjoint.physics.geometry import Acquisition, spread_angles
from spectjoint.running import execution
from spectjoint.steps.evaluate.suv import suv_findings
from spectjoint.steps.reconstruct import scan_findings
from spectjoint.steps.reconstruct.input_checks import input_findings
from spectjoint.steps.reconstruct.reconstruction import made_ready

MLEM = {"method": "mlem", "iterations": 1}
TECHNETIUM = [item(RadionuclideCodeSequence=[item(CodeMeaning="^99m^Technetium")])]
DISC = np.stack([0.1537 * (np.hypot(*np.indices((32, 32)) - 15.5) < scans.RADIUS)] * 3)


def codes_of(findings):
    return {finding.code for finding in findings}


def codes_named_in(test):
    """A string counts unless it is a key, since `motion` and `dose` are keys too."""
    nodes = list(ast.walk(test))
    keys = [key for node in nodes if isinstance(node, ast.Dict) for key in node.keys]
    keys += [node.slice for node in nodes if isinstance(node, ast.Subscript)]
    for node in nodes:
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "Code":
            yield node.attr.lower()
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in keys:
            yield node.value


def test_every_code_is_named_in_a_test_that_reads_codes():
    named = set()
    for path in (REPOSITORY / "tests").rglob("test_*.py"):
        text = path.read_text("utf-8")
        for test in ast.parse(text).body:
            if isinstance(test, ast.FunctionDef) and test.name.startswith("test_"):
                body = "\n".join(text.split("\n")[test.lineno : test.end_lineno])
                if re.search(r'\bcodes?(_of)?\b|"findings"', body, re.I):
                    named.update(codes_named_in(test))
    assert [code.value for code in Code if code not in named] == []


def sound(maker="spectjoint", **changes):
    keys = {"Manufacturer": maker, "RadiopharmaceuticalInformationSequence": TECHNETIUM}
    return placed(**keys | changes)


def long_scan(collimator="LEHR", **changes):
    """It has enough rows to be solved whole."""
    dataset = sound(**changes)
    for head in dataset.DetectorInformationSequence:
        head.update({"CollimatorGridName": collimator, "RadialPosition": 200})
    return exports.with_frames(dataset, np.tile(frames(dataset)[:, :2], (1, 6, 1)))


def with_heads(**fields):
    dataset = sound()
    for head in dataset.DetectorInformationSequence:
        head.update(fields)
    return dataset


def turned():
    dataset = sound()
    for head in dataset.DetectorInformationSequence:
        head.StartAngle += 40
    return dataset


def read(file="scan", steps=("reconstruct",), data=(), **sections):
    """Return the codes that reading the input draws, with no reconstruction."""
    keys = {"data": {"file": file, **dict(data)}, "reconstruct": MLEM} | sections
    job = prepare(read_config(Path(write_config(base={}, **keys))), steps)
    return codes_of([*job.findings, *left_out(job), *job.vois.findings])


def test_the_sound_scans_draw_next_to_nothing():
    assert read(save(sound())) == {Code.SLICE_BY_SLICE}
    assert read(save(long_scan())) == set()


@pytest.mark.parametrize(
    ("code", "dataset", "sections"),
    [
        (Code.POSITION_ASSUMED, lambda: sound("Gemini Imaging"), {}),
        (Code.NO_POSITION, scans.dicom, {}),
        (Code.ORIENTATION, turned, {}),
        (Code.FIELD_NOT_APPLIED, lambda: with_heads(GantryDetectorTilt=5), {}),
        (Code.OFFSET, lambda: with_heads(CenterOfRotationOffset=8), {}),
        (Code.ALREADY_CORRECTED, lambda: sound(CorrectedImage="ATTN"), {}),
        (Code.ANGLES_REPLACED, sound, {"acquisition": {"angles": {"count": 24}}}),
        (Code.COLLIMATOR_ASSUMED, lambda: long_scan("Mystery"), {}),
        (Code.WINDOW_OUTSIDE_MODEL, lambda: sound(windows=[(60, 220, 1)]), {}),
        (
            Code.SCATTER_WINDOW,
            lambda: sound(windows=[(126, 154, 1), (118, 126, 0.1)]),
            {"data": {"scatter": "triple"}},
        ),
    ],
)
def test_a_dicom_header(code, dataset, sections):
    assert code in read(save(dataset()), **sections)


def test_a_field_that_cannot_be_copied_into_the_results():
    scan = Path(save(sound(PatientSize="1.75")))
    assert Code.FIELD_NOT_COPIED not in read(output={"dicom": True})
    scan.write_bytes(scan.read_bytes().replace(b"1.75", b"tall"))
    assert Code.FIELD_NOT_COPIED in read(output={"dicom": True})


def test_two_photopeaks_of_a_scan_that_is_solved_slice_by_slice():
    lutetium = [item(RadionuclideCodeSequence=[item(CodeMeaning="^177^Lutetium")])]
    windows = [(187, 229, 1), (102, 124, 0.8)]
    save(sound(windows=windows, RadiopharmaceuticalInformationSequence=lutetium))
    assert Code.ONE_PHOTOPEAK in read(data={"window": [1, 2]})
    assert Code.DOWN_SCATTER in read(data={"window": 2})
    assert not {Code.ONE_PHOTOPEAK, Code.DOWN_SCATTER} & read(data={"window": 1})


def test_a_high_count_rate():
    assert Code.COUNT_RATE in read(save(sound()), data={"frame_duration": 0.1})


def test_rotations_that_hold_unlike_counts():
    dataset = sound()
    twice = exports.with_frames(dataset, np.concatenate([frames(dataset), frames(dataset) / 2]))
    twice.update({name: list(dataset.get(name)) * 2 for name in exports.VECTORS})
    twice.RotationVector, twice.NumberOfRotations = [1] * 24 + [2] * 24, 2
    twice.RotationInformationSequence = [*dataset.RotationInformationSequence] * 2
    assert Code.TRACER_CHANGES in read(save(twice))


def test_beds_of_two_studies():
    second = sound(axis=AXIS - [0, 0, 14])
    second.update({"StudyInstanceUID": "1.2.9", "SOPInstanceUID": "1.2.9.1"})
    assert Code.SEVERAL_STUDIES in read([save(sound(), "first"), save(second, "second")])


def test_an_interfile_header_with_no_start_angle():
    header = Path(interfile())
    assert Code.ANGLES_ASSUMED not in read(header.name)
    header.write_text(header.read_text().replace("start angle := 30\n", ""))
    assert Code.ANGLES_ASSUMED in read(header.name)


def test_metaimage_states_no_angles():
    scans.frames([0], 1).astype("<f4").tofile("scan.raw")
    Path("scan.mhd").write_text(
        "ObjectType = Image\nNDims = 3\nDimSize = 32 3 24\nElementSpacing = 10 7 1\n"
        "ElementType = MET_FLOAT\nElementDataFile = scan.raw\n"
    )
    assert Code.NO_ANGLES in read("scan.mhd")
    assert Code.NO_ANGLES not in read("scan.mhd", acquisition={"angles": {"count": 24}})


def with_ct(attenuation=DISC, keep=lambda height: True, change=lambda dataset: None):
    geometry = job_for(save(sound())).geometry

    def changed(dataset):
        change(dataset)
        if not keep(dataset.ImagePositionPatient[2] - AXIS[2]):
            dataset.Modality = "OT"

    folder = ct_series("ct", attenuation, geometry, FRAME, change=changed)
    return read(reconstruct={"known_attenuation": folder})


@pytest.mark.parametrize(
    ("expected", "options"),
    [
        (set(), {}),
        ({Code.CT_UNIT}, {"change": lambda dataset: dataset.update({"RescaleType": "US"})}),
        ({Code.CT_SLICES}, {"keep": lambda height: round(height) != -4}),
        ({Code.IMAGE_TOO_SHORT}, {"keep": lambda height: height > -6}),
        ({Code.CT_CUT_OFF}, {"attenuation": np.repeat(DISC[:, :, 16:17], 32, axis=2)}),
    ],
)
def test_a_ct(expected, options):
    assert with_ct(**options) == {Code.SLICE_BY_SLICE, *expected}


def test_contours_that_skip_a_slice_or_are_missing():
    save(long_scan())
    heights = AXIS[2] - 10 - np.array([0, 3, 6, 12, 15, 18])
    drawings.images(".", AXIS[2] - 10 - 3 * np.arange(8))
    drawn = {"gap": [drawings.disc(AXIS, 20, height) for height in heights], "none": []}
    keys = {
        "steps": ["reconstruct", "evaluate"],
        "evaluate": {"vois": drawings.structure_set(drawn)},
    }
    assert read(**keys) == {Code.VOI_THICKNESS, Code.VOI_EMPTY}


def test_a_label_image_with_a_fourth_axis():
    save(sound())
    layers = np.zeros((8, 8, 4, 2), np.uint8)
    layers[1:3, 1:3, :, 0] = layers[5:7, 4:7, :, 1] = 1
    name = label_files.write("labels.nii", layers, label_files.grid(AXIS - [24, 24, 16]))
    assert Code.VOI_LAYERS in codes_of(label_files.read(name).findings)


def plain(sinogram, **sections):
    np.save("d.npy", sinogram)
    rays = {"angles": {"count": sinogram.shape[-2]}, "bins": sinogram.shape[-1]}
    keys = {
        "simulate": None,
        "noise": None,
        "data": {"file": "d.npy"},
        "acquisition": rays,
    } | sections
    return write_config(**{"grid": {"size": 32, "width": 4.0}} | keys)


def plain_job(sinogram, **sections):
    return prepare(read_config(Path(plain(sinogram, **sections))), ["reconstruct"])


ROUND = np.tile(np.sqrt(np.maximum(1 - np.linspace(-1.5, 1.5, 32) ** 2, 0)), (24, 1))


def test_plain_data_whose_rays_seem_wrongly_stated():
    assert not plain_job(ROUND).findings
    assert codes_of(plain_job(ROUND[:, 6:-6]).findings) == {Code.NARROW_BINS}
    in_radians = {"angles": {"count": 24, "arc": 6.28}, "bins": 32}
    assert codes_of(plain_job(ROUND, acquisition=in_radians).findings) == {Code.RADIANS}


@pytest.mark.parametrize(
    ("dark", "expected"), [(np.s_[:, 12], Code.DEAD_BINS), (np.s_[5], Code.BLANK_VIEWS)]
)
def test_a_dark_bin_or_view(dark, expected):
    stated = consistency.Stated(Acquisition(spread_angles(24, 360, 0, 0), 32, 0.125, 0.0), None)
    sinogram = ROUND.copy()
    sinogram[dark] = 0
    assert codes_of(consistency.check(sinogram, stated)) == {expected}


def test_what_a_slices_data_cannot_determine():
    problem = slice_task(plain_job(ROUND), 0).problem
    assert codes_of(doubt.data_findings(problem, ROUND, seen=1.0)) == {Code.NOT_UNIQUE}
    assert Code.UNSEEN_BOUNDARIES in codes_of(doubt.data_findings(problem, ROUND, seen=0.2))
    assert Code.POOR_FIT in codes_of(doubt.data_findings(problem, ROUND / 2, seen=1.0))


def test_a_known_map_that_lies_beside_the_body():
    np.save("map.npy", np.roll(DISC, 4, axis=2))
    job = job_for(save(sound()), {"known_attenuation": "map.npy"})
    assert Code.MAP_MISALIGNED in codes_of(input_findings(job))


def test_what_the_solvers_report_of_themselves():
    assert codes_of(doubt.collapse_findings("restarted")) == {Code.RESTARTED}
    assert not Uncertainty(np.zeros((2, 2)), 0.0).findings
    assert codes_of(Uncertainty(np.zeros((2, 2)), 0.0, 1.4).findings) == {Code.WRONG_VALUES}
    solid = SimpleNamespace(chosen="solid")
    assert codes_of(doubt.solid_body_findings(solid, has_scatter_window=False)) == {Code.SOLID_BODY}


def test_a_map_whose_air_holds_the_activity():
    body, everywhere = DISC > 0, np.ones((32, 32), bool)
    assert not plausibility.map_findings(1.0 * body, 1.0 * body, body, everywhere, 1.0)
    found = plausibility.map_findings(1.0 * body, 1.0 * ~body, body, everywhere, 1.0)
    assert codes_of(found) == {Code.ABSURD_MAP}


@pytest.mark.parametrize(
    ("expected", "changes"),
    [
        (set(), {}),
        ({Code.PENETRATION}, {"stuck": ["peak_halo"]}),
        ({Code.ACTIVITY_OUTSIDE_GRID}, {"widened": SimpleNamespace(source=1.2 * DISC)}),
        ({Code.LUNGS_UNSURE}, {"anatomy": SimpleNamespace(has_lungs=True)}),
        ({Code.MOTION}, {"movements": np.outer(np.arange(16) >= 14, [1.5, 0, 0])}),
    ],
)
def test_a_whole_scans_result(expected, changes):
    camera = SimpleNamespace(penetration=None, collimator=None)
    problem = SimpleNamespace(
        camera=camera,
        peak=SimpleNamespace(counts=DISC),
        known_attenuation=DISC,
        earlier_ct=None,
        has_scatter_window=False,
        lung_density=None,
    )
    task = SimpleNamespace(
        problem=problem,
        geometry=SimpleNamespace(energy=140),
        settings=SimpleNamespace(corrects_motion=True),
    )
    result = SimpleNamespace(attenuation=0 * DISC, source=DISC, comparison=None, stop=None)
    fields = dict.fromkeys(["widened", "movements", "registration", "anatomy"]) | {"stuck": []}
    found = SimpleNamespace(result=result, **fields | changes)
    findings = list(scan_findings.scan_findings(task, found, DISC))
    assert codes_of(findings) == expected
    if Code.MOTION in expected:
        assert (
            findings[0].facts | {"distance_mm": 15, "before": 13, "step": 14} == findings[0].facts
        )


def test_a_simulation_on_the_grid_of_the_reconstruction():
    cli("simulate", write_config(), *sets(simulate__grid_size=SMALL["grid"]["size"]))
    assert codes("simulate") == [Code.SAME_GRID]


def test_data_that_is_only_noise():
    noise = np.random.default_rng(0).normal(0.01, 1, ROUND.shape)
    cli("reconstruct", plain(noise * np.sign(noise.sum()), reconstruct=MLEM))
    assert Code.ONLY_NOISE in codes()


def test_admissible_values_that_the_data_does_not_fix(monkeypatch):
    loose = SimpleNamespace(values=np.array([0, 1.0]), spread=np.array([0, 0.9]), bracketed=True)
    monkeypatch.setattr("spectjoint.methods.slice.values.estimate", lambda *_: loose)
    job = made_ready(plain_job(ROUND, admissible={"count": 2}))
    assert Code.LOOSE_VALUES in codes_of(job.findings)


def test_an_outline_that_fills_the_field():
    wide = np.tile(np.sqrt(1.05 - np.linspace(-1, 1, 32) ** 2), (24, 1))
    keys = MLEM | {"support": "body"}
    cli("reconstruct", plain(100 * wide, reconstruct=keys, noise={"model": "poisson"}))
    assert Code.WIDE_OUTLINE in codes()


def test_what_a_scans_evaluation_lacks():
    keys = {
        "data": {"file": save(long_scan()), "slices": [0, 1, 3]},
        "reconstruct": MLEM | {"uncertainty": True},
        "evaluate": {"vois": [{"centre_mm": (AXIS - [0, 0, 3]).tolist(), "radius_mm": 10}]},
        "output": {"figures": False, "viewer": False},
    }
    cli("run", write_config(base=keys))
    assert {Code.UNEVEN_SLICES, Code.NO_ACTIVITY, Code.NO_INTERVALS} <= set(codes("evaluate"))


def test_a_cylinder_has_no_heart():
    dataset = long_scan()
    save(exports.with_frames(dataset, np.repeat(frames(dataset)[:, 1:2], 12, axis=1)))
    keys = {"data": {"file": "scan"}, "reconstruct": MLEM, "evaluate": {"heart": "auto"}}
    cli("run", write_config(base=keys, output={"figures": False, "viewer": False}))
    assert Code.NO_HEART in codes("evaluate")


def test_a_header_that_has_all_for_suv_but_the_weight():
    dose = Dose(700, 0.5, lacks=["the weight"], is_in_header=True)
    assert codes_of(suv_findings(dose, False, 10, 20)) == {Code.SUV_POSSIBLE}


def test_a_calibration_whose_phantom_is_cut_off_and_measured_late():
    save(sound(AcquisitionDate="20260302", AcquisitionTime="120000"))
    overrides = {"reconstruct.method": "mlem", "reconstruct.support": "body"}
    found = spectjoint.calibrate("scan", activity=100, at="2026-03-02T15:00", overrides=overrides)
    first, *others = (finding["code"] for finding in found["findings"])
    assert first == Code.PHANTOM_CUT_OFF and Code.CALIBRATION_TIME in others


def test_a_batch_points_to_the_warnings_of_its_rows(monkeypatch):
    monkeypatch.setattr("spectjoint.running.batch.open_workers", execution.open_workers)
    Path("in").mkdir()
    save(sound(), "in/scan")
    cli("batch", "in", *sets(reconstruct__method="mlem", output__viewer=False))
    assert codes("batch", "out/in") == [Code.SEE_ROWS]


def test_a_run_that_stops_at_its_cap():
    cli("reconstruct", plain(ROUND, reconstruct={"method": "admm", "iterations": 1, "aids": False}))
    assert Code.ITERATION_CAP in codes()


def test_the_warnings_of_a_result_that_was_stored_with_no_codes():
    cli("reconstruct", plain(ROUND, reconstruct=MLEM))
    path = Path("out/c/reconstruct/report.json")
    stored = json.loads(path.read_text())
    del stored["findings"], stored["report_sha256"]
    path.write_text(json.dumps(stored | {"warnings": ["Few views.", "Do not trust this result."]}))
    assert codes_of(read_output(path.parent).findings) == {Code.EARLIER_WARNING, Code.EARLIER_ALARM}
