"""Joint recovery of source and multi-bang attenuation from SPECT projections.

The names in `__all__` are the whole public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spectjoint.errors import InputError, RunError
from spectjoint.version import __version__ as __version__

if TYPE_CHECKING:
    from spectjoint.api import (
        batch,
        calibrate,
        check,
        evaluate,
        misfit,
        project,
        reconstruct,
        recover,
        recover_scan,
        run,
        simulate,
        sweep,
    )

__all__ = [
    "InputError",
    "RunError",
    "batch",
    "calibrate",
    "check",
    "evaluate",
    "misfit",
    "project",
    "reconstruct",
    "recover",
    "recover_scan",
    "run",
    "simulate",
    "sweep",
]


def __getattr__(name: str) -> Any:
    # On first use only, so that `spectjoint --help` does not wait for numba.
    if name in __all__:
        return getattr(import_module("spectjoint.api"), name)
    raise AttributeError(f"module 'spectjoint' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
