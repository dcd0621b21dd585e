"""What an animator can ask for, and the one path that answers it."""
