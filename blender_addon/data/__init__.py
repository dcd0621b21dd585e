"""Blender's data: curves, channels and actions."""
