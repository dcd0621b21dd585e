"""The diffusion model: its window of motion, transform, network, sampler and file."""
