"""The model in a process of its own, which can be cancelled and can crash without harm."""
