"""Put the motion of one rig on another. `transfer.py` has the stages in order."""
