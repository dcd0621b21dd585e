"""A prompt: its parts, and the action that each one asks for."""
