"""Algorithms on grids and graphs: line of sight, configuration space and distance fields."""
