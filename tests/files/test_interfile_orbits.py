"""Radii, decimal commas, gates, and headers that were converted from SIMIND's."""

from pathlib import Path

import numpy as np
import pytest
import scans
from conftest import job_for, refusal, worded, write_config
from scans import interfile

RADII = 15 + np.arange(scans.VIEWS) / 10
IN_MM = ", ".join(f"{10 * radius:g}" for radius in RADII)
ORBIT = ";# Non-Uniform Orbit File := C:\\runs\\Scan.cor\n"


def radii(name):
    return job_for(name).data.scan.camera.camera.radii


def fault(name):
    return refusal("check", write_config(base={}, admissible=[0, 0.15], data={"file": name}))


def test_siminds_orbit_file():
    name = interfile("scan.h00", convention="SIMIND", extra=ORBIT)
    assert "Scan.cor is missing" in worded(job_for(name).findings)
    Path("scan.cor").write_text("".join(f"  {radius:6.3f}   16\r\n" for radius in RADII) + "\r\n")
    assert radii(name) == pytest.approx(RADII)
    before = job_for(name).inputs
    Path("scan.cor").write_text("20.0 11\n" * scans.VIEWS)
    assert "off the middle bin" in worded(job_for(name).findings) and job_for(name).inputs != before
    Path("scan.cor").write_text("20.0 16\n" * 5)
    assert "5 radii for the 24 views" in fault(name)
    Path("scan.cor").write_text("20,5 16\n" * scans.VIEWS)
    assert "line 1 is '20,5 16'" in fault(name)


@pytest.mark.parametrize(
    "line",
    [f"Radius := {{{IN_MM}}}", f"radii := {IN_MM}", f"Radii := {{{IN_MM.replace(' ', '')}}}"],
)
@pytest.mark.parametrize("starts", [(30,), (30, 210)])
def test_a_list_of_radii_keeps_all_its_values(line, starts):
    assert radii(interfile(starts=starts, extra=line + "\n")) == pytest.approx(RADII)


def test_radii_that_do_not_fit_the_views_are_named():
    assert "3 values for 24 views" in worded(
        job_for(interfile(extra="radii := {150, 151, 9}\n")).findings
    )


@pytest.mark.parametrize(
    "line",
    [
        "time per projection (sec) := 22,5",
        "radius := 190,5",
        "radii := {190,5 191,5 192}",
        "radii := {190,5, 191,5}",
        "X_offset := -1,5",
        "isotope gamma halflife (sec) := 21624,1",
    ],
)
def test_a_decimal_comma_is_never_two_numbers(line):
    assert "decimal comma" in fault(interfile(starts=(30, 210), extra=line + "\n"))


@pytest.mark.parametrize(("radius", "refused"), [(19, True), (70, True), (115, False)])
def test_an_orbit_inside_the_body_is_refused(radius, refused):
    name = interfile(extra=f"radius := {radius}\n")
    assert "inside the body" in fault(name) if refused else radii(name)[0] == radius / 10


def test_a_header_converted_for_stir_has_stirs_angles():
    keys = "energy window lower level[1] := 126\nenergy window upper level[1] := 154\n"
    expected = job_for(interfile(extra=keys)).geometry.acquisition
    Path("scan.hs").write_text(Path("scan.hs").read_text().replace(":= stir", ":= simind"))
    found = job_for("scan.hs")
    assert found.geometry.acquisition == expected and "taken as converted" in str(found.findings[0])
    own = job_for(interfile("scan.h00", convention="SIMIND", extra=keys))
    assert own.geometry.convention == "SIMIND"


@pytest.mark.parametrize(("outer", "axis"), [("Gated", 0), ("SPECT", 1)])
def test_gates_are_summed(outer, axis):
    plain = job_for(interfile()).data.sinograms
    keys = f"number of images in time window := 2\nGated SPECT nesting outer level := {outer}\n"
    Path("scan.hs").write_text(
        Path(interfile(extra=keys)).read_text().replace("Tomographic", "GSPECT")
    )
    counts = scans.frames((30,), 1)
    np.stack([0.25 * counts, 0.75 * counts], axis).astype("<f4").tofile("scan.s")
    np.testing.assert_allclose(job_for("scan.hs").data.sinograms, plain, atol=1e-3)
