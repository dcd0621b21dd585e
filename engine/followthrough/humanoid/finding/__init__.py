"""Find the body in any skeleton."""
