"""The heart's part of an evaluation: its place, its segments and its figure."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import ndimage

from spectjoint.arrays import Array, Volume
from spectjoint.assess import segments
from spectjoint.assess.heart import contradicts_image, find_ventricle
from spectjoint.assess.ventricle import Image, Ventricle
from spectjoint.errors import BadKeyError
from spectjoint.figures.heart import Reading, heart_png
from spectjoint.files.csv_rows import table_bytes
from spectjoint.files.report import Output
from spectjoint.files.report_fields import HeartFields, SegmentFields
from spectjoint.findings import Code, Finding
from spectjoint.inputs.job import Job
from spectjoint.inputs.projections.measurement import WholeScan
from spectjoint.messages import Message
from spectjoint.methods.settings import PAIR_FILTER
from spectjoint.physics.collimator import FWHM_PER_SIGMA
from spectjoint.physics.geometry import Geometry
from spectjoint.steps.evaluate import heart_findings
from spectjoint.steps.evaluate.short_axis import short_axis_files
from spectjoint.steps.reconstruct.reconstruction import with_simulated_data
from spectjoint.steps.reconstruct.scan import PAIR
from spectjoint.steps.reconstruct.volume_files import evenly_spaced

_OF_THE_HEART = Code.NO_PAIR, Code.HEART_DOUBTFUL, Code.HEART_NEIGHBOUR
_PLACE_IT = "Give evaluate.heart its centre_mm and axis, as the viewer shows them."


@dataclass(frozen=True)
class Heart:
    """A ventricle that was found, with its wall in each source."""

    ventricle: Ventricle
    readings: dict[str, Reading]  # by the names of the pair
    has_pair: bool
    of_scan: list[Finding]  # the reconstruction's warnings that bear on it
    short_axis: dict[str, bytes] = field(default_factory=dict)  # DICOM files, by their names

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
            "wall_sigma_mm": round(10 * own.width, 1),
            "segments": self._rows(),
        }

    def files(self, findings: list[Finding], alarms: int, with_figure: bool) -> dict[str, bytes]:
        """Return the heart's files. They only count the alarms, since one may name a file."""
        findings = [*_as_one_alarm(alarms), *findings]
        files = {"segments.csv": table_bytes(list(SegmentFields.__annotations__), self._rows())}
        if with_figure:
            readings = list(self.readings.values())
            files["heart.png"] = heart_png(self.ventricle, readings, [*findings, *self.of_scan])
        return files | self.short_axis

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
    job: Job, result: Output, simulation: Output | None, findings: list[Finding]
) -> Heart | None:
    """Find the ventricle and read its wall, or return None where there is none."""
    images = _images(result, job.geometry)
    if not (has_pair := len(images) == len(PAIR)):
        (name,) = images
        findings.append(
            Finding(
                Code.NO_PAIR,
                "The result has no pair of images with and without attenuation correction, so its "
                "smoothed source is read alone, as {name}. To get both, reconstruct the scan "
                "whole, with an attenuation map and with output.pair: true.",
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
    readings = {name: _reading(name, image, ventricle) for name, image in images.items()}
    measured = np.zeros_like(first.values)
    measured[job.geometry.live_slices] = 1
    findings += heart_findings.about_given_place(fit, first)
    findings += heart_findings.about_position(ventricle, Image(measured, first.affine))
    findings += heart_findings.about_neighbours(reading.wall for reading in readings.values())
    heart = Heart(ventricle, readings, has_pair, heart_findings.bearing_on_heart(result.findings))
    if job.config.output.dicom and (scan := _scan_of(job, simulation, findings)):
        return replace(heart, short_axis=short_axis_files(images, ventricle, scan, result.report))
    return heart


def stored_heart(result: Output, judged: Output) -> tuple[Heart, list[Finding]]:
    """Return the heart that an evaluation has found, and the warnings that its heart.png shows."""
    fields = judged.report["heart"]
    assert fields
    lengths = fields["radius_mm"], fields["apex_mm"], fields["base_mm"], fields["wall_sigma_mm"]
    centre, axis = np.array(fields["centre_mm"]) / 10, np.array(fields["axis"])
    ventricle, readings = Ventricle(centre, axis, *(mm / 10 for mm in lengths)), {}
    for name, image in _images(result, Geometry.from_fields(result.report["geometry"])).items():
        reading = _reading(name, image, ventricle)
        # The stored place is rounded, and a figure must show the very numbers of the table.
        stored = np.array([dict(row)[name] for row in fields["segments"]])
        readings[name] = replace(reading, wall=replace(reading.wall, segments=stored))
    of_scan = heart_findings.bearing_on_heart(result.findings)
    own = [finding for finding in judged.findings if finding.code in _OF_THE_HEART]
    heart = Heart(ventricle, readings, len(readings) == len(PAIR), of_scan)
    return heart, [*_as_one_alarm(judged.report["alarms"]), *own, *of_scan]


def _as_one_alarm(alarms: int) -> list[Finding]:
    alarm = Finding(
        Code.EARLIER_ALARM,
        "Do not trust this result: the reconstruction drew an alarm, so the segments may be "
        "wrong. Read the findings in reconstruct/report.json.",
    )
    return [alarm] if alarms else []


def _images(result: Output, geometry: Geometry) -> dict[str, Image]:
    """Return the pair, or else the smoothed source under the name of the one that it is like."""
    source = result.array("source").reshape(geometry.count, *geometry.grid.shape)
    _, affine = evenly_spaced(source, geometry)
    if "corrected.npy" in result.files:
        return {name: Image(result.array(name), affine) for name in PAIR}
    name = "corrected" if result.array("attenuation").any() else "uncorrected"
    return {name: _filtered(source, affine)}


def _reading(name: str, image: Image, ventricle: Ventricle) -> Reading:
    return Reading(name.capitalize(), image, segments.read_wall(image, ventricle))


def _scan_of(job: Job, simulation: Output | None, findings: list[Finding]) -> WholeScan | None:
    """Return the scan whose patient and study the DICOM results take."""
    if simulation and not job.config.data.file:
        job = with_simulated_data(job, simulation)
    if job.measurement and job.measurement.scan:
        return job.measurement.scan
    findings.append(
        Finding(
            Code.NO_SHORT_AXIS,
            "No short-axis series is written, since the scan that names its patient and study is "
            "not there. The segments are not affected. Put data.file back, and evaluate again.",
        )
    )
    return None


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
            raise BadKeyError("evaluate.heart.centre_mm", found)
    if keys.axis:
        given["axis"] = np.array(keys.axis) / np.linalg.norm(keys.axis)
    if keys.base_mm is not None:
        given["base"] = keys.base_mm / 10
    return given
