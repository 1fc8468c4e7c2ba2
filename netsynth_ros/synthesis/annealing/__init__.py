"""Fewer nodes by simulated annealing: `cooling` is the schedule, and `rounds` one step of it."""
