"""Where the root goes: along a path, and through waypoints."""
