"""A window of motion, and the optional inputs, as the numbers that a network takes."""
