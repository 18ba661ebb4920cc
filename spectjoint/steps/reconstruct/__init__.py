"""Projections in; the source and the attenuation out, slice by slice or as a scan."""
