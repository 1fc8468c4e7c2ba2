"""Plain data: grids, specs, plans, reports and errors."""
