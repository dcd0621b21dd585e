"""What the animator asked for, as values."""
