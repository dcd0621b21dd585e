"""Uneven ground. The model knows a flat floor, so motion is flattened for it, and its answer fitted to the ground."""
