"""The release's number, apart so that any layer can read it without importing the others."""

__version__ = "0.1.0"
