"""Where work runs and what is kept: the pipeline, workers, resuming and sweeps.

May import `steps` and every layer below it.
"""
