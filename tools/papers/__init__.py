"""The papers' benchmarks. Their data, and weights trained on it, are for research and are never committed."""
