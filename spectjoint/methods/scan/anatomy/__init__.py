"""What may be assumed of a body where its counts cannot show it.

Volumes are (slices, size, size), from the head down. Lengths are cm: x to the patient's left, y to
the front and z to the head.
"""
