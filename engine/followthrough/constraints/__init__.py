"""What the new motion must do: locks, pins and a path."""
