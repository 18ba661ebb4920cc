"""The heart's part of an evaluation: its place, its segments and its figure."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Volume
from spectjoint.assess import segments
from spectjoint.assess.heart import contradicts_image, find_ventricle
from spectjoint.assess.ventricle import Image, Ventricle
from spectjoint.figures.heart import Reading, heart_png
from spectjoint.files.csv_rows import table_bytes
from spectjoint.files.report import Output
from spectjoint.files.report_fields import HeartFields, SegmentFields
from spectjoint.findings import Code, Finding
from spectjoint.inputs.job import Job
from spectjoint.messages import Message
from spectjoint.methods.settings import PAIR_FILTER
from spectjoint.physics.collimator import FWHM_PER_SIGMA
from spectjoint.steps.evaluate import heart_findings
from spectjoint.steps.reconstruct.scan import PAIR
from spectjoint.steps.reconstruct.volume_files import evenly_spaced

_PLACE_IT = "Give evaluate.heart its centre_mm and axis, as the viewer shows them."


@dataclass(frozen=True)
class Heart:
    ventricle: Ventricle
    readings: dict[str, Reading]  # by the names of the pair
    has_pair: bool
    of_scan: list[Finding]  # the reconstruction's warnings that bear on it

    def segments_of(self, volume: Volume) -> Array:
        """Return the segments of another reconstruction's corrected image, or of its source."""
        affine = next(iter(self.readings.values())).image.affine
        image = Image(volume, affine) if self.has_pair else _filtered(volume, affine)
        return segments.read_wall(image, self.ventricle).segments

    def fields(self) -> HeartFields:
        own = self.ventricle
        return {
            "centre_mm": (10 * own.centre).round(1).tolist(),
            "axis": own.axis.tolist(),
            "base_mm": round(10 * own.base, 1),
            "apex_mm": round(10 * own.apex, 1),
            "radius_mm": round(10 * own.radius, 1),
            "segments": self._rows(),
        }

    def files(self, findings: list[Finding], alarms: int, with_figure: bool) -> dict[str, bytes]:
        """Return the heart's files. They only count the alarms, since one may name a file."""
        if alarms:
            alarm = Finding(
                Code.EARLIER_ALARM, "Do not trust this result: reconstruct's report says why."
            )
            findings = [alarm, *findings]
        files = {"segments.csv": table_bytes(list(SegmentFields.__annotations__), self._rows())}
        if with_figure:
            readings = list(self.readings.values())
            files["heart.png"] = heart_png(self.ventricle, readings, [*findings, *self.of_scan])
        return files

    def _rows(self) -> list[SegmentFields]:
        def percent(name: str, index: int) -> float | None:
            return (
                round(float(self.readings[name].segments[index]), 1)
                if name in self.readings
                else None
            )

        return [
            SegmentFields(
                segment=i + 1,
                name=name,
                corrected=percent("corrected", i),
                uncorrected=percent("uncorrected", i),
            )
            for i, name in enumerate(segments.NAMES)
        ]


def read_heart(
    job: Job, result: Output, found: dict[str, Volume], findings: list[Finding]
) -> Heart | None:
    _, affine = evenly_spaced(found["source"], job.geometry)
    if has_pair := "corrected.npy" in result.files:
        images = {name: Image(result.array(name), affine) for name in PAIR}
    else:
        name = "corrected" if found["attenuation"].any() else "uncorrected"
        images = {name: _filtered(found["source"], affine)}
        findings.append(
            Finding(
                Code.NO_PAIR,
                "The result has no pair, so its smoothed source is read alone, as {name}. A pair "
                "needs a map, a scan that is solved whole, and output.pair at that time.",
                name=name,
            )
        )
    first = next(iter(images.values()))
    if (fit := find_ventricle(first, _given(job, first))) is None:
        findings.append(
            Finding(
                Code.NO_HEART,
                "No left ventricle was found, so there are no segments. {advice}",
                advice=_PLACE_IT,
            )
        )
        return None
    ventricle = (fit.unaided if fit.unaided and contradicts_image(fit) else fit).ventricle
    readings = {
        name: Reading(name.capitalize(), image, segments.read_wall(image, ventricle))
        for name, image in images.items()
    }
    measured = np.zeros_like(first.values)
    measured[job.geometry.live_slices] = 1
    findings += heart_findings.about_given_place(fit, first)
    findings += heart_findings.about_position(ventricle, Image(measured, affine))
    findings += heart_findings.about_neighbours(reading.wall for reading in readings.values())
    return Heart(ventricle, readings, has_pair, heart_findings.bearing_on_heart(result.findings))


def _filtered(source: Volume, affine: Array) -> Image:
    sigma = 10 * PAIR_FILTER / FWHM_PER_SIGMA / np.linalg.norm(affine[:, :3], axis=0)
    return Image(ndimage.gaussian_filter(source, sigma), affine)


def _given(job: Job, image: Image) -> dict[str, Any]:
    keys, given = job.config.evaluate.heart, dict[str, Any]()
    if keys is None or keys == "auto":
        return given
    if keys.centre_mm:
        given["centre"] = np.array(keys.centre_mm) / 10
        if np.isnan(image.at(given["centre"][None], outside=np.nan)).any():
            found = Message(
                "found {centre}, which is outside the scan. Give mm to the left, back and head "
                "(LPS), as the viewer shows them.",
                centre=str(list(keys.centre_mm)),
            )
            raise job.refusal("evaluate.heart.centre_mm", found)
    if keys.axis:
        given["axis"] = np.array(keys.axis) / np.linalg.norm(keys.axis)
    if keys.base_mm is not None:
        given["base"] = keys.base_mm / 10
    return given
