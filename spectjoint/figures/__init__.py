"""What people look at: panels and their drawing.

May import `files`, `assess` and every layer below them.
"""
