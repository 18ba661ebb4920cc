"""The methods on a whole scan, in 3-D, with the camera's blur and the body's scatter.

`solver.py` gives the objective. May import what lies above it in `methods`, `physics` and `optim`.
"""
