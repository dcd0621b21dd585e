"""One pose from a few points. `pose.py` has the stages in order."""
