"""Geometry, projectors, collimator, scatter, noise and shapes. Imports no other folder."""
