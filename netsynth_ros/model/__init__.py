"""The data classes that all other packages share: grids, specs, plans, reports and errors."""
