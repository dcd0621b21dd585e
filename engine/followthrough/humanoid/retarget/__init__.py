"""Retarget a rig's motion to the standard body, and back."""
