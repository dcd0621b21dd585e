"""Reading a rig: its body, what moves that body, and its motion."""
