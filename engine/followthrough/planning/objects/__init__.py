"""Seats and props. They become parts of a prompt, waypoints and pins, and then exact targets for the solver."""
