"""Train the generator of actions and manners from a table of marked stretches."""
