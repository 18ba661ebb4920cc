"""The counts that a density ρ and a source f would give, as a chain of named parts.

    photopeak    = flood · P(f + ρ·L·g₀)                              + halo  + room + down-scatter
    lower window = flood · (gain · P′(ρ·L·g₁) + leak · P(f + ρ·L·g₀)) + halos + room + down-scatter

P is the camera at the attenuation ρ·μ, with μ soft tissue's, and P′ the same at the lower window's
energy. g is the Monte Carlo scatter of the pair that the model was made at, and L the change in
each voxel's illumination since. `assembly.py` lists the parts for each window, and `chain.py` runs
them.
"""

from spectjoint.methods.scan.model.assembly import ModelMaker
from spectjoint.methods.scan.model.chain import Model

__all__ = ["Model", "ModelMaker"]
