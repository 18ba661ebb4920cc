"""What is expected of a body: a template, its deformation, and their term of the objective.

Places are cm towards the patient's head, front and left, in that order, as a template's axes are.
"""
