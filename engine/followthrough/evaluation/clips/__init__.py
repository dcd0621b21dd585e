"""Measures against the true motion of some clips."""
