"""Steps that run while an answer is retargeted to the rig."""
