"""How a command tells its caller what is going on. Commands never print."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:  # it imports numpy, which `--help` should not wait for
    from spectjoint.files.report import Output
    from spectjoint.findings import Finding


class Listener:
    """A listener that ignores everything. The command line overrides its methods."""

    def progress(self, label: str, share: float) -> None:
        """A share of 1 ends the bar."""

    def note(self, message: str) -> None:
        pass

    def warn(self, message: str) -> None:
        pass

    def found(self, finding: "Finding") -> None:
        """Take note of a finding. The same one may come more than once."""

    def finished(self, written: "Output", folder: str) -> None:
        """A step's result has been saved."""


class Collector(Listener):
    """A listener that keeps the findings, for a caller that gets no report."""

    def __init__(self) -> None:
        self.findings: list[Finding] = []

    def found(self, finding: "Finding") -> None:
        self.findings.append(finding)

    def finished(self, written: "Output", folder: str) -> None:
        self.findings += written.findings
