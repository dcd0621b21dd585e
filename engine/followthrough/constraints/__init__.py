"""What the new motion must do: locks, pins, waypoints, a path, a gaze, a prompt and the ground."""
