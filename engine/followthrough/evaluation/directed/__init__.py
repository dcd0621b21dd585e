"""Measures of the controls that direct motion."""
