"""Read and write maps, plans, specs, radio surveys and exports."""
