"""How a command tells its caller what is going on. Commands never print."""

from typing import Any


class Listener:
    """Ignores everything; the command line overrides it."""

    def progress(self, label: str, share: float) -> None:
        """A share of 1 ends the bar."""

    def note(self, message: str) -> None:
        pass

    def warn(self, message: str) -> None:
        pass

    def finished(self, report: dict[str, Any], folder: str) -> None:
        """A step's result has been saved."""
