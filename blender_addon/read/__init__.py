"""From the scene to a request for the engine."""
