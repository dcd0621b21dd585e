"""Editing actions and their curves."""
