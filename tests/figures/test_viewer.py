"""viewer.html, as headless Chromium shows it."""

import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import hospital
import nibabel
import numpy as np
import pytest
import scans
from conftest import cli, job_for, sets
from hospital import placed
from scans import save

from spectjoint.figures import viewer
from spectjoint.figures.planes import Shown

UNIFORM = sets(reconstruct__method="mlem", reconstruct__support="body", data__sensitivity=90)
PAGE = Path("out/scan/reconstruct/viewer.html")
MARKUP = "</script><img src=x onerror=alert(1)>"
# What a reader does, and what the page then shows.
VISIT = """
const seen = {}, picture = (id) => element(id).toDataURL();
const set = (id, value) => { element(id).value = value; element(id).oninput(); };
function changed(ids, action) {
  const before = ids.map(picture);
  action();
  return ids.filter((id, index) => picture(id) !== before[index]);
}
function point(id, across, down, buttons) {
  const box = element(id).getBoundingClientRect();
  const place = { clientX: box.left + across * box.width, clientY: box.top + down * box.height };
  element(id).dispatchEvent(new PointerEvent("pointermove", { ...place, buttons }));
  return element("readout").textContent;
}
ready.then(async () => {
  const planes = Object.keys(PLANES), views = ["measured", "modelled"];
  seen.warnings = [...element("warnings").children].map((line) => line.textContent);
  seen.images = document.images.length;
  point("coronal", 0.3, 0.9, 1);
  seen.dragged = changed(planes, () => point("coronal", 20.5 / 32, 0.1, 1));
  seen.spot = point("transverse", 20.5 / 32, 13.5 / 32, 0);
  seen.air = point("transverse", 0.02, 0.02, 0);
  const wheel = new WheelEvent("wheel", { deltaY: 100 });
  seen.scrolled = changed(planes, () => element("transverse").dispatchEvent(wheel));
  seen.below = point("transverse", 20.5 / 32, 13.5 / 32, 0);
  seen.windowed = changed(planes, () => set("window", 30));
  seen.levelled = changed(planes, () => set("level", 10));
  seen.turned = changed(views, () => set("view", 5));
  element("play").click();
  await new Promise((done) => setTimeout(done, 3.5 * FRAME_MS));
  element("play").click();
  seen.played = Number(element("view").value);
  document.body.textContent = JSON.stringify(seen);
});
"""


def visited(page):
    Path("visit.html").write_text(
        page.replace("</body>", f"<script>{VISIT}</script></body>"), "utf-8"
    )
    quiet = "gpu quic background-networking component-update sync dev-shm-usage"
    command = [
        *("chromium", "--headless", "--no-sandbox", "--no-first-run", "--user-data-dir=profile"),
        *(f"--disable-{name}" for name in quiet.split()),
        *("--virtual-time-budget=20000", "--dump-dom", Path("visit.html").absolute().as_uri()),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    return json.loads(html.unescape(re.search(r"<body>(\{.*\})", shown, re.DOTALL)[1]))


def readings(line):
    return [float(number) for number in re.findall(r"-?[\d.]+(?:e[-+]\d+)?", line)]


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
@pytest.mark.parametrize("lying", ["HFS", "FFS"])
def test_a_reader_can_scroll_read_values_and_play_the_views(lying):
    cli("reconstruct", save(placed(lying, Manufacturer=MARKUP)), *UNIFORM)
    seen, planes = visited(PAGE.read_text("utf-8")), ["transverse", "coronal", "sagittal"]
    assert any(MARKUP in warning for warning in seen["warnings"]) and seen["images"] == 0
    source, attenuation, *place = readings(seen["spot"])
    hottest = nibabel.load(PAGE.with_name("activity.nii.gz")).get_fdata().max()
    assert source == pytest.approx(hottest, rel=1e-3) and "Bq/mL" in seen["spot"]
    assert attenuation == pytest.approx(0.154, abs=0.002) and readings(seen["air"])[:2] == [0, 0]
    np.testing.assert_allclose(place, hospital.SPOT, atol=0.1)
    assert readings(seen["below"])[-1] == pytest.approx(place[2] - 7)
    assert seen["dragged"] == seen["scrolled"] == planes
    assert seen["windowed"] == seen["levelled"] == planes
    assert seen["turned"] == ["measured", "modelled"] and seen["played"] > 5


def test_the_page_names_no_patient_needs_no_other_file_and_follows_the_figures():
    Path("Placeholder").mkdir()
    cli("reconstruct", save(placed(), "Placeholder/scan"), *UNIFORM)
    page = PAGE.read_text("utf-8")
    assert not re.search(rf"Placeholder|ID-777|https?:|src=|href=|{scans.PATIENT[-12:]}", page)
    for figures, wanted, written in (("false", "auto", False), ("false", "true", True)):
        keys = sets(output__figures=figures, output__viewer=wanted)
        cli("reconstruct", "Placeholder/scan", *UNIFORM, *keys)
        assert PAGE.exists() == written


def test_the_page_is_under_10_mb_for_128_cubed_even_of_noise():
    rng, geometry = np.random.default_rng(0), job_for(save(placed())).geometry
    volumes = {name: rng.random((128,) * 3, "f4") for name in ("source", "attenuation")}
    views = rng.random((1, 2, scans.VIEWS, 320, 320), "f4")  # as many pixels as 150 of 128²
    shown = Shown(geometry, geometry.affine(), volumes, (0, 0, 0), views, [])
    assert 8e6 < len(viewer.page(shown)) < 10e6
