"""Putting new keys on a rig, and keeping the animator's own safe."""
