"""The configs and phantoms that come with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds them inside the package; a checkout, beside it.
_ROOT = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent


def _by_name(folder: Path) -> dict[str, Path]:
    paths = sorted(folder.rglob("*.yaml"), key=lambda path: (len(path.parts), path))
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in paths}


def configs() -> dict[str, Path]:
    """Return each shipped config's file, by its name."""
    return _by_name(_ROOT / "configs")


def phantoms() -> dict[str, Path]:
    """Return each shipped phantom's file, by its name."""
    return _by_name(_ROOT / "phantoms")
