"""The channels that the solver does not key: fingers, tails, toes, scale, custom properties and the like."""
