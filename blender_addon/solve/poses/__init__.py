"""Pose the traced controls in NumPy, and turn the poses into channels."""
