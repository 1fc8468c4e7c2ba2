"""Reading and writing of maps, plans, specs, surveys and exports."""
