"""A config and its files, as checked arrays, geometry and each method's settings.

May import `config`, `files`, `assess` and every layer below them.
"""
