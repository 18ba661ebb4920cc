"""viewer.html, as headless Chromium shows it."""

import contextlib
import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import hospital
import nibabel
import numpy as np
import pytest
import scans
from conftest import cli, job_for, report, sets
from hospital import placed
from scans import save

from spectjoint.figures import viewer
from spectjoint.figures.planes import Shown
from spectjoint.steps.reconstruct.pictures import picture_files

UNIFORM = sets(reconstruct__method="mlem", reconstruct__support="body", data__sensitivity=90)
PAGE = Path("out/scan/reconstruct/viewer.html")
MARKUP = "</script><img src=x onerror=alert(1)>"
PLANES = ["transverse", "coronal", "sagittal"]
needs_chromium = pytest.mark.skipif(
    not shutil.which("chromium"), reason="Chromium is not installed"
)
# What a reader can do. A visit notes in `seen` what the page then shows.
HANDS = """
const seen = {}, planes = Object.keys(PLANES), text = (id) => element(id).textContent;
const shot = (id) => element(id).toDataURL();
const set = (id, value) => { element(id).value = value; element(id).oninput(); };
function changed(ids, action) {
  const before = ids.map(shot);
  action();
  return ids.filter((id, index) => shot(id) !== before[index]);
}
function send(kind, id, [across, down], options) {
  const box = element(id).getBoundingClientRect();
  const Kind = kind === "wheel" ? WheelEvent : PointerEvent;
  const place = { clientX: box.left + across * box.width, clientY: box.top + down * box.height };
  element(id).dispatchEvent(new Kind(kind, { ...place, ...options, bubbles: true }));
  return text("cursor");
}
function click(id, place) {
  send("pointerdown", id, place, { buttons: 1 });
  send("pointerup", id, place);
}
const brightness = (id) => element(id).getContext("2d")
  .getImageData(0, 0, element(id).width, element(id).height).data.reduce((a, b) => a + b);
async function play(button) {
  element(button).click();
  await new Promise((done) => setTimeout(done, 3.5 * FRAME_MS));
  element(button).click();
}
"""
READING = """
const [, top, left] = content.corner, [, rows, columns] = content.shape;
const spot = [(20.5 - left) / columns, (13.5 - top) / rows];
seen.warnings = [...element("warnings").children].map((line) => line.textContent);
seen.images = document.images.length;
[seen.about, seen.assumed] = [text("about"), text("assumed")];
click("coronal", [0.3, 0.9]);
seen.clicked = changed(planes, () => click("coronal", [0.4, 0.1]));
seen.caption = element("transverse").previousElementSibling.textContent;
seen.selected = changed(planes, () => send("pointermove", "coronal", [0.8, 0.5], { buttons: 1 }));
seen.air = send("pointermove", "transverse", [0.01, 0.01]);
seen.spot = send("pointermove", "transverse", spot);
const nudge = () => send("wheel", "transverse", spot, { deltaY: 4 });
seen.nudged = changed(planes, () => Array.from({ length: 10 }, nudge));
seen.scrolled = changed(planes, () => Array.from({ length: 5 }, nudge));
[seen.below, seen.crosshair] = [text("cursor"), text("crosshair")];
seen.glow = [brightness("transverse")];
set("upper", element("upper").value / 5);
seen.glow.push(brightness("transverse"));
seen.lowered = changed(planes, () => set("lower", element("upper").value / 2));
element("reset").click();
seen.glow.push(brightness("transverse"));
seen.mapped = changed(planes, () => set("map-upper", 0.5));
set("zoom", 3);
seen.zoomed = send("pointermove", "transverse", [0.01, 0.01]);
seen.turned = changed(["measured", "modelled"], () => set("step", 5));
seen.angle = text("angle");
seen.lined = changed(["measured", "modelled"], () => click("measured", [0.5, 0.8]));
await play("play");
seen.played = Number(element("step").value);
"""


def visited(page, visit, window="1366,650"):
    ending = "document.body.textContent = JSON.stringify(seen);"
    script = f"<script>{HANDS} ready.then(async () => {{ {visit} {ending} }});</script></body>"
    Path("visit.html").write_text(page.replace("</body>", script), "utf-8")
    quiet = "gpu quic background-networking component-update sync dev-shm-usage"
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium's sandbox then cannot start
    command = [
        *("chromium", "--headless", "--no-first-run", "--user-data-dir=profile"),
        *(["--no-sandbox"] if is_root else []),
        *(f"--disable-{name}" for name in quiet.split()),
        *(f"--window-size={window}", "--virtual-time-budget=20000", "--dump-dom"),
        Path("visit.html").absolute().as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    return json.loads(html.unescape(re.search(r"<body[^>]*>(\{.*\})", shown, re.DOTALL)[1]))


def readings(line):
    return [float(number) for number in re.findall(r"-?\d[\d.]*", line)]


@needs_chromium
@pytest.mark.parametrize("lying", ["HFS", "FFS"])
def test_a_reader_can_scroll_read_values_and_play_the_views(lying):
    cli("reconstruct", save(placed(lying, Manufacturer=MARKUP)), *UNIFORM)
    seen = visited(PAGE.read_text("utf-8"), READING)
    assert any(MARKUP in warning for warning in seen["warnings"]) and seen["images"] == 0
    total = report("reconstruct", "out/scan")["activity_mbq"]
    assert all(words in seen["about"] for words in ("mlem", "soft tissue", f"{total:.4g} MBq"))
    assert not seen["assumed"]
    source, attenuation, *place = readings(seen["spot"])
    hottest = nibabel.load(PAGE.with_name("activity.nii.gz")).get_fdata().max()
    assert source == pytest.approx(hottest, rel=1e-3) and "Bq/mL" in seen["spot"]
    assert attenuation == pytest.approx(0.154, abs=0.002) and readings(seen["air"])[:2] == [0, 0]
    np.testing.assert_allclose(place, hospital.SPOT, atol=0.1)
    assert re.search(r"x \(left\) .*y \(back\) .*z \(head\) .*LPS", seen["spot"])
    assert f"slice {1 if lying == 'HFS' else 3} of 3" in seen["caption"]
    np.testing.assert_allclose(readings(seen["below"])[2:], np.add(place, [0, 0, -7]))
    assert "cursor" in seen["below"] and "crosshair" in seen["crosshair"]
    assert readings(seen["crosshair"])[2] != place[0]
    assert seen["clicked"] == seen["scrolled"] == seen["lowered"] == seen["mapped"] == PLANES
    assert seen["selected"] == seen["nudged"] == []
    usual, narrowed, reset = seen["glow"]
    assert narrowed > usual == reset and readings(seen["zoomed"])[2] > readings(seen["air"])[2] + 40
    assert seen["turned"] == seen["lined"] == ["measured", "modelled"] and seen["played"] > 5
    assert seen["angle"] == "step 5, at ω = 15°, 195°"


def shown_of(volumes, views=None):
    geometry = job_for(save(placed())).geometry
    views = np.ones((1, 2, scans.VIEWS, 32, 32), "f4") if views is None else views
    return Shown(geometry, geometry.affine(), volumes, (5, 20, 20), views, [])


@needs_chromium
def test_a_large_volume_keeps_its_peak_and_the_page_has_the_pair_the_gates_and_the_step():
    rng, body = np.random.default_rng(0), np.s_[:, 10:170, 10:170]
    volumes = {
        name: np.zeros((160, 200, 200), "f4") for name in ("source", "attenuation", "corrected")
    }
    volumes["source"][body], volumes["attenuation"][body] = 1 + rng.random((160,) * 3, "f4"), 0.15
    volumes["source"][5, 20, 20], volumes["corrected"][5, 20, 20] = 3.14159265, 2
    gates = np.array([volumes["corrected"] * gate for gate in range(1, 6)])
    context = viewer.Context(steps=np.arange(scans.VIEWS)[::-1], moved_before=3, gates=gates)
    visit = """
    [seen.thinned, seen.peak, seen.shape] = [text("thinned"), text("crosshair"), content.shape];
    [seen.angle, seen.moved] = [text("angle"), text("moved")];
    set("step", 3);
    seen.after = text("moved");
    set("layer", "Corrected (AC)");
    seen.corrected = text("crosshair");
    set("layer", "Gates");
    await play("beat");
    seen.gate = [Number(text("gate-number")), text("crosshair")];
    seen.more = [element("more").hidden];
    element("more").click();
    dispatchEvent(new Event("scroll"));
    seen.more.push(element("more").hidden);
    """
    seen = visited(viewer.page(shown_of(volumes), context).decode(), visit)
    assert (
        seen["shape"] == [160, 166, 166] and "Source has one value for each 2³" in seen["thinned"]
    )
    assert "Source 3.14160 " in seen["peak"] and "map 0.150 " in seen["peak"]
    assert readings(seen["corrected"])[0] == 2 and "Corrected" in seen["corrected"]
    gate, line = seen["gate"]
    assert gate > 1 and readings(line)[0] == 2 * gate
    assert seen["angle"] == f"step 0, at ω = {shown_of({}).geometry.acquisition.angles[-1]:.0f}°"
    assert "before" in seen["moved"] and "after" in seen["after"] and seen["more"] == [False, True]


def test_the_page_names_no_patient_needs_no_other_file_and_follows_the_figures():
    Path("Placeholder").mkdir()
    cli("reconstruct", save(placed(), "Placeholder/scan"), *UNIFORM)
    page = PAGE.read_text("utf-8")
    assert not re.search(rf"Placeholder|ID-777|https?:|src=|href=|{scans.PATIENT[-12:]}", page)
    for figures, wanted, written in (("false", "auto", False), ("false", "true", True)):
        keys = sets(output__figures=figures, output__viewer=wanted)
        cli("reconstruct", "Placeholder/scan", *UNIFORM, *keys)
        assert PAGE.exists() == written


@pytest.mark.slow
def test_the_page_is_under_10_mb_for_128_cubed_even_of_noise():
    rng = np.random.default_rng(0)
    volumes = {name: rng.random((128,) * 3, "f4") for name in ("source", "attenuation")}
    views = rng.random((1, 2, scans.VIEWS, 320, 320), "f4")  # as many pixels as 150 of 128²
    assert 8e6 < len(viewer.page(shown_of(volumes, views), viewer.Context())) < 10e6
    volumes |= {"corrected": volumes["source"], "uncorrected": volumes["source"]}
    context = viewer.Context(gates=np.array([volumes["source"]] * 4))
    assert len(viewer.page(shown_of(volumes, views), context)) < 10e6


def ring_page(gated):
    """A wall of 568,000 Bq/mL beside a ramp, with a pair, in a map of at most 0.17/cm."""
    _, rows, columns = np.indices((12, 40, 40))
    wall = abs(np.hypot(rows - 20, columns - 17) - 5) < 0.7
    activity = np.where(rows < 8, columns / 39 * 1e6, 568_000.0 * wall).astype("f4")
    attenuation = np.where(rows % 2, 0.17, 0.04).astype("f4")
    volumes = {"source": activity / 7, "activity": activity, "attenuation": attenuation}
    volumes |= {"corrected": activity / 300, "uncorrected": activity / 1100}
    gates = np.array([activity * (1 + gate / 50) for gate in range(12)]) if gated else None
    return viewer.page(shown_of(volumes), viewer.Context(gates=gates)).decode()


ON_A_TABLET = """
const layers = [...element("layer").options].map((option) => option.text);
const pixel = (id, x, y) => [...element(id).getContext("2d").getImageData(x, y, 1, 1).data];
const voxel = (row, column) => [(column + 0.5) / 40, (row + 0.5) / 40];
const pair = (id) => [`${id}lower`, `${id}upper`].map((own) => Number(element(own).value));
function finish(id) {
  for (const kind of ["input", "change"]) element(id).dispatchEvent(new Event(kind));
}
function type(id, value) { element(id).value = value; finish(id); }
function press(id, key) { element(id)[`step${key}`](); finish(id); }

set("layer", layers.at(-1) === "Gates" ? "Gates" : "Source");
seen.colours = [];
for (const [opacity, lower, upper] of [[100, 0, 1e6], [60, 1e5, 8e5]]) {
  set("source", opacity); type("lower", lower); type("upper", upper);
  for (const [row, column] of [[3, 7], [3, 12], [2, 22], [3, 22], [3, 29], [15, 17]]) {
    const [across, down] = voxel(row, column), { width, height } = element("transverse");
    const value = send("pointermove", "transverse", [across, down]).match(/[\\d.]+/)[0];
    const bar = element("bar"), x = Math.round((bar.width - 1) * (value - lower) / (upper - lower));
    const y = Math.round((bar.height - 1) * (row % 2 ? 1 : 0.04 / 0.17));
    seen.colours.push([pixel("transverse", across * width, down * height), pixel("bar", x, y)]);
  }
}
element("reset").click();

layers.forEach((name, i) => { set("layer", name); type("lower", 10 + i); type("upper", 500 + i); });
seen.kept = layers.map((name) => { set("layer", name); return pair(""); });
element("reset").click();
set("layer", "Source");
seen.reset = pair("");

const steps = [
  () => press("map-upper", "Down"), () => press("map-lower", "Down"),
  () => press("map-lower", "Up"), () => type("map-lower", 0.5), () => type("map-upper", -1),
];
seen.map = steps.map((step) => { step(); return pair("map-"); });
type("lower", 2e6);
seen.crossed = pair("");
element("reset").click();

const boxes = () => JSON.stringify(planes.map((id) => element(id).getBoundingClientRect()));
seen.layouts = [];
for (const width of [768, 700, 620, 540, 375]) {
  document.body.style.width = `${width - 28}px`;
  const layouts = new Set();
  for (const name of layers) {
    set("layer", name);
    for (const id of planes) {
      for (const place of [[0.01, 0.01], voxel(15, 17), [0.99, 0.99]]) {
        element(id).dispatchEvent(new PointerEvent("pointerleave"));
        layouts.add(boxes());
        click(id, place);
        set("gate", 11 * place[0]);
        layouts.add(boxes());
      }
    }
  }
  seen.layouts.push(layouts.size);
}
document.body.style.width = "";
set("layer", "Source");
click("transverse", voxel(15, 17));
seen.touched = text("crosshair");

const hover = (place) => send("pointermove", "transverse", place), corner = voxel(4, 31);
const held = (kind, place, more) => send(kind, "transverse", place, { buttons: 1, ...more });
function drag(from, to, more) {
  held("pointerdown", from, more);
  held("pointermove", to, more);
  send("pointerup", "transverse", to, more);
}
seen.pointed = [hover(corner)];
for (let notch = 0; notch < 6; notch++) {
  seen.pointed.push(send("wheel", "transverse", corner, { deltaY: -100, ctrlKey: true }));
}
seen.zoom = [Number(element("zoom").value)];
drag(corner, [0.5, 0.2]);
drag([0.5, 0.2], [0.9, 0.1]);
seen.pointed.push(hover([0.9, 0.1]));
seen.crosshairs = [text("crosshair")];
click("transverse", [0.9, 0.1]);
seen.crosshairs.push(text("crosshair"));
drag([0.9, 0.1], [0.2, 0.7], { shiftKey: true });
seen.shifted = [text("crosshair"), text("cursor")];
element("reset").click();
held("pointerdown", [0.4, 0.5], { pointerId: 7 });
drag([0.6, 0.5], [0.8, 0.5], { pointerId: 8 });
seen.zoom.push(Number(element("zoom").value));
"""


@pytest.fixture(scope="module", params=[False, True], ids=["ungated", "gated"])
def tablet(request, tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("tablet")):
        return visited(ring_page(request.param), ON_A_TABLET, "768,1024")


@needs_chromium
def test_a_value_is_painted_in_the_colour_that_the_bar_gives_it(tablet):
    painted, in_bar = np.swapaxes(tablet["colours"], 0, 1)
    np.testing.assert_allclose(painted, in_bar, atol=5)
    over_lung, over_bone = painted[2:4]
    assert list(over_lung) == list(over_bone)


@needs_chromium
def test_each_image_keeps_its_limits_until_they_are_reset(tablet):
    assert tablet["kept"] == [[10 + i, 500 + i] for i in range(len(tablet["kept"]))]
    assert len(tablet["kept"]) >= 3 and tablet["reset"] == [0, 1e6]


@needs_chromium
def test_limits_move_in_small_steps_and_never_cross(tablet):
    assert tablet["map"] == [[0, 0.16], [0, 0.16], [0.01, 0.16], [0.15, 0.16], [0.15, 0.16]]
    assert tablet["crossed"] == [9e5, 1e6]


@needs_chromium
def test_the_planes_stay_in_place_under_a_finger_at_any_width(tablet):
    assert tablet["layouts"] == [1] * 5 and readings(tablet["touched"])[0] == 568_000


@needs_chromium
def test_zooming_and_panning_keep_the_same_voxel_under_the_pointer(tablet):
    (by_wheel, by_fingers), (pointed, *later) = tablet["zoom"], tablet["pointed"]
    assert by_wheel > 2 and set(later) == {pointed} and by_fingers == pytest.approx(2)
    after_panning, after_a_click = tablet["crosshairs"]
    assert after_panning == tablet["touched"] and readings(after_a_click) == readings(pointed)
    crosshair, cursor = map(readings, tablet["shifted"])
    assert crosshair == cursor != readings(pointed)


@needs_chromium
@pytest.mark.parametrize(
    ("basis", "template"), [("counts", "built-in adult"), ("earlier_ct", "earlier CT")]
)
def test_the_page_says_beside_the_map_what_came_from_a_template(monkeypatch, basis, template):
    def with_anatomy(job, solution, stacks, gates, fields, findings):
        fields = fields | {"anatomy": {"part": "chest", "basis": basis}}
        return picture_files(job, solution, stacks, gates, fields, findings)

    monkeypatch.setattr("spectjoint.steps.reconstruct.assembly.picture_files", with_anatomy)
    cli("reconstruct", save(placed()), *UNIFORM)
    visit = """
    const [words, map] = ["assumed", "transverse"].map((id) => element(id).getBoundingClientRect());
    [seen.words, seen.high, seen.gap] = [text("assumed"), words.height, map.top - words.bottom];
    """
    seen = visited(PAGE.read_text("utf-8"), visit)
    assert all(words in seen["words"] for words in ("spine", "ventricle", "not measured", template))
    assert seen["high"] > 10 and 0 < seen["gap"] < 60
