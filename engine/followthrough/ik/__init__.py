"""The solver that ends every task, and its report of what was missed."""
