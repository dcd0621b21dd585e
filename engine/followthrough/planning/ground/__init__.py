"""Footsteps on stairs and slopes, for a model that knows only a flat floor."""
