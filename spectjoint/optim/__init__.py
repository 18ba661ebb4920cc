"""Penalties and solvers over plain callables. Knows no SPECT, and imports no other folder."""
