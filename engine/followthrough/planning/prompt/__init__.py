"""The action that each part of a prompt asks for."""
