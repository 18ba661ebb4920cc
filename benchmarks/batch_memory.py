"""Time and peak memory of `batch`, on archives of 10 and of 100 small studies with their CTs.

python benchmarks/batch_memory.py

The method is `mlem` with a uniform map, so that the time goes to what could grow with the archive.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pydicom
from harness import CONFIGS, command
from pydicom.uid import generate_uid
from tables import heading, row

_SMALL = "grid.size=24", "acquisition.angles.count=24", "simulate.scan={rows: 4, ct: true}"
_QUICK = "reconstruct={method: mlem, support: body}", "output.figures=false"


def add_study(template, folder, number):
    """With other counts, since a copy would share its result."""
    names = "StudyInstanceUID", "FrameOfReferenceUID", "SeriesInstanceUID"
    uids = {name: generate_uid() for name in names}
    folder.mkdir(parents=True)
    for path in template.glob("*.dcm"):
        dataset = pydicom.dcmread(path)
        dataset.update(uids | {"PatientID": str(number), "SOPInstanceUID": generate_uid()})
        if dataset.Modality == "NM":
            counts = np.random.default_rng(number).poisson(dataset.pixel_array)
            dataset.PixelData = counts.astype("<u2").tobytes()
        dataset.save_as(folder / path.name)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        command("simulate", CONFIGS / "scan.yaml", "-o", scratch, *(f"--set={s}" for s in _SMALL))
        heading("Studies", "Time", "Main process", "With its workers")
        for count in (2, 10, 100):  # the first compiles the kernels
            archive, results = scratch / f"archive-{count}", scratch / "results"
            for number in range(count):
                add_study(scratch / "simulate", archive / str(number), number)
            keys = (f"--set={key}" for key in _QUICK)
            seconds, own, together = command("batch", archive, "-o", results, *keys)
            shutil.rmtree(results)
            if count > 2:
                row(count, f"{seconds:.0f} s", f"{own:.0f} MB", f"{together:.0f} MB")
