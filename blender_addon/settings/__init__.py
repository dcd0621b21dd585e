"""What the animator can set."""
