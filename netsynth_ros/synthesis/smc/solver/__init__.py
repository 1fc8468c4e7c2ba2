"""Satisfiability modulo convex optimisation: the fewest nodes for one small area.

`question` and `shadows` load neither Z3 nor cvxpy; the other modules belong in a worker.
"""
