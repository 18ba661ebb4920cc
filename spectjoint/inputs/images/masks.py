"""A folder with one mask for each volume, named after its file, as TotalSegmentator writes it."""

import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path

from spectjoint.errors import InputError
from spectjoint.files.dicom.folder import exported_files
from spectjoint.files.report import digest
from spectjoint.inputs.images.maps import digest_image

# A leading point marks a hidden file, such as macOS puts beside each one on a shared drive.
_MASK = re.compile(r"([^.].*?)(\.nii(\.gz)?|(\.seg)?\.(nrrd|nhdr)|\.mh[ad])", re.I | re.S)


def masks_in(folder: Path) -> dict[str, Path]:
    """Return the masks that lie directly in a folder, in the order of their names."""
    masks: dict[str, Path] = {}
    for file in exported_files(folder):
        if file.parent == folder and (match := _MASK.fullmatch(file.name)):
            name = unicodedata.normalize("NFC", os.fsencode(match[1]).decode(errors="replace"))
            if name in masks:
                raise InputError(
                    "{vois} and {other} would give two volumes of one name. Keep one of them",
                    vois=masks[name],
                    other=file,
                )
            masks[name] = file
    return dict(sorted(masks.items()))


def digest_masks(masks: Mapping[str, Path]) -> str:
    """Return a digest that changes when a mask is edited, added, removed or renamed."""
    return digest(repr([(name, digest_image(file)) for name, file in masks.items()]).encode())
