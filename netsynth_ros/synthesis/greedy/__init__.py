"""Greedy steps, which give a first plan at once and complete the results of other methods.

Modules:
    sensors: Adds sensors until enough floor is covered.
    pruning: Removes redundant goals, and tells sensors from relays.
"""
