"""Variants that wait for Accept or Discard."""
