"""Where hands and feet go: pins, and how they are met."""
