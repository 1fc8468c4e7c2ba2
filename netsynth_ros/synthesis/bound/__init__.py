"""A lower bound on the cost of every valid plan."""
