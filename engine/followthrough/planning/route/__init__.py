"""Where the root goes, and when."""
