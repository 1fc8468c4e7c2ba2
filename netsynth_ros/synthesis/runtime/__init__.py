"""How methods run: time budgets, batches of jobs, clusters and compilation."""
