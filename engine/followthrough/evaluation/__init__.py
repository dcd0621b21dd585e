"""Measure the quality of the motion."""
