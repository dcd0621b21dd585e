"""Get motion from a model: its conditioning, its window and the sampler."""
