"""Steps that run while the model is sampled, on the standard body."""
