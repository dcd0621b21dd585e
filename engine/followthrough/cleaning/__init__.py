"""Find and mend what a tracker or a suit did to a capture. `tasks/clean_up.py` has the stages in order."""
