"""Interfile 3.3, as STIR, GATE, SIMIND and (X)MedCon write it."""

from spectjoint.files.interfile.header import Header, is_header
from spectjoint.files.interfile.images import read_image
from spectjoint.files.interfile.projections import read_projections

__all__ = ["Header", "is_header", "read_image", "read_projections"]
