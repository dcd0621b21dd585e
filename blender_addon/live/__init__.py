"""Live mode: pending variants follow what the animator drags."""
