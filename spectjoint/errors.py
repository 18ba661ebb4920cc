"""The two ways in which a command fails."""


class InputError(Exception):
    """A config, a data file or the usage is wrong. Exit status 2."""


class RunError(Exception):
    """The input was fine, but the work could not be finished. Exit status 1."""
