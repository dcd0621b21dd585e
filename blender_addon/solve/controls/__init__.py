"""Which controls move the body, and how."""
