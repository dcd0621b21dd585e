"""How the weights are updated: the plan of a run, its optimiser, and its loop."""
