"""Objects that Followthrough adds to the scene."""
