"""From the controls to targets: a route for the root, footsteps, holds and falls."""
