"""A phantom in; noisy projections and their truth out."""
