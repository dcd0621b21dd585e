"""Steps that help the model to follow a prompt or another action."""
