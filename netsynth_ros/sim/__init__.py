"""Generated sites and the simulated world."""
