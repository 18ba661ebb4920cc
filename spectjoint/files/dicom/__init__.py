"""DICOM: NM projections in, CT series in, and NM objects out."""

from spectjoint.files.dicom.projections import read_projections

__all__ = ["read_projections"]
