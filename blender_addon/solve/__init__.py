"""From the body's new motion to values for the controls that the animator uses."""
