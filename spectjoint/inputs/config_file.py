"""The config, or the scanner's file, that a command names."""

import os
from pathlib import Path

from spectjoint.config.document import Document
from spectjoint.config.load import Overrides, assign, look_up, read_config
from spectjoint.files.dicom.folder import is_export
from spectjoint.files.report import read_report
from spectjoint.inputs.images.drawings import drawings_in
from spectjoint.inputs.projections.formats import is_scanner_file
from spectjoint.text import as_typed, exists, find_path


def typed_path(typed: str | Path) -> Path:
    """Return the path that is meant.

    It stays relative where it was typed so, to keep messages short.
    """
    path = find_path(str(typed), Path.cwd())
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def open_config(typed: str | Path, overrides: Overrides) -> Document:
    """Read a config with its overrides, or make the one that a scanner's file implies."""
    path, folder = typed_path(typed), Path(as_typed(str(typed), Path())).parent
    folders = [folder]
    if is_saved(path):
        folders.insert(0, _where_it_ran(path, folder))
    return read_config(path, overrides, is_scanner_file(path), folders)


def with_exported_vois(document: Document) -> Document | None:
    """Return a config that names the export's volumes, if it holds some and has no config."""
    named, export = Path(document.name), look_up(document.tree, "data.file")
    if not (exists(named) and is_export(named)) or look_up(document.tree, "evaluate.vois"):
        return None
    if not (isinstance(export, str) and drawings_in(named)):
        return None
    return assign(document, ("evaluate", "vois"), export, document.name)


def is_saved(path: Path) -> bool:
    """Tell whether a run saved this config, which still lies in that run's result."""
    report = read_report(path.parent) if path.suffix == ".yaml" else None
    return report is not None and path.name in report["outputs"]


def way_back(folder: Path) -> str | None:
    """Return the way from a result's folder to the current one, if that names no folder."""
    if not Path(os.path.normpath(folder.absolute())).is_relative_to(Path.cwd()):
        return None
    return Path(os.path.relpath(Path.cwd(), folder)).as_posix()


def _where_it_ran(saved: Path, folder: Path) -> Path:
    report = read_report(saved.parent)
    way = report["paths_from"] if report else None
    return Path(os.path.normpath(folder / way)) if way else Path()
