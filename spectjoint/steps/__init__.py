"""simulate, reconstruct and evaluate: a job in, a report and its files out.

May import `inputs`, `figures` and every layer below them.
"""
